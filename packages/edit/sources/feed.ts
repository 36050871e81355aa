import { PacketFields, type Run } from "@capseek/codec";
import { type Reader, walk } from "@capseek/reader";
import { freeBuffer, type Piece } from "../pipeline/piece.ts";

/** Before any time that a file can state. */
export const EARLIEST = -(2n ** 128n);

/** Where a feed gets its runs. */
export interface Runs {
  /** The input that the latest run is from. */
  readonly input: number;
  /** The next run, if it can be had without reading over the earlier ones. */
  next(): Run | undefined;
  /** The next run, read over the earlier ones; `undefined` at the end. */
  read(): Run | undefined | Promise<Run | undefined>;
}

/** A packet's place in a merge: by time, and then by input. */
export interface Turn {
  readonly time: bigint;
  readonly input: number;
}

/** Whether one turn comes before another. */
export function precedes(a: Turn, b: Turn): boolean {
  return a.time < b.time || (a.time === b.time && a.input < b.input);
}

/** The runs of one input. `onEnd` is called after the last. */
export function runsOf(reader: Reader, input: number, onEnd?: () => Promise<void>): Runs {
  const steps = walk(reader, {}, { reuseBuffer: true });
  let latest: Run | undefined;
  return {
    input,
    next: () => undefined,
    async read() {
      const { value } = await steps.next();
      if (value) return latest = value.run;
      if (onEnd) freeBuffer(latest);
      await onEnd?.();
      return undefined;
    },
  };
}

/** Blocks that keep their order in a merge, standing at the next of them. */
export class Feed implements Turn {
  run: Run | undefined;
  input: number;
  /** The time of the next packet. A packet without a time keeps that of the one before it, and so follows it at once. */
  time = EARLIEST;
  readonly #withPcapHeaders: boolean;
  readonly #runs: Runs;
  #fields: PacketFields | undefined;
  #blocks: Uint16Array = new Uint16Array(0);
  #index = 0;
  #othersDone = 0;

  constructor(runs: Runs, withPcapHeaders: boolean) {
    this.input = runs.input;
    this.#withPcapHeaders = withPcapHeaders;
    this.#runs = runs;
  }

  async readRun(): Promise<void> {
    this.#enter(await this.#runs.read());
  }

  /** Adds the blocks before the next packet to a batch. Returns whether such a packet is in memory. */
  takeOthers(batch: Piece[]): boolean {
    for (;;) {
      const { section, others } = this.run!;
      const first = this.#index;
      for (; this.#index === others[this.#othersDone]; this.#othersDone++) this.#index++;
      if (this.#index > first && section.supported && (!section.pcap || this.#withPcapHeaders)) this.#add(batch, first);
      if (this.#look()) return true;
      const run = this.#runs.next();
      if (!run) return false;
      this.#enter(run);
    }
  }

  /** Adds packets for as long as they come before `rival`. Returns whether a packet is next in the run at hand. */
  takePackets(batch: Piece[], rival: Turn | undefined): boolean {
    const first = this.#index;
    let more: boolean;
    do this.#index++; while ((more = this.#look()) && (!rival || precedes(this, rival)));
    this.#add(batch, first);
    return more;
  }

  #enter(run: Run | undefined): void {
    this.run = run;
    this.input = this.#runs.input;
    this.#index = this.#othersDone = 0;
    this.#fields = run?.packetCount ? new PacketFields(run) : undefined;
    if (run) this.#blocks = run.blocksNumbered();
  }

  #add(batch: Piece[], first: number): void {
    batch.push({ run: this.run!, indexes: this.#blocks.subarray(first, this.#index), input: this.input });
  }

  #look(): boolean {
    if (this.#index >= this.run!.count || this.#index === this.run!.others[this.#othersDone]) return false;
    this.time = this.#fields!.load(this.#index).timestampNs ?? this.time;
    return true;
  }
}
