/** A sparse file in a tar: a map of offsets and lengths, in one of GNU tar's four forms, and the bytes it lists. */
import { decodeText } from "@capseek/codec";
import { readBytes, type Source } from "../source/source.ts";
import { partOf } from "./part_of.ts";
import type { Extent, Region } from "./table.ts";

export const BLOCK = 512;

/** A sparse file's size with its holes, and the offset and the length of each region in turn. */
interface SparseMap {
  readonly size: number;
  readonly numbers: readonly number[];
}

const NUMBER_BYTES = 12;

/** Where GNU's header and each block that extends it have their numbers. The next byte says if more follow. */
const IN_HEADER = { from: 386, to: 482 };
const IN_EXTENSION = { from: 0, to: 504 };
const SIZE_AT = 483;

/** A number is in octal, or in base 256 if its first bit is set. */
function numberAt(block: Uint8Array, at: number): number {
  const field = block.subarray(at, at + NUMBER_BYTES);
  if (field[0] === 0x80) return field.subarray(1).reduce((value, byte) => value * 256 + byte, 0);
  return Number(`0o${decodeText(field).trim()}`);
}

/** The map that begins in a header of GNU's own format, and where the blocks that extend it end. */
export async function gnuMap(source: Source, header: Uint8Array, offset: number): Promise<SparseMap & { end: number }> {
  const numbers: number[] = [];
  for (let block = header, { from, to } = IN_HEADER;; { from, to } = IN_EXTENSION, offset += BLOCK) {
    for (let at = from; at < to && block[at]; at += NUMBER_BYTES) numbers.push(numberAt(block, at));
    if (!block[to]) return { size: numberAt(header, SIZE_AT), numbers, end: offset };
    block = await readBytes(source, offset, BLOCK);
  }
}

/** The values of a pax header's `GNU.sparse.` records whose keys match a pattern. */
export function sparseValues(pax: string, key: string): string[] {
  return [...pax.matchAll(new RegExp(`^\\d+ GNU\\.sparse\\.(?:${key})=(.*)$`, "gm"))].map(([, value]) => value!);
}

/** The extent of a sparse file that a pax header describes; `undefined` if its map is damaged. */
export async function paxExtent(source: Source, pax: string, stored: Extent): Promise<Extent | undefined> {
  const size = Number(sparseValues(pax, "size|realsize")[0]);
  if (sparseValues(pax, "major")[0] !== "1") {
    const numbers = sparseValues(pax, "map|offset|numbytes").flatMap((value) => value.split(",")).map(Number);
    return sparseExtent({ size, numbers }, stored);
  }
  // Version 1.0 has the map before the data, in whole blocks: the count of regions and then the numbers, each on a line.
  const numbers: number[] = [];
  let [used, rest] = [0, ""];
  for (; numbers.length <= 2 * (numbers[0] ?? 0); used += BLOCK) {
    const lines = (rest + decodeText(await readBytes(source, stored.offset + used, BLOCK))).split("\n");
    rest = lines.pop()!;
    if (used >= stored.size || lines.length === 0 || !lines.every((line) => /^\d+$/.test(line))) return undefined;
    numbers.push(...lines.map(Number));
  }
  return sparseExtent({ size, numbers: numbers.slice(1) }, { offset: stored.offset + used, size: stored.size - used });
}

/** The extent of a sparse file; `undefined` unless its map is in order and lists just the bytes that are stored. */
export function sparseExtent({ size, numbers }: SparseMap, stored: Extent): Extent | undefined {
  if (![size, ...numbers].every(Number.isSafeInteger) || numbers.length % 2 !== 0) return undefined;
  const regions: Region[] = [];
  let [offset, end] = [stored.offset, 0];
  for (let at = 0; at < numbers.length; at += 2) {
    const [start, length] = [numbers[at]!, numbers[at + 1]!];
    if (start < end || length < 0) return undefined;
    end = start + length;
    regions.push({ start, end, offset });
    offset += length;
  }
  const fits = end <= size && offset === stored.offset + stored.size;
  return fits ? { offset: stored.offset, size, sparse: regions } : undefined;
}

/** The place of the first region that ends after `at`. */
function firstAfter(regions: readonly Region[], at: number): number {
  let [low, high] = [0, regions.length];
  while (low < high) {
    const middle = low + high >> 1;
    if (regions[middle]!.end > at) high = middle;
    else low = middle + 1;
  }
  return low;
}

/** The content of a sparse file. Closing it closes the archive. */
export function withHoles(archive: Source, extent: Extent, name: string): Source {
  const regions = extent.sparse!;
  const stored = partOf(archive, { offset: 0, size: Infinity }, name);
  return {
    ...partOf(archive, extent, name),
    synchronous: false,
    async read(buffer, at) {
      const part = buffer.subarray(0, Math.max(0, extent.size - at)).fill(0);
      for (let index = firstAfter(regions, at); (regions[index]?.start ?? Infinity) < at + part.length; index++) {
        const { start, end, offset } = regions[index]!;
        const from = Math.max(start, at);
        await stored.read(part.subarray(from - at, end - at), offset + from - start);
      }
      return part.length;
    },
  };
}
