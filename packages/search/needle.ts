/** Bytes to look for, prepared for the Knuth-Morris-Pratt search, which never reads a byte of the packet twice. */
export class Needle {
  /** For each byte, the one that it is compared as. */
  readonly fold: Uint8Array;
  /** What is looked for, folded. */
  readonly bytes: Uint8Array;
  /** For each count of matched bytes, how many of them still match if the next one does not. */
  readonly fallbacks: Uint32Array;

  /** `wanted` must not be empty. Only ASCII letters have a case here. */
  constructor(wanted: Uint8Array, ignoreCase: boolean) {
    const fold = this.fold = new Uint8Array(256)
      .map((_, byte) => ignoreCase && byte >= 0x41 && byte <= 0x5a ? byte | 0x20 : byte);
    const bytes = this.bytes = Uint8Array.from(wanted, (byte) => fold[byte]!);
    const fallbacks = this.fallbacks = new Uint32Array(bytes.length);
    for (let at = 1, matched = 0; at + 1 < bytes.length; at++) {
      while (matched !== 0 && bytes[matched] !== bytes[at]) matched = fallbacks[matched]!;
      if (bytes[matched] === bytes[at]) matched++;
      fallbacks[at + 1] = matched;
    }
  }
}

/** Looks for one needle in parts of a buffer. */
export interface Finder {
  /** Turns to a buffer, or to new contents of the same one. Most bytes before `readAheadTo` will be searched. */
  open(buffer: Uint8Array, readAheadTo: number): void;
  /** Whether the needle lies wholly in this range. From one `open` to the next, the ranges must ascend. */
  contains(start: number, end: number): boolean;
}
