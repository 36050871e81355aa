import type { Run } from "@capseek/codec";
import { isAfter, type Time } from "./time_key.ts";
import type { SortedBlocks, Workspace } from "./workspace.ts";

/** The blocks that wait in memory, in the order in which they came. After `sort` it walks them in time order. */
export class HeldBlocks implements SortedBlocks {
  count = 0;
  high = 0;
  low = 0;
  tag = 0;
  length = 0;
  at = 0;
  readonly #space: Workspace;
  readonly #highs: Float64Array;
  readonly #lows: Float64Array;
  readonly #tags: Int32Array;
  /** Where each block starts, and then where the last one ends. */
  readonly #starts: Int32Array;
  readonly #order: number[] = [];
  #walked = 0;
  /** Neighbours in a run are copied in one piece, by `settle`. */
  #uncopied: Uint8Array | undefined;
  #uncopiedFrom = 0;
  #uncopiedTo = 0;

  constructor(space: Workspace) {
    const { heldBlocks } = space.limits;
    this.#space = space;
    this.#highs = new Float64Array(heldBlocks);
    this.#lows = new Float64Array(heldBlocks);
    this.#tags = new Int32Array(heldBlocks);
    this.#starts = new Int32Array(heldBlocks + 1);
  }

  /** How much of the memory for held blocks is in use, from 0 to 1. */
  get share(): number {
    const { heldBytes, heldBlocks } = this.#space.limits;
    return Math.max(this.#starts[this.count]! / heldBytes, this.count / heldBlocks);
  }

  get tags(): Int32Array {
    return this.#tags.subarray(0, this.count);
  }

  hasRoom(length: number): boolean {
    return this.count < this.#tags.length && this.#starts[this.count]! + length <= this.#space.outAt;
  }

  /** Takes a block for which there is room, and returns where in the workspace its bytes must be put. */
  reserve(length: number, time: Time, tag: number): number {
    const { count } = this;
    this.#highs[count] = time.high;
    this.#lows[count] = time.low;
    this.#tags[count] = tag;
    this.#starts[++this.count] = this.#starts[count]! + length;
    return this.#starts[count]!;
  }

  /** Takes a block, unless there is no room. Call `settle` before its run is read over. */
  add({ starts, chunk }: Run, index: number, time: Time, tag: number): boolean {
    const from = starts[index]!;
    const to = starts[index + 1]!;
    if (!this.hasRoom(to - from)) return false;
    if (chunk.bytes !== this.#uncopied || from !== this.#uncopiedTo) {
      this.settle();
      this.#uncopied = chunk.bytes;
      this.#uncopiedFrom = from;
    }
    this.#uncopiedTo = to;
    this.reserve(to - from, time, tag);
    return true;
  }

  /** Copies the bytes of the blocks that were added last. */
  settle(): void {
    const bytes = this.#uncopied?.subarray(this.#uncopiedFrom, this.#uncopiedTo);
    if (bytes) this.#space.bytes.set(bytes, this.#starts[this.count]! - bytes.length);
    this.#uncopied = undefined;
  }

  /** Sorts the blocks that are not after `bound` for `next` to walk, and returns how many they are. */
  sort(bound: Time): number {
    this.settle();
    const [highs, lows, order] = [this.#highs, this.#lows, this.#order];
    let length = this.#walked = 0;
    for (let held = 0; held < this.count; held++) {
      if (!isAfter(highs[held]!, lows[held]!, bound)) order[length++] = held;
    }
    order.length = length;
    // An array's sort is stable, and unlike a typed array's it is quick on what is nearly in order.
    order.sort((a, b) => highs[a] === highs[b] ? Math.sign(lows[a]! - lows[b]!) | 0 : highs[a]! < highs[b]! ? -1 : 1);
    return length;
  }

  next(): boolean {
    if (this.#walked === this.#order.length) return false;
    const held = this.#order[this.#walked++]!;
    this.high = this.#highs[held]!;
    this.low = this.#lows[held]!;
    this.tag = this.#tags[held]!;
    this.at = this.#starts[held]!;
    this.length = this.#starts[held + 1]! - this.at;
    return true;
  }

  bytes(): Uint8Array {
    return this.#space.bytes.slice(this.at, this.at + this.length);
  }

  /** Drops the blocks that are not after `bound`, and moves the rest together. */
  drop(bound: Time): void {
    const [highs, lows, tags, starts] = [this.#highs, this.#lows, this.#tags, this.#starts];
    let kept = 0;
    for (let held = 0; held < this.count; held++) {
      if (!isAfter(highs[held]!, lows[held]!, bound)) continue;
      const from = starts[held]!;
      const to = starts[held + 1]!;
      if (kept !== held) this.#space.bytes.copyWithin(starts[kept]!, from, to);
      highs[kept] = highs[held]!;
      lows[kept] = lows[held]!;
      tags[kept] = tags[held]!;
      starts[kept + 1] = starts[kept]! + to - from;
      kept++;
    }
    this.count = kept;
  }
}
