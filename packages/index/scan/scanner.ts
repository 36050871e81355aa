import {
  BlockType,
  Chunk,
  frameRun,
  type Limits,
  malformed,
  type Obstacle,
  type Position,
  Run,
  RUN_BLOCKS,
  RUN_BYTES,
  viewOf,
} from "@capseek/codec";
import { allocate, canJump, readBytes, type Source } from "@capseek/handlers";
import { ChangeWatch } from "./change_watch.ts";
import { type EarlyEnd, endsWhole, explainEnd } from "./early_end.ts";

/** How a scan reads. */
export interface ScanOptions {
  readonly limits: Limits;
  /** Overwrite each run's bytes with the next one's, which saves allocating. */
  readonly reuseBuffer?: boolean;
  /** Bytes already read that include the starting position. */
  readonly chunk?: Chunk;
  /** The scan that this one goes on from, so that a change to the file since that began is noticed. */
  readonly after?: Scanner;
  /** Do not look for a change to the file, because the caller does. */
  readonly unwatched?: boolean;
  /** At damage, read no further to find out more about it, so that a stream can still be copied from there. */
  readonly stayAtDamage?: boolean;
}

/** A run of a scan that is shared: one that was read here, or what another thread noted of one. */
export type ScannedRun<Note = unknown, Rest = unknown> =
  & { readonly start: Position; readonly end: Position }
  & ({ readonly run: Run } | {
    readonly run?: undefined;
    readonly note: Note;
    /** Where its task began, which numbered from 1, and what that made of all its runs together. */
    readonly task: { readonly start: Position; readonly rest: Rest };
    /** Whether it is the last of its task. */
    readonly isLast: boolean;
    /** Reads it here after all. Call it before going on to the next. */
    read(): Promise<Run>;
  });

/** Fresh buffers cost least at this size. A reused one is paid for once, so it holds a whole run. */
const FRESH_BYTES = 256 * 1024;

/** Of a block that runs past the end, this much is read to tell a cut from a damaged length. */
const TAIL_BYTES = 8 * 2 ** 20;

const NO_BYTES = new Uint8Array(0);

/** A buffer that a finished scan has given up. One for each of a thousand files would pile up faster than it is freed. */
let spare: Uint8Array | undefined;

function reusableBuffer(): Uint8Array {
  const buffer = spare ?? new Uint8Array(RUN_BYTES);
  spare = undefined;
  return buffer;
}

/** Reads runs forwards from any known position, without an index. */
export class Scanner {
  /** After the last run that was returned. */
  position: Position;
  /** Once `next` has returned `undefined`: why, unless the file simply ended. */
  earlyEnd: EarlyEnd | undefined;
  readonly #source: Source;
  readonly #options: ScanOptions;
  readonly #starts: Int32Array | undefined;
  readonly #watch: ChangeWatch;
  #chunk: Chunk;
  #buffer: Uint8Array | undefined;

  constructor(source: Source, position: Position, options: ScanOptions) {
    this.#source = source;
    // A scan that kept its predecessor would keep every buffer of a long walk alive.
    this.#options = { ...options, after: undefined, chunk: undefined };
    this.#starts = options.reuseBuffer ? new Int32Array(RUN_BLOCKS + 1) : undefined;
    this.#watch = options.after ? options.after.#watch : new ChangeWatch(source);
    this.position = position;
    this.#chunk = options.chunk ?? new Chunk(NO_BYTES, position.offset, false);
  }

  /** The next run, or `undefined` at the end. Calling again looks again, in case the file has grown. See `frameRun` for `stopAt`. */
  async next(stopAt?: number): Promise<Run | undefined> {
    const { position } = this;
    const { limits } = this.#options;
    for (let fresh = false;; fresh = true) {
      const chunk = this.#chunk;
      const found = frameRun(chunk, position, limits, { scratch: this.#starts, stopAt });
      if (found instanceof Run) {
        this.position = found.end;
        if (!this.#options.unwatched) this.#watch.see(found);
        return found;
      }
      const obstacle = found.kind === "short" && !(chunk.last && fresh) ? await this.#fill(found.length) : found;
      if (!obstacle) continue;
      await this.#watch.end(position.offset);
      const known = obstacle.kind === "bad" && this.#options.stayAtDamage
        ? { ...obstacle, flawAt: undefined }
        : obstacle;
      this.earlyEnd = await explainEnd(this.#source, { chunk, position, obstacle: known }, limits);
      if (endsWhole(this.earlyEnd) && position.section) position.section.end = position.offset;
      this.#chunk = new Chunk(NO_BYTES, position.offset, false);
      return undefined;
    }
  }

  /** The next run, where an index or another thread has found that it ends at the offset `end`. */
  async runUpTo(end: number): Promise<Run | undefined> {
    const length = end - this.position.offset;
    if (end > this.#chunk.offset + this.#chunk.bytes.length && length <= RUN_BYTES) await this.#fill(length);
    return await this.next(end);
  }

  /** Throws if the file no longer has what was read here. Call before using what another thread has read of it. */
  checkUnchanged(): Promise<void> {
    return this.#watch.check(this.position.offset);
  }

  /** Goes on from another position. */
  jumpTo(position: Position): void {
    this.position = position;
    const at = position.offset - this.#chunk.offset;
    if (at < 0 || at > this.#chunk.bytes.length) this.#chunk = new Chunk(NO_BYTES, position.offset, false);
  }

  /** Lets the next scan have the buffer that this one has reused. Its runs must no longer be in use. */
  release(): void {
    spare = this.#buffer ?? spare;
    this.#buffer = undefined;
    this.#chunk = new Chunk(NO_BYTES, this.position.offset, false);
  }

  /** Reads on from the position, towards a block of `needed` bytes. */
  async #fill(needed: number): Promise<Obstacle | undefined> {
    if (!this.#options.unwatched) await this.#watch.begin();
    const { offset } = this.position;
    const held = this.#chunk.offset + this.#chunk.bytes.length - offset;
    let buffer: Uint8Array;
    let beyondEnd = false;
    if (needed <= RUN_BYTES) {
      buffer = this.#options.reuseBuffer
        ? this.#buffer ??= reusableBuffer()
        : allocate(needed <= FRESH_BYTES ? FRESH_BYTES : RUN_BYTES);
    } else {
      // A length from the file is not trusted with memory until its far end is seen, or its bytes have arrived.
      const confirmed = await this.#confirm(needed);
      if (typeof confirmed === "object") return confirmed;
      beyondEnd = confirmed === "beyond the end";
      buffer = allocate(Math.min(needed, beyondEnd ? TAIL_BYTES : confirmed ? needed : Math.max(held * 4, RUN_BYTES)));
    }
    const atLeast = Math.min(needed, buffer.length);
    const count = await this.#source.read(buffer, offset, atLeast);
    await this.#watch.check(offset);
    if (buffer !== this.#buffer) buffer.fill(0, count);
    this.#chunk = new Chunk(buffer.subarray(0, count), offset, count < atLeast || beyondEnd);
    return undefined;
  }

  /** Looks at the last four bytes of a large block, where that is cheap. */
  async #confirm(length: number): Promise<boolean | "beyond the end" | Obstacle> {
    const { offset, section } = this.position;
    if (!canJump(this.#source)) return false;
    const trailer = await readBytes(this.#source, offset + length - 4, 4);
    if (trailer.length < 4) return "beyond the end";
    if (section?.pcap) return true;
    const { view } = this.#chunk;
    const at = offset - this.#chunk.offset;
    if (!section || view.getUint32(at) === BlockType.SECTION_HEADER) {
      return view.getUint32(at + 4) === viewOf(trailer).getUint32(0);
    }
    const stated = view.getUint32(at + 4, section.little);
    const trailing = viewOf(trailer).getUint32(0, section.little);
    return stated === trailing || malformed(`lengths differ (${stated} and ${trailing})`, length - 4);
  }
}
