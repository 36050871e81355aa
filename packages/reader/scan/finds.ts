import type { Run, Warning } from "@capseek/codec";
import type { Range } from "../plan/plan.ts";
import { type Handed, handOver, plainStartOf } from "./handed.ts";
import type { Keep, OutputMaker } from "./output.ts";

/** What some blocks of one run gave, or the runs of one output. They are numbered through the whole capture. */
export interface RunMatches extends Range {
  /** A bit for each block, set for the packets that match; absent if none does, and beside an output. */
  readonly matches?: Uint8Array;
  /** From `takeAllCounters`. */
  readonly counters?: readonly unknown[];
  readonly warnings?: readonly Warning[];
  /** From a thread, if the blocks are whole runs of packets, with a match and without a warning. */
  readonly handed?: Handed;
}

/** The maker of an output job. */
export interface Making {
  readonly jobId: number;
  readonly maker: OutputMaker;
}

/** Collects what a task has matched. With `keep`, it hands over the output of runs, or else the runs themselves. */
export class Finds {
  readonly list: RunMatches[] = [];
  /** How many bytes are to be handed over. */
  keptBytes = 0;
  readonly #keep: Keep | undefined;
  readonly #making: Making | undefined;
  /** The runs whose output the maker holds. They make one find, since each object in a message costs microseconds. */
  #made: { from: number; to: number; start: Handed["start"]; packetCount: number } | undefined;

  constructor(keep?: Keep, making?: Making) {
    this.#keep = keep && ((bytes) => (this.keptBytes += bytes.length, keep(bytes)));
    this.#making = making;
  }

  /** Takes what some blocks of a run gave. `indexes` are those of the matches. */
  async add(run: Run, indexes: Uint16Array, { from, to, counters, warnings }: RunMatches): Promise<void> {
    const isPlain = !warnings && run.others.length === 0 && run.count === to + 1 - from;
    const keep = isPlain ? this.#keep : undefined;
    if (keep && (indexes.length > 0 ? await this.#making?.maker.add(run, indexes, keep) : this.#made)) {
      const made = this.#made ??= { from, to, start: plainStartOf(run), packetCount: 0 };
      made.to = to;
      made.packetCount += indexes.length;
      return counters && await this.endOutput(counters);
    }
    await this.endOutput();
    const matches = indexes.length > 0 ? bitsOf(indexes, from - run.start.block, to + 1 - from) : undefined;
    if (!matches && !counters && !warnings) return;
    this.list.push({ from, to, matches, counters, handed: keep && matches && handOver(run, keep), warnings });
  }

  /** Call after the last run, and where the next run does not follow the one before. */
  async endOutput(counters?: readonly unknown[]): Promise<void> {
    if (!this.#made) return;
    const { from, to, start, packetCount } = this.#made, { jobId, maker } = this.#making!;
    this.#made = undefined;
    this.list.push({ from, to, counters, handed: { start, output: { ...await maker.take(), jobId, packetCount } } });
  }
}

/** A bit for each of `count` blocks from `first` on, set for those at `indexes`. */
function bitsOf(indexes: Uint16Array, first: number, count: number): Uint8Array {
  const bits = new Uint8Array(count + 7 >> 3);
  for (let at = 0; at < indexes.length; at++) bits[indexes[at]! - first >> 3]! |= 1 << (indexes[at]! - first & 7);
  return bits;
}

/** The block indexes of the matches that some finds have in a run. `shift` is added to the finds' block numbers. */
export function matchesIn(run: Run, finds: readonly RunMatches[], shift = 0): Uint16Array {
  const indexes = new Uint16Array(run.count);
  let count = 0;
  for (const { from, to, matches } of finds) {
    const first = from + shift - run.start.block;
    for (let at = Math.max(0, -first); matches && at <= to - from && first + at < run.count; at++) {
      if (matches[at >> 3]! & 1 << (at & 7)) indexes[count++] = first + at;
    }
  }
  return indexes.subarray(0, count);
}
