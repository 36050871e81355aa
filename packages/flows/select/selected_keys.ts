import { PacketFields } from "@capseek/codec";
import { DeepHeaders, dissect, Key, Outcome } from "@capseek/dissect";
import { type PacketQuery, type Reader, seekableIf, select } from "@capseek/reader";
import { FirstFragments, isLaterFragment } from "../first_fragments.ts";
import { FRAGMENT_WINDOW } from "../fragment_table.ts";
import { feed } from "./fragment_verdicts.ts";
import { goesDeeper } from "./passed_over.ts";

/** The selected packets that lack addresses or ports. */
export interface KeylessCounts {
  /** Cut off before their addresses. */
  shortPackets: number;
  nonIpPackets: number;
  /** These have addresses, and are visited. */
  cutBeforePorts: number;
}

/** Is given a packet's key, which it must not change, and the packet, which is block `index` of its run. */
export type KeyVisitor = (key: Int32Array, fields: PacketFields, index: number) => void;

/** Calls `visit` for each selected packet that has addresses: the outermost or, with `deep`, the innermost. */
export async function visitKeys(reader: Reader, query: PacketQuery, visit: KeyVisitor): Promise<KeylessCounts> {
  // A first fragment may come later, or lie outside the selection, so finding it takes a second walk.
  await using seekable = await seekableIf(Boolean(query.deep), reader, query.signal);
  const firsts = query.deep ? new FirstKeys(seekable.reader, query.signal) : undefined;
  const counts = { shortPackets: 0, nonIpPackets: 0, cutBeforePorts: 0 };
  const visitFrom = keyLoop(visit, counts, firsts);
  try {
    for await (const { run, indexes } of select(seekable.reader, query, { reuseBuffer: true, explains: true })) {
      reader.context.check(query.signal);
      if (indexes.length === 0) continue;
      const fields = new PacketFields(run);
      for (let at = 0; (at = visitFrom(fields, indexes, at)) >= 0;) {
        await firsts!.find(run.packetNumberOf(indexes[at]!));
      }
    }
    return counts;
  } finally {
    await firsts?.close();
  }
}

/**
 * The loop over a run's packets. It goes on from `indexes[at]`, and returns the place of a later fragment whose first
 * has yet to be found, or -1.
 */
export function keyLoop(
  visit: KeyVisitor,
  counts: KeylessCounts,
  firsts?: FirstKeys,
): (fields: PacketFields, indexes: Uint16Array, at: number) => number {
  const outermost = new Int32Array(Key.WORDS), headers = new DeepHeaders();
  return (fields, indexes, at) => {
    for (; at < indexes.length; at++) {
      const { view, dataAt, capturedLength, interface: { linkType } } = fields.load(indexes[at]!);
      let key: Int32Array = outermost, outcome = dissect(view, dataAt, dataAt + capturedLength, linkType, key);
      if (firsts && goesDeeper(outcome)) {
        outcome = headers.load(view, dataAt, dataAt + capturedLength, linkType);
        const first = isLaterFragment(headers) ? firsts.keyOf(fields.run.packetNumberOf(indexes[at]!)) : null;
        if (first === undefined) return at;
        key = first ?? headers.keys[headers.count - 1] ?? key;
      }
      const hasAddresses = key[Key.KIND] !== 0;
      if (outcome === Outcome.SHORT) counts[hasAddresses ? "cutBeforePorts" : "shortPackets"]++;
      else if (!hasAddresses) counts.nonIpPackets++;
      if (hasAddresses) visit(key, fields, indexes[at]!);
    }
    return -1;
  };
}

/** Finds the innermost key of each later fragment's first, by a walk of its own. It is asked in file order. */
class FirstKeys {
  readonly #reader: Reader;
  readonly #signal: AbortSignal | undefined;
  readonly #keys = new Map<number, Int32Array | null>();
  #steps: AsyncGenerator<number, void> | undefined;
  #reached = 0;
  #wanted = 0;

  constructor(reader: Reader, signal: AbortSignal | undefined) {
    this.#reader = reader;
    this.#signal = signal;
  }

  /** `null` if the first fragment is missing, and `undefined` if `find` has to be called. */
  keyOf(packet: number): Int32Array | null | undefined {
    return this.#keys.get(packet);
  }

  /** Reads until a later fragment's first is known, and forgets the packets before it. */
  async find(packet: number): Promise<void> {
    this.#wanted = packet;
    for (const known of this.#keys.keys()) if (known < packet) this.#keys.delete(known);
    if (!this.#steps || packet > this.#reached + 2 * FRAGMENT_WINDOW) {
      await this.close();
      const firsts = new FirstFragments(({ keys, count }) => keys[count - 1]!.slice(), (number, first) => {
        if (number >= this.#wanted) this.#keys.set(number, first?.value ?? null);
      });
      const from = Math.max(1, packet - 2 * FRAGMENT_WINDOW);
      this.#steps = feed(this.#reader, firsts as FirstFragments<unknown>, from, this.#signal);
    }
    while (!this.#keys.has(packet)) {
      const step = await this.#steps.next();
      this.#reached = step.value ?? Infinity;
      if (step.done && !this.#keys.has(packet)) this.#keys.set(packet, null);
    }
  }

  async close(): Promise<void> {
    await this.#steps?.return();
  }
}
