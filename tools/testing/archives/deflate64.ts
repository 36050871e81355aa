// Writes a zip in Deflate64 without another program. 7-Zip never writes the matches of over 258 bytes that this does.
import { crc32 } from "node:zlib";
import { join, le, text } from "../bytes.ts";

const [WINDOW, LONGEST, SHORTEST] = [65_536, 65_538, 8];

/** One block with the fixed codes, in which every match has the length code 285, with its 16 extra bits. */
export function deflate64(bytes) {
  const output = [];
  let [pending, count] = [0, 0];
  const bits = (value, width) => {
    pending |= value << count;
    for (count += width; count >= 8; count -= 8, pending >>>= 8) output.push(pending & 255);
  };
  const code = (value, width) => {
    while (width-- > 0) bits(value >> width & 1, 1);
  };
  const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  const seen = new Map();
  bits(0b011, 3);
  for (let at = 0; at < bytes.length;) {
    const key = at + 4 <= bytes.length ? view.getInt32(at) : undefined;
    const distance = at - (seen.get(key) ?? -Infinity);
    seen.set(key, at);
    let length = 0;
    while (distance <= WINDOW && length < LONGEST && bytes[at + length] === (bytes[at + length - distance] ?? NaN)) {
      length++;
    }
    if (length < SHORTEST) {
      const byte = bytes[at++];
      if (byte < 144) code(0x30 + byte, 8);
      else code(0x100 + byte, 9);
      continue;
    }
    code(0xc5, 8);
    bits(length - 3, 16);
    const extra = Math.max(0, 30 - Math.clz32(distance - 1));
    code(2 * extra + (distance - 1 >> extra), 5);
    bits(distance - 1 & (1 << extra) - 1, extra);
    at += length;
  }
  code(0, 7);
  bits(0, 7);
  return Uint8Array.from(output);
}

/** A zip of these files, by name, after the bytes of `lead`. `compress` gives a file's Deflate64 data. */
export function zipInDeflate64(files, { lead = "", compress = deflate64 } = {}) {
  const [members, directory] = [[], []];
  let offset = lead.length;
  for (const [name, bytes] of Object.entries(files)) {
    const data = compress(bytes);
    const sizes = [crc32(bytes), data.length, bytes.length].map(le.u32);
    const common = join([21, 0, 9, 0, 33].map(le.u16), sizes, le.u16(text(name).length), le.u16(0));
    directory.push(join("PK\x01\x02", le.u16(21), common, new Uint8Array(10), le.u32(offset), name));
    members.push(join("PK\x03\x04", common, name, data));
    offset += members.at(-1).length;
  }
  const counts = [0, 0, members.length, members.length].map(le.u16);
  return join(
    lead,
    members,
    directory,
    "PK\x05\x06",
    counts,
    le.u32(join(directory).length),
    le.u32(offset),
    le.u16(0),
  );
}
