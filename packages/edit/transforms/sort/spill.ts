import { viewOf } from "@capseek/codec";
import { ScratchFile } from "@capseek/reader/listing";
import { isAfter, type Time, TimeKey } from "./time_key.ts";
import type { SortedBlocks, Workspace } from "./workspace.ts";

/** Before each block in the file: the two halves of its time, its tag and its length. */
const KEY_BYTES = 8 + 8 + 4 + 4;

/** A larger buffer for a stretch saves no more time. */
const LARGEST_SHARE = 256 * 1024;

type Key = Pick<SortedBlocks, "high" | "low" | "tag" | "length">;

function putKey(view: DataView, at: number, key: Key): void {
  view.setFloat64(at, key.high, true);
  view.setFloat64(at + 8, key.low, true);
  view.setInt32(at + 16, key.tag, true);
  view.setUint32(at + 20, key.length, true);
}

/** Sorted stretches of blocks, end to end in one temporary file. */
export class Spill {
  /** The latest time in it. */
  readonly latest: TimeKey = new TimeKey();
  readonly #space: Workspace;
  readonly #file = new ScratchFile();
  /** Where each stretch starts, and then where the last one ends. */
  readonly #starts = [0];
  #length = 0;

  constructor(space: Workspace) {
    this.#space = space;
  }

  /** Writes blocks as one stretch. */
  add(blocks: SortedBlocks): void {
    const { bytes, view, outAt, mergeAt } = this.#space;
    let at = outAt;
    while (blocks.next()) {
      if (at + KEY_BYTES + blocks.length > mergeAt) {
        this.#append(bytes.subarray(outAt, at));
        at = outAt;
      }
      if (at + KEY_BYTES + blocks.length > mergeAt) {
        this.#appendLarge(blocks, blocks.bytes());
        continue;
      }
      putKey(view, at, blocks);
      bytes.copyWithin(at + KEY_BYTES, blocks.at, blocks.at + blocks.length);
      at += KEY_BYTES + blocks.length;
    }
    this.#append(bytes.subarray(outAt, at));
    this.#endStretch(blocks);
  }

  /** Writes a block that is too large to be held as a stretch of its own. */
  addAlone(block: Uint8Array, { high, low }: Time, tag: number): void {
    this.#appendLarge({ high, low, tag, length: block.length }, block);
    this.#endStretch({ high, low });
  }

  /** Returns what gives each of its blocks in time order. Of equal times, those of the earlier stretch come first. */
  async merged(): Promise<() => SortedBlocks | undefined> {
    const { default: Heap } = await import("tinyqueue");
    const { mergeAt, room } = this.#space;
    const count = this.#starts.length - 1;
    const share = Math.min(LARGEST_SHARE, Math.floor(room.mergeBytes / count));
    const queue = new Heap<Stretch>([], (a, b) => a.precedes(b) ? -1 : 1);
    for (let number = 0; number < count; number++) {
      const where = { from: this.#starts[number]!, to: this.#starts[number + 1]!, at: mergeAt + number * share, share };
      const stretch = new Stretch(this.#file, this.#space, where);
      if (stretch.next()) queue.push(stretch);
    }
    let current: Stretch | undefined;
    return () => {
      if (current?.next()) {
        if (queue.length === 0 || current.precedes(queue.peek()!)) return current;
        queue.push(current);
      }
      return current = queue.pop();
    };
  }

  close(): void {
    this.#file.close();
  }

  #append(bytes: Uint8Array): void {
    this.#length += this.#file.append(bytes);
  }

  #appendLarge(key: Key, block: Uint8Array): void {
    const head = new Uint8Array(KEY_BYTES);
    putKey(viewOf(head), 0, key);
    this.#append(head);
    this.#append(block);
  }

  #endStretch(last: Time): void {
    if (this.#length === this.#starts.at(-1)) return;
    this.#starts.push(this.#length);
    if (isAfter(last.high, last.low, this.latest)) this.latest.set(last);
  }
}

/** Reads one stretch back through its share of the workspace. */
class Stretch implements SortedBlocks {
  high = 0;
  low = 0;
  tag = 0;
  length = 0;
  at = 0;
  readonly #file: ScratchFile;
  readonly #buffer: Uint8Array;
  readonly #view: DataView;
  /** Where the buffer is in the workspace; -1 if the stretches are so many that a share cannot hold a key. */
  readonly #bufferAt: number;
  readonly #end: number;
  /** Where in the file the block at hand starts, and which part of the file the buffer has. */
  #offset: number;
  #heldFrom = 0;
  #heldTo = 0;

  constructor(file: ScratchFile, space: Workspace, where: { from: number; to: number; at: number; share: number }) {
    const { from, to, at, share } = where;
    this.#file = file;
    this.#bufferAt = share < KEY_BYTES ? -1 : at;
    this.#buffer = share < KEY_BYTES ? new Uint8Array(KEY_BYTES) : space.bytes.subarray(at, at + share);
    this.#view = viewOf(this.#buffer);
    this.#offset = from;
    this.#end = to;
  }

  precedes(other: Stretch): boolean {
    if (this.high !== other.high) return this.high < other.high;
    return this.low === other.low ? this.#end < other.#end : this.low < other.low;
  }

  next(): boolean {
    const start = this.#offset + this.length;
    if (start === this.#end) return false;
    this.#hold(start, KEY_BYTES);
    const key = start - this.#heldFrom;
    this.high = this.#view.getFloat64(key, true);
    this.low = this.#view.getFloat64(key + 8, true);
    this.tag = this.#view.getInt32(key + 16, true);
    this.length = this.#view.getUint32(key + 20, true);
    this.#offset = start + KEY_BYTES;
    const fits = this.#bufferAt >= 0 && this.length <= this.#buffer.length;
    if (fits) this.#hold(this.#offset, this.length);
    this.at = fits ? this.#bufferAt + this.#offset - this.#heldFrom : -1;
    return true;
  }

  bytes(): Uint8Array {
    const bytes = new Uint8Array(this.length);
    this.#file.read(bytes, this.#offset);
    return bytes;
  }

  #hold(offset: number, length: number): void {
    if (offset + length <= this.#heldTo) return;
    const held = this.#buffer.subarray(0, Math.min(this.#buffer.length, this.#end - offset));
    this.#file.read(held, offset);
    this.#heldFrom = offset;
    this.#heldTo = offset + held.length;
  }
}
