import { Buffer } from "node:buffer";
import { EventLoopYielder } from "../system/event_loop.ts";
import { BrokenStream, type CompressedInput } from "./compressed_input.ts";

/** How a gzip member, a zstd frame, an LZ4 frame, an xz stream and a bzip2 stream of each block size start. */
const SIGNATURES = [
  [0x1f, 0x8b, 0x08],
  [0x28, 0xb5, 0x2f, 0xfd],
  [0x04, 0x22, 0x4d, 0x18],
  [0xfd, 0x37, 0x7a, 0x58],
  ...Array.from({ length: 9 }, (_, size) => [0x42, 0x5a, 0x68, 0x31 + size]),
];

/** A gzip header's flags, which follow its signature, have these bits clear. */
const RESERVED_FLAGS = 0xe0;

const HEADER_BYTES = 4;

/**
 * Says what the rest of the input is, where no member or frame starts. It is mere trailing data only if nothing in it
 * looks like compressed data: otherwise a header is damaged, and packets lie behind it.
 */
export async function explainRest(
  input: CompressedInput,
  part: "gzip member" | "frame" | "stream",
): Promise<BrokenStream> {
  const start = input.offset;
  const lead = await input.peek(HEADER_BYTES, HEADER_BYTES);
  if (SIGNATURES.some((it) => lead.length < it.length && lead.every((byte, at) => byte === it[at]))) return input.cut();
  // A first byte that became zero has been passed over as padding.
  if (nearlySignature(lead) || SIGNATURES.some((it) => it.slice(1).every((byte, at) => byte === lead[at]))) {
    return input.damage(`no ${part} starts there`);
  }
  const eventLoop = new EventLoopYielder();
  for (;;) {
    const bytes = await input.peek(65_536, HEADER_BYTES);
    const found = findHeader(bytes);
    if (found !== undefined) {
      return input.damage(`no ${part} starts there, but more compressed data at byte ${input.offset + found}`, start);
    }
    if (bytes.length < HEADER_BYTES) {
      const count = input.offset + bytes.length - start;
      const amount = count === 1 ? "1 byte" : `${count} bytes`;
      const problem = `the last ${part} is followed by ${amount} of other data, at byte ${start} of the file`;
      return new BrokenStream({ cut: false, trailing: true, problem });
    }
    // A header may straddle two pieces.
    input.offset += bytes.length - (HEADER_BYTES - 1);
    await eventLoop.yieldIfDue();
  }
}

function nearlySignature(lead: Uint8Array): boolean {
  return SIGNATURES.some((signature) => signature.filter((byte, at) => byte !== lead[at]).length <= 1);
}

function findHeader(piece: Uint8Array): number | undefined {
  const bytes = Buffer.from(piece.buffer, piece.byteOffset, piece.length);
  for (const signature of SIGNATURES.map((it) => Uint8Array.from(it))) {
    for (let at = -1; (at = bytes.indexOf(signature, at + 1)) >= 0 && at + HEADER_BYTES <= bytes.length;) {
      if (signature.length === HEADER_BYTES || !(bytes[at + 3]! & RESERVED_FLAGS)) return at;
    }
  }
  return undefined;
}
