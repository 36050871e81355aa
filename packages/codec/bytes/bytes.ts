/** The order of the bytes in a section's numbers. */
export type ByteOrder = "little" | "big";

/** Rounds a length up to the 32-bit boundary that pcapng pads to. */
export function padded(length: number): number {
  return length + (-length & 3);
}

/** A `DataView` of exactly these bytes. */
export function viewOf(bytes: Uint8Array): DataView {
  return new DataView(bytes.buffer, bytes.byteOffset, bytes.byteLength);
}

/** A copy with its own memory. `slice` is no substitute: on a Node `Buffer` it shares memory. */
export function copyOf(bytes: Uint8Array): Uint8Array {
  return new Uint8Array(bytes);
}

/** Frees the whole buffer of these bytes now, where the runtime can, and not when the garbage is next collected. */
export function freeMemory({ buffer }: { buffer: ArrayBufferLike & { transfer?(length: number): unknown } }): void {
  buffer.transfer?.(0);
}

/** Joins byte arrays into a new one. */
export function concat(parts: readonly Uint8Array[]): Uint8Array {
  const joined = new Uint8Array(parts.reduce((sum, part) => sum + part.length, 0));
  let at = 0;
  for (const part of parts) {
    joined.set(part, at);
    at += part.length;
  }
  return joined;
}

/** Whether two byte arrays hold the same bytes. */
export function sameBytes(a: Uint8Array, b: Uint8Array): boolean {
  if (a.length !== b.length) return false;
  for (let at = 0; at < a.length; at++) if (a[at] !== b[at]) return false;
  return true;
}

/** Whether every byte is zero. */
export function allZero(bytes: Uint8Array): boolean {
  for (let at = 0; at < bytes.length; at++) if (bytes[at] !== 0) return false;
  return true;
}

/** Lower-case hexadecimal, with `separator` between the bytes. */
export function toHex(bytes: Uint8Array, separator = ""): string {
  return Array.from(bytes, (byte) => byte.toString(16).padStart(2, "0")).join(separator);
}

let decoder: TextDecoder | undefined;

/** UTF-8 text up to the first zero byte, as pcapng defines strings. Invalid sequences become U+FFFD. */
export function decodeText(bytes: Uint8Array): string {
  const end = bytes.indexOf(0);
  decoder ??= new TextDecoder("utf-8", { ignoreBOM: true });
  return decoder.decode(end < 0 ? bytes : bytes.subarray(0, end));
}
