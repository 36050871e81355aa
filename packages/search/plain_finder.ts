import type { Finder, Needle } from "./needle.ts";

/** Searches byte by byte, for runtimes without WebAssembly or its vector instructions. */
export class PlainFinder implements Finder {
  readonly #needle: Needle;
  #buffer: Uint8Array = new Uint8Array(0);

  constructor(needle: Needle) {
    this.#needle = needle;
  }

  open(buffer: Uint8Array): void {
    this.#buffer = buffer;
  }

  contains(start: number, end: number): boolean {
    const { bytes, fold, fallbacks } = this.#needle;
    const buffer = this.#buffer;
    for (let at = start, matched = 0; at < end; at++) {
      const byte = fold[buffer[at]!];
      while (matched !== 0 && bytes[matched] !== byte) matched = fallbacks[matched]!;
      if (bytes[matched] === byte && ++matched === bytes.length) return true;
    }
    return false;
  }
}
