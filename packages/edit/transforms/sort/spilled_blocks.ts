import { viewOf } from "@capseek/codec";
import { Spill } from "@capseek/handlers/spill";
import type { HeldBlocks } from "./held_blocks.ts";
import { END_OF_TIME, isAfter, LOW_LIMIT, type Time, TimeKey } from "./time_key.ts";
import type { SortedBlocks, Workspace } from "./workspace.ts";

/** Before each block in the file: the two halves of its time, its tag and its length. */
const KEY_BYTES = 8 + 8 + 4 + 4;

type Key = Pick<SortedBlocks, "high" | "low" | "tag" | "length">;

function putKey(view: DataView, at: number, key: Key): void {
  view.setFloat64(at, key.high, true);
  view.setFloat64(at + 8, key.low, true);
  view.setInt32(at + 16, key.tag, true);
  view.setInt32(at + 20, key.length, true);
}

/** The blocks that wait in a temporary file. After `mergeWith` it walks them in time order. */
export class SpilledBlocks implements SortedBlocks {
  high = 0;
  low = 0;
  tag = 0;
  length = 0;
  at = 0;
  isEmpty = true;
  /** The latest time in it. */
  readonly latest: TimeKey = new TimeKey();
  readonly #spill: Spill;
  readonly #space: Workspace;

  constructor(space: Workspace, folder?: string) {
    this.#space = space;
    const view = viewOf(space.pages);
    const half = (at: number): number => view.getFloat64(at, true);
    this.#spill = new Spill(space.pages, {
      headBytes: KEY_BYTES,
      lengthAt: (at) => KEY_BYTES + view.getInt32(at + 20, true),
      keyAt: (at) => half(at) * LOW_LIMIT + half(at + 8),
      compare: (a, b) => half(a) - half(b) || half(a + 8) - half(b + 8),
    }, { folder });
  }

  /** Empties `held` into the file. */
  takeAll(held: HeldBlocks): void {
    held.sort(END_OF_TIME);
    this.#add(held);
    held.drop(END_OF_TIME);
  }

  /** Puts in order all the blocks of the file, and those of `held` that are not after `bound`. */
  async mergeWith(held: HeldBlocks, bound: Time, pause: () => unknown): Promise<SortedBlocks> {
    held.sort(bound);
    if (this.isEmpty) return held;
    this.#add(held);
    await this.#spill.merge(pause);
    return this;
  }

  /** Frees the temporary file. */
  close(): void {
    this.#spill.close();
  }

  /** Writes blocks as one sorted run. */
  #add(blocks: SortedBlocks): void {
    const { bytes, view, outAt, mergeAt } = this.#space;
    let at = outAt;
    while (blocks.next()) {
      if (at + KEY_BYTES + blocks.length > mergeAt) at -= this.#spill.append(bytes.subarray(outAt, at));
      if (at + KEY_BYTES + blocks.length > mergeAt) this.addAlone(blocks.bytes(), blocks, blocks.tag);
      else {
        putKey(view, at, blocks);
        bytes.copyWithin(at + KEY_BYTES, blocks.at, blocks.at + blocks.length);
        at += KEY_BYTES + blocks.length;
        if (isAfter(blocks.high, blocks.low, this.latest)) this.latest.set(blocks);
      }
    }
    this.#spill.append(bytes.subarray(outAt, at));
    this.#spill.endRun();
    this.isEmpty = false;
  }

  /** Writes a block that is too large for the workspace, and ends the run with it. */
  addAlone(block: Uint8Array, { high, low }: Time, tag: number): void {
    const key = new Uint8Array(KEY_BYTES);
    putKey(viewOf(key), 0, { high, low, tag, length: block.length });
    this.#spill.append(key);
    this.#spill.append(block);
    this.#spill.endRun();
    this.isEmpty = false;
    if (isAfter(high, low, this.latest)) this.latest.set({ high, low });
  }

  next(): boolean {
    const spill = this.#spill, { view, pages } = this.#space;
    if (!spill.next()) return false;
    const key = pages.byteOffset + spill.at;
    this.high = view.getFloat64(key, true);
    this.low = view.getFloat64(key + 8, true);
    this.tag = view.getInt32(key + 16, true);
    this.length = spill.length - KEY_BYTES;
    this.at = spill.isHeld ? key + KEY_BYTES : -1;
    return true;
  }

  bytes(spare?: Uint8Array): Uint8Array {
    const bytes = spare && spare.length >= this.length ? spare.subarray(0, this.length) : new Uint8Array(this.length);
    this.#spill.read(bytes);
    return bytes;
  }
}
