import { fromBase64 } from "@capseek/codec";
import { padded, viewOf } from "@capseek/codec";
import type { Finder, Needle } from "./needle.ts";
import { WASM_MODULE } from "./wasm_module.ts";

/** What tools/wasm/search.ts exports. */
interface Search {
  readonly memory: { readonly buffer: ArrayBuffer; grow(pages: number): number };
  prepare(needleLength: number, fallbacksAt: number, firstProbe: number, secondProbe: number): void;
  contains(start: number, end: number): number;
}

/** The part of `WebAssembly` that is used. Node's types lack it, and so does a runtime started with `--jitless`. */
interface Engine {
  validate(code: Uint8Array): boolean;
  Module: new (code: Uint8Array) => object;
  Instance: new (module: object) => { exports: unknown };
}

const PAGE_BYTES = 0x10000;
const NEEDLE_AT = 256;
/** Small enough that the copy is still in the processor's cache when it is searched. */
const WINDOW_BYTES = 64 * 1024;
/** How far the vector loads reach past the end of a range. */
const OVERREAD_BYTES = 32;

/** The first byte, and the last that differs from it: two equal probes would stop at every place in a row of zeros. */
function probesOf({ bytes }: Needle): [number, number] {
  const different = bytes.findLastIndex((byte) => byte !== bytes[0]);
  return [0, different < 0 ? bytes.length - 1 : different];
}

/**
 * Searches with WebAssembly's vector instructions. These see only the module's own memory, which holds the fold table,
 * the needle, its fallbacks, and a window into which the buffer is copied piece by piece.
 */
export class VectorFinder implements Finder {
  readonly #contains: Search["contains"];
  readonly #needleLength: number;
  readonly #window: Uint8Array;
  readonly #windowAt: number;
  #buffer: Uint8Array = new Uint8Array(0);
  #readAheadTo = 0;
  /** The end of the part of the buffer that is in the window. */
  #copiedTo = 0;
  /** What to add to a place in that part to get its address. */
  #shift = 0;

  private constructor(search: Search, needle: Needle) {
    const length = this.#needleLength = needle.bytes.length;
    const fallbacksAt = NEEDLE_AT + padded(length);
    const windowAt = this.#windowAt = Math.ceil((fallbacksAt + 4 * length) / 64) * 64;
    const windowLength = WINDOW_BYTES + 2 * length;
    search.memory.grow(Math.ceil((windowAt + windowLength + OVERREAD_BYTES) / PAGE_BYTES));
    const memory = new Uint8Array(search.memory.buffer);
    memory.set(needle.fold);
    memory.set(needle.bytes, NEEDLE_AT);
    const view = viewOf(memory);
    needle.fallbacks.forEach((fallback, at) => view.setUint32(fallbacksAt + 4 * at, fallback, true));
    search.prepare(length, fallbacksAt, ...probesOf(needle));
    this.#window = memory.subarray(windowAt, windowAt + windowLength);
    this.#contains = search.contains;
  }

  /** Gives nothing where the runtime cannot run the module. */
  static create(needle: Needle): VectorFinder | undefined {
    const engine = (globalThis as unknown as { WebAssembly?: Engine }).WebAssembly;
    const code = fromBase64(WASM_MODULE);
    if (!engine?.validate(code)) return undefined;
    try {
      return new VectorFinder(new engine.Instance(new engine.Module(code)).exports as Search, needle);
    } catch (error) {
      // An instance reserves gigabytes of address space, which `ulimit -v` may deny.
      if (error instanceof RangeError) return undefined;
      throw error;
    }
  }

  open(buffer: Uint8Array, readAheadTo: number): void {
    this.#buffer = buffer;
    this.#readAheadTo = readAheadTo;
    this.#copiedTo = 0;
  }

  contains(start: number, end: number): boolean {
    if (end - start < this.#needleLength) return false;
    while (end > this.#copiedTo) {
      this.#copy(start, Math.min(start + this.#window.length, Math.max(end, this.#readAheadTo)));
      if (end <= this.#copiedTo) break;
      if (this.#contains(start + this.#shift, this.#copiedTo + this.#shift) !== 0) return true;
      // The pieces of a long range overlap, so that a match across their border lies wholly in the second.
      start = this.#copiedTo - this.#needleLength + 1;
    }
    return this.#contains(start + this.#shift, end + this.#shift) !== 0;
  }

  #copy(start: number, end: number): void {
    this.#window.set(this.#buffer.subarray(start, end));
    this.#shift = this.#windowAt - start;
    this.#copiedTo = end;
  }
}
