import { type Run, RUN_BYTES } from "@capseek/codec";
import { allocate, Spool } from "@capseek/handlers";
import { type Lookup, PageNotFetched } from "@capseek/index";
import { type Bounds, boundsOf, checkRequest, type Counts, type Request } from "../plan/plan.ts";
import { Route } from "../plan/route.ts";
import type { Reader, SynchronousReader } from "../reader.ts";
import type { SectionSummary } from "../summary.ts";
import { type IndexedFile, planIndexed } from "./indexed_splits.ts";
import { summarizeSection } from "./summarize.ts";

/** A run has to be fetched before it can be read without waiting. */
class RunNotFetched extends Error {
  readonly request: Request;

  /** `request` starts with that run. */
  constructor(request: Request) {
    super("A run has not been fetched");
    this.request = request;
  }
}

/**
 * Gives one file's runs without waiting. A local file is simply read. Of any other source, runs are copied to a spool
 * by `recover`. Each fetch takes twice as much as the last, so that the retries add up to no more than the work itself.
 */
export class SynchronousFile implements SynchronousReader {
  readonly reader: Reader;
  readonly #file: IndexedFile;
  readonly #signal: AbortSignal | undefined;
  readonly #copied = new Set<number>();
  #lookup: Lookup;
  #spool: Spool | undefined;
  #nextFetch = 1;
  #replacedIndex = false;

  /** The file's index must have been brought up to date. */
  constructor(file: IndexedFile & Reader, signal: AbortSignal | undefined) {
    this.reader = this.#file = file;
    this.#signal = signal;
    this.#lookup = file.index.lookup!;
  }

  counts(): Counts {
    return this.#current().state;
  }

  *runs(request: Request): Generator<{ run: Run; bounds: Bounds }, void> {
    checkRequest(request);
    const { runs } = this.#file;
    const lookup = this.#current();
    const bounds = boundsOf(request, runs.endsOf(lookup));
    const route = new Route(lookup, request, bounds);
    let buffer: Uint8Array = new Uint8Array(0);
    for (let rows; (rows = route.next(lookup));) {
      for (const row of rows) {
        runs.context.check();
        if (!runs.source.synchronous && !this.#copied.has(row.firstBlock)) {
          throw new RunNotFetched({ ...request, blocks: { ...request.blocks, from: row.firstBlock } });
        }
        if (buffer.length < row.length) buffer = allocate(Math.max(row.length, Math.min(RUN_BYTES, buffer.length * 2)));
        yield { run: runs.readRun(lookup, row, buffer, this.#spool?.file) as Run, bounds };
      }
    }
    if (route.openEnded) this.reportEnd();
  }

  section(number: number, maxListed: number, firstId?: number): SectionSummary {
    return summarizeSection(this.#current(), number, maxListed, firstId);
  }

  reportEnd(): void {
    this.#file.runs.reportEnd(this.#current().state.stop);
  }

  async recover(error: unknown, underWay: boolean): Promise<void> {
    if (error instanceof PageNotFetched) return await error.fetch();
    if (error instanceof RunNotFetched) return await this.#fetch(error.request);
    if (underWay || this.#replacedIndex) throw error;
    this.#replacedIndex = true;
    await this.#file.index.recover(error, this.#lookup, this.#signal);
  }

  close(): void {
    this.#spool?.file.close();
  }

  #current(): Lookup {
    return this.#lookup = this.#file.index.lookup ?? this.#lookup;
  }

  async #fetch(request: Request): Promise<void> {
    let left = this.#nextFetch *= 2;
    // A range that ends with the index does not meet the damage there before the query does.
    const { from, to } = boundsOf(request, this.#file.runs.endsOf(this.#current())).blocks;
    const blocks = { from, to: Math.min(to, this.counts().blockCount) };
    const { splits } = await planIndexed(this.#file, { ...request, blocks, signal: this.#signal }, false);
    const reading = { reuseBuffer: true, signal: this.#signal };
    for await (const split of splits) {
      for await (const run of this.reader.read(split, reading)) {
        (this.#spool ??= new Spool()).write(run.bytesOf(0, run.count), run.start.offset);
        this.#copied.add(run.start.block);
        if (--left === 0) return;
      }
    }
  }
}
