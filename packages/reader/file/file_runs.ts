import {
  CaptureError,
  Chunk,
  frameRun,
  type Position,
  type Progress,
  Run,
  START,
  type WarningListener,
} from "@capseek/codec";
import {
  allocate,
  contentLength,
  EventLoopYielder,
  interruptibly,
  type MaybePromise,
  noteReadFailure,
  type PassReport,
  type Source,
} from "@capseek/handlers";
import {
  BadIndex,
  damageOf,
  type EarlyEnd,
  type Lookup,
  type RunRow,
  Scanner,
  type ScanOptions,
  warningOf,
  warningsIn,
} from "@capseek/index";
import type { Ends } from "../plan/plan.ts";
import type { ReadContext, RunOptions } from "../reader.ts";
import { damageError, damageWarning } from "./damage.ts";

/** How many blocks and packets the index expects in a range of bytes. */
export interface Expected {
  readonly blockCount: number;
  readonly packetCount: number;
}

/** A read that skips more than this is a jump. */
const FAR_BYTES = 2 ** 20;

/** gzip or LZ4 of this length has checkpoints, unless it is one endless block, as zlib-ng writes at level 1. */
const FEW_BLOCKS_BYTES = 20 * 2 ** 20;

/** Why content beyond a pass's `soundLength` may be wrong; `undefined` if the compressed data is not damaged. */
export function compressionDamageOf(pass: PassReport | undefined): string | undefined {
  const { ending } = pass ?? {};
  return ending && !ending.cut && !ending.trailing ? ending.problem : undefined;
}

/** Gets runs from one source, by scanning or from a known place, and tells the caller what it meets on the way. */
export class FileRuns {
  readonly source: Source;
  readonly context: ReadContext;
  /** What the index knows of a compressed capture's stored bytes. */
  compressedPass: PassReport | undefined;
  readonly #named: boolean;
  /** Where the last read through the index ended. */
  #lastEnd = 0;
  /** The scan that found each of a cursor's runs. */
  readonly #scans = new WeakMap<Run, Scanner>();

  /** With `named`, messages say which file they mean, because there are several. */
  constructor(source: Source, context: ReadContext, named = false) {
    this.source = source;
    this.context = context;
    this.#named = named;
  }

  readonly warn: WarningListener = (warning) =>
    this.context.warn({ ...warning, message: this.#naming(warning.message) });

  /** Reading has come to the end: warns of a torn tail, and throws for damage unless that is allowed. */
  reportEnd(end: EarlyEnd | undefined): void {
    const warning = warningOf(end);
    if (warning) this.warn(warning);
    const damage = damageError(this.source.name, end);
    if (!damage) return;
    // Even allowed damage keeps a writer from replacing the file, which would drop what lies behind it.
    noteReadFailure(this.source.fileId, damage);
    if (!this.context.options.allowDamage) throw damage;
    this.context.warn(damageWarning(this.source.name, end!, compressionDamageOf(this.compressedPass)));
  }

  /** Throws if a source that started like a capture now has no byte at all. */
  checkNotEmptied(length: number, end: EarlyEnd | undefined): void {
    if (length > 0 || end) return;
    throw new CaptureError("CHANGED", `Cannot read ${this.source.name}: it has been emptied meanwhile`, { offset: 0 });
  }

  scanner(position: Position = START, options: Omit<ScanOptions, "limits"> = {}): Scanner {
    return new Scanner(this.source, position, { limits: this.context.limits, ...options });
  }

  /** Runs `read`, and gives up waiting for a stream when a signal is aborted. */
  interruptibly<Result>(read: () => Promise<Result>, signal?: AbortSignal): Promise<Result> {
    this.context.check();
    return interruptibly(this.source, [this.context.options.signal, signal], read);
  }

  /** The scanner's next run, with its warnings passed on. */
  async scan(scanner: Scanner, signal?: AbortSignal): Promise<Run | undefined> {
    const run = await this.interruptibly(() => scanner.next(), signal);
    if (!run) this.checkNotEmptied(scanner.position.offset, scanner.earlyEnd);
    else if (run.others.length > 0) warningsIn(run).forEach((warning) => this.warn(warning));
    return run;
  }

  /** Every run from a position on, without the index. */
  async *scanAll(start: Position, { reuseBuffer, signal, waitForMore }: RunOptions): AsyncGenerator<Run, void> {
    const eventLoop = new EventLoopYielder(signal);
    const scanner = this.scanner(start, { reuseBuffer });
    do {
      for (let run; (await eventLoop.yieldIfDue(), run = await this.scan(scanner, signal));) yield run;
    } while (!damageOf(scanner.earlyEnd) && await waitForMore?.(scanner.position));
    this.reportEnd(scanner.earlyEnd);
  }

  /** The same runs, with progress reported for each. */
  async *reporting(task: Progress["task"], runs: AsyncIterable<Run>): AsyncGenerator<Run, void> {
    const totalBytes = await contentLength(this.source);
    for await (const run of runs) {
      this.context.options.onProgress?.({ task, bytes: run.end.offset, totalBytes });
      yield run;
    }
  }

  /** The run that follows another in the file, or the first; found without the index. */
  async runAfter(previous: Run | undefined): Promise<Run | undefined> {
    const scanner = this.scanner(previous?.end, {
      chunk: previous?.chunk,
      after: previous && this.#scans.get(previous),
    });
    const run = await this.scan(scanner);
    if (run) this.#scans.set(run, scanner);
    else this.reportEnd(scanner.earlyEnd);
    return run;
  }

  /** Reads the run that an index row describes, into `scratch` if it fits, and checks that it is that run. */
  readRun(lookup: Lookup, row: RunRow, scratch?: Uint8Array): MaybePromise<Run> {
    const buffer = scratch && row.length <= scratch.length ? scratch.subarray(0, row.length) : allocate(row.length);
    return this.readBlocks(lookup.startOf(row), buffer, row);
  }

  /** Fills `buffer` from `start`, and checks that it holds the blocks that the index expects there. */
  readBlocks(start: Position, buffer: Uint8Array, expected: Expected): MaybePromise<Run> {
    if (this.compressedPass) this.#checkJump(this.compressedPass, start.offset, buffer.length);
    const finish = (count: number): Run => {
      const run = count === buffer.length &&
        frameRun(new Chunk(buffer, start.offset, true), start, this.context.limits);
      if (
        run instanceof Run && run.count === expected.blockCount && run.packetCount === expected.packetCount &&
        run.end.offset === start.offset + count && run.section === start.section
      ) return run;
      throw new BadIndex(`the capture has changed at offset ${start.offset}`);
    };
    const count = this.source.read(buffer, start.offset);
    return typeof count === "number" ? finish(count) : count.then(finish);
  }

  /** What it takes to count from the end of the file, as one state of its index has it. */
  endsOf({ state }: Lookup): Ends {
    return { counts: state, reportEnd: () => this.reportEnd(state.stop) };
  }

  /** A scan meets a failed checksum in the end, but a jump never would. */
  #checkJump(pass: PassReport, offset: number, length: number): void {
    const problem = compressionDamageOf(pass);
    if (problem !== undefined && offset + length > pass.soundLength && !this.context.options.allowDamage) {
      const remedy = '"capseek repair" saves what can be read; --allow-damage reads it as it is';
      const message = `${this.source.name}: Cannot trust the block at offset ${offset}: ${problem}; ${remedy}`;
      throw new CaptureError("MALFORMED", message, { offset });
    }
    const isFar = Math.abs(offset - this.#lastEnd) > FAR_BYTES || (offset < this.#lastEnd && offset > FAR_BYTES);
    this.#lastEnd = offset + length;
    const { compression } = this.source.compressed!;
    const hasBlocks = compression === "gzip" || compression === "lz4";
    if (!isFar || pass.enterable || (hasBlocks && pass.length < FEW_BLOCKS_BYTES)) return;
    const what = compression === "zstd" ? "one zstd frame" : `one piece of ${compression} data`;
    const remedy = '"capseek slice FILE --seekable -o COPY.zst" makes a copy that can be entered anywhere';
    const message = `${this.source.name} is ${what}, so a jump has to decompress it from its start; ${remedy}`;
    this.warn({ code: "SLOW_JUMP", message });
  }

  #naming(message: string): string {
    const { name } = this.source;
    return this.#named && !message.startsWith(`${name} `) ? `${name}: ${message}` : message;
  }
}
