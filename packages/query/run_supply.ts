import { type Run, RUN_BYTES } from "@capseek/codec";
import { allocate, type Source, Spool } from "@capseek/handlers";
import { type Lookup, PageFault, type RunQuery, type RunRow } from "@capseek/index";
import { type Engine, indexedRuns } from "@capseek/reader";

/**
 * Gives runs without waiting, as SQLite's virtual tables require. A local file is simply read. Of any other source,
 * a run that has not been copied to a spool yet raises a fault; the query fetches it and starts again. Each fetch takes
 * twice as much as the last, so the repeats add up to no more than the query itself.
 */
export class RunSupply {
  readonly #engine: Engine;
  readonly #copied = new Set<number>();
  #spool: Spool | undefined;
  #nextFetch = 1;

  constructor(engine: Engine) {
    this.#engine = engine;
  }

  /** The runs that a query asks for, forwards. Each is overwritten by the next. */
  *runs(lookup: Lookup, query: RunQuery): Generator<Run, void> {
    let buffer: Uint8Array = new Uint8Array(0);
    for (let { from } = query, rows; (rows = lookup.findRuns({ ...query, from })).length > 0;) {
      for (const row of rows) {
        this.#engine.check();
        if (buffer.length < row.length) buffer = allocate(Math.max(row.length, Math.min(RUN_BYTES, buffer.length * 2)));
        yield this.#engine.readBlocks(
          lookup.startOf(row),
          buffer.subarray(0, row.length),
          row,
          this.#sourceFor(row, query),
        ) as Run;
        from = row.firstBlock + row.blockCount;
      }
    }
  }

  close(): void {
    this.#spool?.file.close();
  }

  #sourceFor(row: RunRow, query: RunQuery): Source {
    const { source } = this.#engine;
    if (source.synchronous) return source;
    if (this.#copied.has(row.firstBlock)) return this.#spool!.file;
    throw new PageFault(async () => {
      let left = this.#nextFetch *= 2;
      const plan = () => ({ ...query, from: row.firstBlock, openEnded: false });
      for await (const run of indexedRuns(this.#engine, plan, { action: "run SQL", reuseBuffer: true })) {
        (this.#spool ??= new Spool()).write(run.bytesOf(0, run.count), run.start.offset);
        this.#copied.add(run.start.block);
        if (--left === 0) break;
      }
    });
  }
}
