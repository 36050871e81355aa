import { CaptureError, PacketFields, type Run, RUN_BLOCKS } from "@capseek/codec";
import { type Narrowing, type PacketQuery, type Reader, walk } from "@capseek/reader";
import type { Conditions } from "./conditions.ts";
import { FirstFragments } from "../first_fragments.ts";
import { FRAGMENT_WINDOW } from "../fragment_table.ts";
import { Digest } from "../index/digest.ts";
import { FLOW_INDEX } from "../index/flow_index.ts";
import { exceptionsIn } from "./passed_over.ts";
import { FLOW_FILTERS } from "../tables.ts";

/** What is known of a later fragment: nothing yet, or what its datagram's first fragment decides, or that there is none. */
export const Verdict = { UNKNOWN: 0, NO: 1, YES: 2, LONE: 3 } as const;

const PAGE_PACKETS = 65_536;

/** The runs that have fragments, as far as a flow index tells. */
const WITH_FRAGMENTS: Narrowing = {
  feature: FLOW_INDEX,
  rulesOut: (digest) => !new Digest(digest).header.exceptions?.hasFragments,
  firstRange(index, { from, to }) {
    for (let block = from, row; block <= to; block = row.firstBlock + row.blockCount) {
      row = index.rowOf(FLOW_FILTERS, block);
      if (!row) return { from: block, to };
      const found = exceptionsIn(row).filter((run) =>
        run.hasFragments && run.lastBlock >= block && run.firstBlock <= to
      );
      const count = found.findIndex((run, at) => found[at + 1]?.firstBlock !== run.lastBlock + 1);
      if (found.length > 0) {
        return { from: Math.max(block, found[0]!.firstBlock), to: Math.min(to, found[count]!.lastBlock) };
      }
    }
    return undefined;
  },
};

/** Feeds `firsts` with the capture from a packet on, a run at each step. Gives the number of the next packet. */
export async function* feed(
  reader: Reader,
  firsts: FirstFragments<unknown>,
  from: number,
  signal?: AbortSignal,
): AsyncGenerator<number, void> {
  try {
    for await (
      const { run } of walk(reader, { packets: { from }, packetsOnly: true, narrowing: WITH_FRAGMENTS, signal }, {
        reuseBuffer: true,
      })
    ) {
      if (run.end.packet > from) firsts.add(run);
      yield run.end.packet;
    }
  } catch (error) {
    // Damage ends the search. The selection's own walk reports it, once it has given the packets before it.
    if (!(error instanceof CaptureError && ["MALFORMED", "TOO_LARGE"].includes(error.code))) throw error;
  }
  firsts.expire(Infinity, null);
}

/** The innermost key of the first fragment that a later fragment belongs to; `undefined` if that is missing. */
export async function keyOfDatagram(
  reader: Reader,
  packet: number,
  signal?: AbortSignal,
): Promise<Int32Array | undefined> {
  let known: { key: Int32Array | undefined } | undefined;
  const firsts = new FirstFragments(({ keys, count }) => keys[count - 1]!.slice(), (number, first) => {
    if (number === packet) known = { key: first?.value };
  });
  for await (
    const _ of feed(reader, firsts as FirstFragments<unknown>, Math.max(1, packet - 2 * FRAGMENT_WINDOW), signal)
  ) if (known) break;
  return known?.key;
}

/**
 * Judges later fragments by the first fragments of their datagrams. Those may come anywhere nearby, so they are found
 * by a forward walk of its own, whichever way the selection goes; on a stream, by seeing runs before they are judged.
 */
export class FragmentVerdicts {
  readonly #conditions: Conditions;
  #pages = new Map<number, Uint8Array>();
  #firsts: FirstFragments<boolean>;
  /** The walk, the first packet that it can judge, and the packet that it has come to. */
  #search: { steps: AsyncGenerator<number, void>; from: number; reached: number } | undefined;

  constructor(conditions: Conditions) {
    this.#conditions = conditions;
    this.#firsts = this.#restart();
  }

  /** One of `Verdict`. */
  of(packet: number): number {
    if (packet < (this.#search?.from ?? 0)) return Verdict.UNKNOWN;
    return this.#pages.get(Math.floor(packet / PAGE_PACKETS))?.[packet % PAGE_PACKETS] ?? Verdict.UNKNOWN;
  }

  /** Reads until a later fragment's verdict is known. */
  async find(reader: Reader, packet: number, { reverse, signal }: PacketQuery): Promise<void> {
    if (!this.#search || packet < this.#search.from || packet > this.#search.reached + 2 * FRAGMENT_WINDOW) {
      // A walk that begins in mid-capture is trusted only from a window further on.
      const start = Math.max(1, packet - (reverse ? 6 : 2) * FRAGMENT_WINDOW);
      const steps = feed(reader, this.#restart() as FirstFragments<unknown>, start, signal);
      this.#search = { steps, from: start === 1 ? 1 : start + 2 * FRAGMENT_WINDOW, reached: start };
    }
    while (this.of(packet) === Verdict.UNKNOWN) {
      const step = await this.#search.steps.next();
      this.#search.reached = step.value ?? Infinity;
      if (step.done && this.of(packet) === Verdict.UNKNOWN) this.#set(packet, Verdict.LONE);
    }
    if (!reverse) this.#forgetBefore(packet);
  }

  /** Takes a stream's next run, and returns whether all so far can be judged. Without a run, it stops waiting. */
  preview(run: Run | undefined): boolean {
    // A file that is followed starts over when it is rotated.
    if (run?.start.block === 1) this.#restart();
    if (run?.packetCount) {
      this.#firsts.add(run);
      this.#firsts.expire(run.end.packet, new PacketFields(run).load(run.packetIndexes().at(-1)!).timestampNs);
      this.#forgetBefore(run.start.packet - FRAGMENT_WINDOW);
    }
    if (!run) this.#firsts.expire(Infinity, null);
    return this.#firsts.settled;
  }

  #restart(): FirstFragments<boolean> {
    this.#pages = new Map();
    return this.#firsts = new FirstFragments(
      (first) => this.#conditions.holdWithin(first),
      (packet, first) => this.#set(packet, !first ? Verdict.LONE : first.value ? Verdict.YES : Verdict.NO),
    );
  }

  #set(packet: number, verdict: number): void {
    const number = Math.floor(packet / PAGE_PACKETS);
    if (!this.#pages.has(number)) this.#pages.set(number, new Uint8Array(PAGE_PACKETS));
    this.#pages.get(number)![packet % PAGE_PACKETS] = verdict;
  }

  #forgetBefore(packet: number): void {
    for (const number of this.#pages.keys()) {
      if ((number + 1) * PAGE_PACKETS < packet - RUN_BLOCKS) this.#pages.delete(number);
    }
  }
}
