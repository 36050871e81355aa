import { freeMemory, viewOf } from "@capseek/codec";
import { ScratchFile } from "@capseek/handlers/spill";
import { Unpacker } from "./packing.ts";

/** The latest records stay in memory, up to this much. A connection with a name takes about 250 bytes. */
const HELD_BYTES = 16 * 2 ** 20;

/** Records with the same top bits in their hashes form a chain, newest first. There are as many bits as they need. */
const CHAIN_BITS = { least: 14, most: 21 };

/** A record begins with its length, which is negative once it is taken out; its hash; and the offset of the one before. */
const [LENGTH, HASH, PREVIOUS, HEAD_BYTES] = [0, 4, 8, 16];

/** Most records are read from the file in one call of this size. A scan reads more at once. */
const [RECORD_READ_BYTES, SCAN_READ_BYTES] = [512, 2 ** 20];

/** Some bytes of the log, and the offset of the first. */
class Window {
  readonly bytes: Uint8Array;
  readonly view: DataView;
  readonly unpacker: Unpacker;
  offset = 0;
  length = 0;

  constructor(size: number) {
    this.bytes = new Uint8Array(size);
    this.view = viewOf(this.bytes);
    this.unpacker = new Unpacker(this.bytes);
  }
}

/**
 * The flows that are not being followed for now, each as one small record that can be found by its hash. The records
 * form a log, whose older part is in a temporary file. Memory does not grow with their number.
 */
export class FlowArchive {
  /** The offset of each chain's newest record, plus 1. */
  #chains = new Float64Array(2 ** CHAIN_BITS.least);
  /** Two words for each chain, with some bits of each hash. They spare nearly all new flows a walk along the chain. */
  #filter = new Int32Array(2 * this.#chains.length);
  #shift = 32 - CHAIN_BITS.least;
  #count = 0;
  #held: Window;
  #read = new Window(SCAN_READ_BYTES);
  #file: ScratchFile | undefined;
  readonly #number = new DataView(new ArrayBuffer(8));

  constructor(heldBytes = HELD_BYTES) {
    this.#held = new Window(heldBytes);
  }

  add(hash: number, record: Uint8Array, length: number): void {
    if (this.#held.length + HEAD_BYTES + length > this.#held.bytes.length) this.#flush(HEAD_BYTES + length);
    const held = this.#held, { view, length: at } = held;
    view.setInt32(at + LENGTH, HEAD_BYTES + length, true);
    view.setInt32(at + HASH, hash, true);
    held.bytes.set(record.subarray(0, length), at + HEAD_BYTES);
    held.length += HEAD_BYTES + length;
    this.#link(held, at);
    const bits = 32 - this.#shift;
    if (++this.#count > this.#chains.length && bits < CHAIN_BITS.most) {
      this.#relink(Math.min(bits + 2, CHAIN_BITS.most));
    }
  }

  /** Offers each record with this hash to `read`. The first that gives a value is taken out of the archive. */
  take<Value>(hash: number, read: (record: Unpacker) => Value | undefined): Value | undefined {
    const bits = filterBitsOf(hash), chain = hash >>> this.#shift;
    if ((this.#filter[hash >>> this.#shift - 1]! & bits) !== bits) return undefined;
    for (let offset = this.#chains[chain]! - 1, newer = -1; offset >= 0;) {
      const window = this.#windowOn(offset, RECORD_READ_BYTES),
        { view, unpacker } = window,
        at = offset - window.offset;
      const previous = view.getFloat64(at + PREVIOUS, true);
      unpacker.at = at + HEAD_BYTES;
      const value = view.getInt32(at + HASH, true) === hash ? read(unpacker) : undefined;
      if (value === undefined) {
        newer = offset;
        offset = previous - 1;
        continue;
      }
      this.#number.setInt32(0, -view.getInt32(at + LENGTH, true), true);
      this.#overwrite(offset + LENGTH, 4);
      this.#number.setFloat64(0, previous, true);
      if (newer < 0) this.#chains[chain] = previous;
      else this.#overwrite(newer + PREVIOUS, 8);
      return value;
    }
    return undefined;
  }

  /** The records that are left, oldest first. Each is valid until the next. */
  *records(): Generator<Unpacker, void> {
    for (let offset = 0; offset < this.#held.offset + this.#held.length;) {
      const window = this.#windowOn(offset, SCAN_READ_BYTES), at = offset - window.offset;
      const length = window.view.getInt32(at + LENGTH, true);
      offset += Math.abs(length);
      window.unpacker.at = at + HEAD_BYTES;
      if (length > 0) yield window.unpacker;
    }
  }

  close(): void {
    this.#file?.close();
    [this.#held.bytes, this.#chains, this.#filter].forEach(freeMemory);
  }

  /** Makes the record at a place in a window the newest of its chain. */
  #link({ view, offset }: Window, at: number): void {
    const hash = view.getInt32(at + HASH, true);
    view.setFloat64(at + PREVIOUS, this.#chains[hash >>> this.#shift]!, true);
    this.#chains[hash >>> this.#shift] = offset + at + 1;
    this.#filter[hash >>> this.#shift - 1]! |= filterBitsOf(hash);
  }

  /** Chains the records anew, by so many bits. */
  #relink(bits: number): void {
    [this.#chains, this.#filter].forEach(freeMemory);
    this.#chains = new Float64Array(2 ** bits);
    this.#filter = new Int32Array(2 * this.#chains.length);
    this.#shift = 32 - bits;
    for (let offset = 0; offset < this.#held.offset + this.#held.length;) {
      const window = this.#windowOn(offset, SCAN_READ_BYTES), start = offset - window.offset;
      let at = start;
      while (at + HEAD_BYTES <= window.length) {
        const length = window.view.getInt32(at + LENGTH, true);
        if (at + Math.abs(length) > window.length) break;
        if (length > 0) this.#link(window, at);
        at += Math.abs(length);
      }
      if (window !== this.#held) this.#file!.overwrite(window.bytes.subarray(start, at), offset);
      offset += at - start;
    }
  }

  #flush(neededBytes: number): void {
    const { bytes, length } = this.#held, file = this.#file ??= new ScratchFile();
    file.append(bytes.subarray(0, length));
    if (neededBytes > bytes.length) this.#held = new Window(neededBytes);
    this.#held.offset = file.length;
    this.#held.length = 0;
  }

  /** A window that has all of the record at an offset. If the file must be read, at least `readBytes` are. */
  #windowOn(offset: number, readBytes: number): Window {
    if (offset >= this.#held.offset) return this.#held;
    for (let needed = HEAD_BYTES;;) {
      const window = this.#read, at = offset - window.offset;
      if (at >= 0 && at + HEAD_BYTES <= window.length) {
        needed = Math.abs(window.view.getInt32(at + LENGTH, true));
        if (at + needed <= window.length) return window;
      }
      const read = this.#read = needed > window.bytes.length ? new Window(needed) : window;
      read.offset = offset;
      read.length = Math.min(Math.max(needed, readBytes), this.#file!.length - offset);
      this.#file!.read(read.bytes.subarray(0, read.length), offset);
    }
  }

  /** Puts the first bytes of `#number` into the log. */
  #overwrite(offset: number, count: number): void {
    const bytes = new Uint8Array(this.#number.buffer, 0, count);
    if (offset >= this.#held.offset) return this.#held.bytes.set(bytes, offset - this.#held.offset);
    this.#file!.overwrite(bytes, offset);
    this.#read.length = 0;
  }
}

/** Two bits of a word, from those bits of a hash that do not choose the word. */
function filterBitsOf(hash: number): number {
  return 1 << (hash & 31) | 1 << (hash >>> 5 & 31);
}
