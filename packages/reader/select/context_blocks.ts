import type { Run, SectionContext } from "@capseek/codec";
import type { Split } from "../plan/plan.ts";
import type { Reader } from "../reader.ts";

/** Fetches the context blocks that a walk through the index passes over. */
export class ContextBlocks {
  readonly #reader: Reader;
  readonly #signal: AbortSignal | undefined;
  /** The section of the last run, and the first of its blocks that has not been given. */
  #open: { split: Split; section: SectionContext; next: number } | undefined;

  constructor(reader: Reader, signal: AbortSignal | undefined) {
    this.#reader = reader;
    this.#signal = signal;
  }

  /** Those that are due before a run: the rest of an earlier section's, and those of its own section up to it. */
  async *before(run: Pick<Run, "start" | "end">, split: Split): AsyncGenerator<Picked, void> {
    const section = run.end.section!;
    if (this.#open?.section.number !== section.number) yield* this.rest();
    this.#open ??= { split, section, next: section.firstBlock };
    yield* this.#upTo(run.start.block - 1);
    this.#open.next = run.end.block;
  }

  /** Those after the last run, to the end of its section. */
  async *rest(): AsyncGenerator<Picked, void> {
    if (this.#open) yield* this.#upTo(Number.MAX_SAFE_INTEGER);
    this.#open = undefined;
  }

  async *#upTo(lastBlock: number): AsyncGenerator<Picked, void> {
    const { split, section, next: firstBlock } = this.#open!;
    if (section.pcap || firstBlock > lastBlock) return;
    const wanted = { ...split, firstBlock, lastBlock, only: { contextOf: section.number } };
    for await (const run of this.#reader.read(wanted, { signal: this.#signal })) {
      yield { run, indexes: new Uint16Array(0), inSection: true };
    }
  }
}

/** A run, and the block indexes of the packets in it that were selected, in the query's direction. */
export interface Picked {
  readonly run: Run;
  readonly indexes: Uint16Array;
  /** False for a run of another section than the one asked for, which a scan has to go through. */
  readonly inSection: boolean;
}
