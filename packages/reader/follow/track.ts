import { CaptureError, Chunk, type Position, Run, START } from "@capseek/codec";
import { EventLoopYielder, openSource, readBytes, type Source } from "@capseek/handlers";
import type { LocalFile } from "@capseek/handlers/files";
import { checksum, damageOf, type EarlyEnd } from "@capseek/index";
import { FileRuns } from "../file/file_runs.ts";
import { type BlockChecksum, blockChecksumOf, type Head } from "../listing/head.ts";
import { isNotFound } from "../listing/listed.ts";
import type { ReadContext } from "../reader.ts";

/** A file that has not been written for this long is taken to be finished, so its torn tail is worth a warning. */
const FINISHED_MS = 60_000;

/** Up to this much is read into a buffer of its own size, since a poll seldom finds enough to fill a scan's. */
const NEWS_BYTES = 64 * 1024;

/** Whether a source has the marked block, has other bytes there, or ends before the block does. */
async function lookFor(source: Source, { offset, length, sum }: BlockChecksum): Promise<"same" | "other" | "short"> {
  const bytes = await readBytes(source, offset, length);
  return bytes.length < length ? "short" : checksum(0, bytes) === sum ? "same" : "other";
}

/** Opens a file that was listed, unless its path has since come to name another, or none. */
async function openListed({ path, fileId }: LocalFile): Promise<Source | undefined> {
  const source = await openSource(path).catch((error) => isNotFound(error) ? undefined : Promise.reject(error));
  if (source?.fileId === fileId) return source;
  await source?.close();
  return undefined;
}

/** The blocks of a run that end after an offset. At least its last one must. */
function runBeyond(run: Run, offset: number): Run {
  let first = 0;
  while (run.offsetOf(first + 1) <= offset) first++;
  if (first === 0) return run;
  const place = { offset: run.offsetOf(first), block: run.start.block + first, packet: run.packetNumberOf(first) };
  const others = run.others.filter((index) => index >= first).map((index) => index - first);
  const found = { section: run.section, starts: run.starts.subarray(first), others };
  return new Run(run.chunk, { ...run.start, ...place, section: run.section }, found, run.end.interfaceCount);
}

/** One capture among those that are followed, and how far it has been read. It outlives renaming and compression. */
export class Track {
  /** Where the capture was last seen. */
  file: LocalFile;
  head: Head;
  /** Whether the file may have changed since it was read. */
  due = true;
  readonly #context: ReadContext;
  #source: Source | undefined;
  #position: Position = START;
  #lastPacket: BlockChecksum | undefined;
  #earlyEnd: EarlyEnd | undefined;
  /** The size that the file had when it was last read to its end. */
  #readSize = 0;
  /** Blocks that end at or before this offset are not wanted. */
  #unwanted = 0;
  #isCopy = false;

  constructor(file: LocalFile, head: Head, context: ReadContext) {
    this.file = file;
    this.head = head;
    this.#context = context;
  }

  get isOpen(): boolean {
    return this.#source !== undefined;
  }

  /** Of its first packet; or if that has no time, of its file. */
  get timeNs(): bigint {
    return this.head.firstNs ?? BigInt(this.file.modifiedMs) * 1_000_000n;
  }

  /** Whether the file was seen to have bytes that have not been given out as blocks. */
  get hasUnread(): boolean {
    return this.file.identity.size > this.#readSize || this.#earlyEnd?.code === "TORN_TAIL";
  }

  /** Passes over what is before an offset; by default, all that the file has now, which is then not read at all. */
  skip(offset?: number): void {
    const { size } = this.file.identity;
    this.#unwanted = offset ?? (this.head.compression ? Infinity : size);
    if (offset === undefined) [this.#readSize, this.due] = [size, false];
  }

  /** Goes on in a copy of the file, from the same place. */
  async moveTo(file: LocalFile, head: Head): Promise<void> {
    await this.close();
    [this.file, this.head, this.#readSize, this.due, this.#isCopy] = [file, head, 0, true, true];
  }

  /** The runs that are new. Returns false if the file is not where it was, or is another capture by now. */
  async *read(): AsyncGenerator<Run, boolean> {
    const source = this.#source ??= await openListed(this.file);
    if (!source) return false;
    const { size } = await source.identity();
    if (!this.due && size === this.#readSize) return true;
    this.due = true;
    let whole = false;
    try {
      whole = await this.#resume(source) && (yield* this.#scan(source, size));
    } catch (error) {
      // A file that is overwritten under a scan looks damaged.
      if (!(error instanceof CaptureError) || (error.code !== "CHANGED" && await this.#isIntact(source))) throw error;
    }
    if (whole) [this.#readSize, this.due] = [size, false];
    // A decompressor holds much memory, and its file seldom grows.
    if (!whole || source.compressed) await this.close();
    return whole;
  }

  async close(): Promise<void> {
    const source = this.#source;
    this.#source = undefined;
    await source?.close();
  }

  /** Whether the file is still this capture. One that was written anew with the same first packet is started over. */
  async #resume(source: Source): Promise<boolean> {
    if (await lookFor(source, this.head.firstPacket!) !== "same") return false;
    const found = this.#lastPacket ? await lookFor(source, this.#lastPacket) : "same";
    // A copy may have been taken before the last packets that were read of the original.
    if (found === "same" || (found === "short" && this.#isCopy)) return true;
    const message = `${this.file.path} has been written anew; following it from its start`;
    this.#context.warn({ code: "ROTATED", message });
    [this.#position, this.#lastPacket, this.#unwanted, this.#isCopy] = [START, undefined, 0, false];
    return true;
  }

  async #isIntact(source: Source): Promise<boolean> {
    if (source.compressed) return true;
    for (const block of [this.head.firstPacket, this.#lastPacket]) {
      if (block && await lookFor(source, block) !== "same") return false;
    }
    return true;
  }

  /** Reads up to `size` at least, but not for ever, so that a busy writer does not keep the others waiting. */
  async *#scan(source: Source, size: number): AsyncGenerator<Run, boolean> {
    const runs = new FileRuns(source, this.#context, true);
    const { offset } = this.#position;
    const news = await readBytes(source, offset, Math.max(0, Math.min(size - offset, NEWS_BYTES)));
    const scanner = runs.scanner(this.#position, { chunk: new Chunk(news, offset, false) });
    const eventLoop = new EventLoopYielder(this.#context.options.signal);
    this.#earlyEnd = undefined;
    let checked: Chunk | undefined;
    while (source.compressed || this.#position.offset < size) {
      await eventLoop.yieldIfDue();
      const run = await runs.scan(scanner);
      if (!run) {
        this.#earlyEnd = scanner.earlyEnd;
        const isFinished = Date.now() - this.file.modifiedMs > FINISHED_MS && size === this.file.identity.size;
        const isIntact = await this.#isIntact(source);
        if (isIntact && (isFinished || damageOf(scanner.earlyEnd))) runs.reportEnd(scanner.earlyEnd);
        return isIntact;
      }
      // Where packets are of one size, those of the ring's next round would fit in unnoticed.
      if (run.chunk !== checked && !await this.#isIntact(source)) return false;
      checked = run.chunk;
      this.#position = run.end;
      if (run.packetCount > 0) this.#lastPacket = blockChecksumOf(run, run.packetIndexes().at(-1)!);
      if (run.end.offset > this.#unwanted) yield runBeyond(run, this.#unwanted);
    }
    return true;
  }
}
