import { BlockType, concat, padded, viewOf } from "@capseek/codec";

/** Where a pcapng block's options start; `undefined` for a type that has none, or whose layout we do not know. */
export function optionsStart(block: Uint8Array, little: boolean): number | undefined {
  const view = viewOf(block), end = view.byteLength - 4;
  switch (view.getUint32(0, little)) {
    case BlockType.SECTION_HEADER:
      return 24;
    case BlockType.INTERFACE_DESCRIPTION:
      return 16;
    case BlockType.INTERFACE_STATISTICS:
      return 20;
    case BlockType.ENHANCED_PACKET:
    case BlockType.OBSOLETE_PACKET:
      return 28 + padded(view.getUint32(20, little));
    case BlockType.DECRYPTION_SECRETS:
      return end < 16 ? undefined : 16 + padded(view.getUint32(12, little));
    case BlockType.NAME_RESOLUTION:
      for (let at = 8; at + 4 <= end; at += 4 + padded(view.getUint16(at + 2, little))) {
        if (view.getUint16(at, little) === 0) return at + 4;
      }
  }
  return undefined;
}

/** An option as it lies in its block, padding included. */
export interface RawOption {
  readonly code: number;
  readonly length: number;
  readonly at: number;
  readonly end: number;
}

/** A block's options. One that claims to run past the block's end is taken to end there. */
export function rawOptionsOf(block: Uint8Array, little: boolean): RawOption[] {
  const view = viewOf(block);
  const limit = block.length - 4;
  const options: RawOption[] = [];
  for (let at = optionsStart(block, little) ?? limit; at + 4 <= limit; at = options.at(-1)!.end) {
    const [code, length] = [view.getUint16(at, little), view.getUint16(at + 2, little)];
    if (code === 0) break;
    options.push({ code, length, at, end: Math.min(limit, at + 4 + padded(length)) });
  }
  return options;
}

/** A block made of parts, the last of which is its trailing length, with both of its lengths set right. */
export function blockOfParts(parts: Uint8Array[], little: boolean): Uint8Array {
  const block = concat(parts);
  for (const at of [4, block.length - 4]) viewOf(block).setUint32(at, block.length, little);
  return block;
}
