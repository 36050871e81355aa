import { viewOf } from "@capseek/codec";
import { Spill } from "@capseek/handlers/spill";
import { isAfter, LOW_LIMIT, type Time, TimeKey } from "./time_key.ts";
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

/** The blocks that wait in a temporary file. After `spill.merge` it walks them in time order. */
export class SpilledBlocks implements SortedBlocks {
  high = 0;
  low = 0;
  tag = 0;
  length = 0;
  at = 0;
  /** The latest time in it. */
  readonly latest: TimeKey = new TimeKey();
  readonly spill: Spill;
  readonly #space: Workspace;

  constructor(space: Workspace) {
    this.#space = space;
    const pages = space.bytes.subarray(space.mergeAt), view = viewOf(pages);
    const half = (at: number): number => view.getFloat64(at, true);
    this.spill = new Spill(pages, {
      headBytes: KEY_BYTES,
      lengthAt: (at) => KEY_BYTES + view.getInt32(at + 20, true),
      keyAt: (at) => half(at) * LOW_LIMIT + half(at + 8),
      compare: (a, b) => half(a) - half(b) || half(a + 8) - half(b + 8),
    });
  }

  /** Writes blocks as one sorted run. */
  add(blocks: SortedBlocks): void {
    const { bytes, view, outAt, mergeAt } = this.#space;
    let at = outAt;
    while (blocks.next()) {
      if (at + KEY_BYTES + blocks.length > mergeAt) at -= this.spill.append(bytes.subarray(outAt, at));
      if (at + KEY_BYTES + blocks.length > mergeAt) this.addAlone(blocks.bytes(), blocks, blocks.tag);
      else {
        putKey(view, at, blocks);
        bytes.copyWithin(at + KEY_BYTES, blocks.at, blocks.at + blocks.length);
        at += KEY_BYTES + blocks.length;
        if (isAfter(blocks.high, blocks.low, this.latest)) this.latest.set(blocks);
      }
    }
    this.spill.append(bytes.subarray(outAt, at));
    this.spill.endRun();
  }

  /** Writes a block that is too large for the workspace, and ends the run with it. */
  addAlone(block: Uint8Array, { high, low }: Time, tag: number): void {
    const key = new Uint8Array(KEY_BYTES);
    putKey(viewOf(key), 0, { high, low, tag, length: block.length });
    this.spill.append(key);
    this.spill.append(block);
    this.spill.endRun();
    if (isAfter(high, low, this.latest)) this.latest.set({ high, low });
  }

  next(): boolean {
    const { spill } = this, { view, mergeAt } = this.#space;
    if (!spill.next()) return false;
    const key = mergeAt + spill.at;
    this.high = view.getFloat64(key, true);
    this.low = view.getFloat64(key + 8, true);
    this.tag = view.getInt32(key + 16, true);
    this.length = spill.length - KEY_BYTES;
    this.at = spill.isHeld ? key + KEY_BYTES : -1;
    return true;
  }

  bytes(): Uint8Array {
    const bytes = new Uint8Array(this.length);
    this.spill.read(bytes);
    return bytes;
  }
}
