import { Key } from "@capseek/dissect";
import type { Pause } from "@capseek/tables";
import { Spill } from "@capseek/handlers/spill";
import { Segment } from "./segment.ts";

const BUFFER_BYTES = 16 * 2 ** 20;
const DIGIT_BITS = 11;
const WRITE_BYTES = 2 ** 20;

/** A record is these 32-bit words, three doubles (the packet's number and time), and the payload that is kept. */
const [HASH, KEPT, BITS, SEQUENCE, ACKNOWLEDGED, WINDOW, LENGTH, CAPTURED, MARK] = [0, 1, 2, 3, 4, 5, 6, 7, 8];
const [DIFFERING, KEY] = [9, 10];
const NUMBERS_AT = (KEY + Key.WORDS) * 4;
const HEAD_BYTES = NUMBERS_AT + 24;

const lengthOf = (kept: number): number => HEAD_BYTES + (kept + 7 & ~7);

/** The segments of the flows that memory has no room for. They wait in a temporary file, and come back flow by flow. */
export class Overflow {
  readonly #bytes = new Uint8Array(BUFFER_BYTES);
  readonly #words = new Int32Array(this.#bytes.buffer);
  readonly #numbers = new Float64Array(this.#bytes.buffer);
  /** For each record in the buffer, its hash and the word that it starts at; and as much room to sort those in. */
  #order = new Int32Array(2 * Math.ceil(BUFFER_BYTES / HEAD_BYTES));
  #spareOrder = new Int32Array(this.#order.length);
  readonly #out = new Int32Array(WRITE_BYTES / 4);
  readonly #spill = new Spill(this.#bytes, {
    headBytes: HEAD_BYTES,
    lengthAt: (at) => lengthOf(this.#words[(at >> 2) + KEPT]!),
    keyAt: (at) => this.#words[(at >> 2) + HASH]! >>> 0,
    compare: () => 0,
  });
  #count = 0;
  #used = 0;

  /** Keeps a segment, with up to `edge` bytes of each end of its payload. */
  add(segment: Segment, hash: number, edge: number): void {
    const { bytes, at: from, end } = segment, words = this.#words;
    const half = Math.min(edge, BUFFER_BYTES / 4), kept = Math.min(end - from, 2 * half);
    if (this.#used + lengthOf(kept) > BUFFER_BYTES) this.#writeRun();
    const at = this.#used, word = at >> 2;
    words[word + HASH] = hash;
    words[word + KEPT] = kept;
    words[word + BITS] = segment.flags << 2 | segment.side << 1 | +segment.speaks;
    words[word + SEQUENCE] = segment.sequence;
    words[word + ACKNOWLEDGED] = segment.acknowledged;
    words[word + WINDOW] = segment.window;
    words[word + LENGTH] = segment.length;
    words[word + CAPTURED] = segment.captured;
    words[word + MARK] = segment.mark;
    words[word + DIFFERING] = segment.differingBytes;
    for (let it = 0; it < Key.WORDS; it++) words[word + KEY + it] = segment.key[it]!;
    this.#numbers[at + NUMBERS_AT >> 3] = segment.packet;
    this.#numbers[(at + NUMBERS_AT >> 3) + 1] = segment.time[0]!;
    this.#numbers[(at + NUMBERS_AT >> 3) + 2] = segment.time[1]!;
    copy(bytes, from, this.#bytes, at + HEAD_BYTES, Math.min(kept, half));
    copy(bytes, end - (kept - half), this.#bytes, at + HEAD_BYTES + half, kept - half);
    this.#order[2 * this.#count] = hash;
    this.#order[2 * this.#count++ + 1] = word;
    this.#used += lengthOf(kept);
  }

  /** Gives every segment back. Those of one hash come together, and in their order. */
  async replay(take: (segment: Segment, hash: number) => void, pause: Pause): Promise<void> {
    this.#writeRun();
    const spill = this.#spill, words = this.#words, segment = new Segment();
    await spill.merge(pause);
    for (let count = 1; spill.next(); count++) {
      const word = spill.at >> 2, numbersAt = spill.at + NUMBERS_AT >> 3, bits = words[word + BITS]!;
      for (let at = 0; at < Key.WORDS; at++) segment.key[at] = words[word + KEY + at]!;
      [segment.flags, segment.side, segment.speaks] = [bits >> 2, bits >> 1 & 1, (bits & 1) === 1];
      segment.sequence = words[word + SEQUENCE]!;
      segment.acknowledged = words[word + ACKNOWLEDGED]!;
      segment.window = words[word + WINDOW]!;
      segment.length = words[word + LENGTH]!;
      segment.captured = words[word + CAPTURED]!;
      segment.mark = words[word + MARK]!;
      segment.differingBytes = words[word + DIFFERING]!;
      segment.packet = this.#numbers[numbersAt]!;
      segment.time[0] = this.#numbers[numbersAt + 1]!;
      segment.time[1] = this.#numbers[numbersAt + 2]!;
      segment.bytes = spill.isHeld ? this.#bytes : new Uint8Array(spill.length);
      if (!spill.isHeld) spill.read(segment.bytes);
      segment.at = (spill.isHeld ? spill.at : 0) + HEAD_BYTES;
      segment.end = segment.at + words[word + KEPT]!;
      take(segment, words[word + HASH]!);
      if (count % 4096 === 0) await pause();
    }
  }

  close(): void {
    this.#spill.close();
  }

  #writeRun(): void {
    for (let shift = 0; shift < 32; shift += DIGIT_BITS) {
      sortByDigit(this.#order, this.#spareOrder, this.#count, shift);
      [this.#order, this.#spareOrder] = [this.#spareOrder, this.#order];
    }
    const words = this.#words, order = this.#order, out = this.#out;
    let used = 0;
    for (let rank = 0; rank < this.#count; rank++) {
      const word = order[2 * rank + 1]!, end = word + (lengthOf(words[word + KEPT]!) >> 2);
      for (let at = word; at < end; at++) {
        if (used === out.length) used -= this.#spill.append(new Uint8Array(out.buffer)) >> 2;
        out[used++] = words[at]!;
      }
    }
    this.#spill.append(new Uint8Array(out.buffer, 0, used * 4));
    this.#spill.endRun();
    this.#count = this.#used = 0;
  }
}

/** A few bytes are copied sooner than a view of them is made. */
function copy(from: Uint8Array, at: number, to: Uint8Array, toAt: number, length: number): void {
  if (length > 48) return to.set(from.subarray(at, at + length), toAt);
  for (let place = 0; place < length; place++) to[toAt + place] = from[at + place]!;
}

/** One pass of a radix sort of pairs by their first word. Pairs with the same digit keep their order. */
function sortByDigit(from: Int32Array, to: Int32Array, count: number, shift: number): void {
  const starts = new Int32Array(2 ** DIGIT_BITS + 1), mask = 2 ** DIGIT_BITS - 1;
  for (let at = 0; at < 2 * count; at += 2) starts[(from[at]! >>> shift & mask) + 1]! += 2;
  for (let digit = 1; digit <= mask; digit++) starts[digit]! += starts[digit - 1]!;
  for (let at = 0; at < 2 * count; at += 2) {
    const place = (starts[from[at]! >>> shift & mask]! += 2) - 2;
    to[place] = from[at]!;
    to[place + 1] = from[at + 1]!;
  }
}
