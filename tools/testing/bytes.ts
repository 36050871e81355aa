// Builds captures byte by byte, apart from the codec and the writer, so that tests do not judge our code by itself.
import { Buffer } from "node:buffer";

// Tests build millions of packets with these functions, so they use plain loops and make few copies.
const encoder = new TextEncoder();
export const text = (string) => encoder.encode(string);

function flatten(part, pieces) {
  if (part instanceof Uint8Array) pieces.push(part);
  else if (Array.isArray(part)) { for (const inner of part) flatten(inner, pieces); }
  else pieces.push(Buffer.from(part));
  return pieces;
}

/** The bytes of all the parts, which are bytes, text, or lists of parts. */
export function join(...parts) {
  const pieces = flatten(parts, []);
  const bytes = new Uint8Array(pieces.reduce((sum, piece) => sum + piece.length, 0));
  let offset = 0;
  for (const piece of pieces) {
    bytes.set(piece, offset);
    offset += piece.length;
  }
  return bytes;
}

export const hex = (string) => new Uint8Array(Buffer.from(string.replace(/\s/g, ""), "hex"));
export const pad = (bytes) => join(bytes, new Uint8Array(-bytes.length & 3));

/** `length` bytes that depend on `seed`, none of them zero. */
export function payload(length, seed = 0) {
  const bytes = new Uint8Array(length);
  for (let at = 0; at < bytes.length; at++) bytes[at] = 1 + (at * 7 + seed * 13) % 251;
  return bytes;
}

export const T0 = 1_700_000_000;
export const T0_NS = BigInt(T0) * 1_000_000_000n;

const word = new DataView(new ArrayBuffer(8));

/** Builders for one byte order. */
export function builder(order) {
  /** Numbers of `size` bytes each, in one array. */
  const numbers = (size, ...values) => {
    const bytes = new Uint8Array(size * values.length);
    for (const [index, value] of values.entries()) {
      word.setBigUint64(0, BigInt(value), true);
      for (let at = 0; at < size; at++) {
        bytes[index * size + at] = word.getUint8(order === "little" ? at : size - 1 - at);
      }
    }
    return bytes;
  };
  const [u16, u32, u64] = [2, 4, 8].map((size) => (value) => numbers(size, value));
  const ticks = (value) => numbers(4, BigInt(value) >> 32n, value);
  const option = (code, value) => join(u16(code), u16(join(value).length), pad(join(value)));
  const options = (list) => list.length ? join(list, u32(0)) : [];
  const block = (type, ...body) => {
    const pieces = flatten(body, []);
    const size = pieces.reduce((sum, piece) => sum + piece.length, 0);
    const padding = new Uint8Array(-size & 3);
    const total = u32(size + padding.length + 12);
    return join(u32(type), total, pieces, padding, total);
  };
  return {
    order,
    u16,
    u32,
    u64,
    ticks,
    option,
    block,
    shb: ({ major = 1, minor = 0, length = -1, list = [] } = {}) =>
      block(0x0a0d0d0a, u32(0x1a2b3c4d), u16(major), u16(minor), u64(length), options(list)),
    idb: (linkType = 1, snap = 0, list = []) => block(1, u16(linkType), u16(0), u32(snap), options(list)),
    epb: (time, data, { id = 0, original = data.length, list = [] } = {}) =>
      block(
        6,
        numbers(4, id, BigInt(time) >> 32n, time, data.length, original),
        list.length ? [pad(data), options(list)] : data,
      ),
    spb: (data, original = data.length) => block(3, u32(original), data),
    pb: (time, data, { id = 0, drops = 0 } = {}) =>
      block(2, u16(id), u16(drops), ticks(time), u32(data.length), u32(data.length), data),
    isb: (id, list = []) => block(5, u32(id), ticks(0), options(list)),
    nrb: (name = "host") => block(4, option(1, join(hex("7f000001"), name, "\0")), u32(0)),
    dsb: (secret = "key") => block(10, u32(0x544c534b), u32(secret.length), secret),
    pcapHeader: ({ magic = 0xa1b2c3d4, minor = 4, snap = 262144, link = 1 } = {}) =>
      join(u32(magic), u16(2), u16(minor), u32(0), u32(0), u32(snap), u32(link)),
    record: (seconds, fraction, data, original = data.length) =>
      join(numbers(4, seconds, fraction, data.length, original), data),
  };
}

export const le = builder("little");
export const be = builder("big");
export const orders = [le, be];

/** The parts of a capture in either format: its header, and packets one millisecond apart. */
export function parts(b, format, count, size = (_) => 60) {
  const packets = Array.from({ length: count }, (_, at) => {
    const data = payload(size(at), at);
    return format === "pcap"
      ? b.record(T0 + Math.floor(at / 1000), at % 1000 * 1000, data)
      : b.epb(T0 * 1e6 + at * 1000, data);
  });
  const header = format === "pcap" ? b.pcapHeader() : join(b.shb(), b.idb());
  return { header, packets, bytes: join(header, packets) };
}

/** Each format in each byte order. */
export const kinds = orders.flatMap((b) => ["pcapng", "pcap"].map((format) => ({ b, format })));
