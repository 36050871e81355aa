import { type ByteOrder, decodeText, padded, viewOf } from "./bytes.ts";
import { CaptureError } from "../error.ts";

/** Reads the fields of a block or an option in turn, in its section's byte order. Reading past the end throws. */
export class ByteReader {
  /** The order of the bytes in its numbers. */
  readonly byteOrder: ByteOrder;
  readonly #bytes: Uint8Array;
  readonly #view: DataView;
  readonly #little: boolean;
  #at = 0;

  /** Starts at the first of `bytes`. */
  constructor(bytes: Uint8Array, byteOrder: ByteOrder) {
    this.byteOrder = byteOrder;
    this.#bytes = bytes;
    this.#view = viewOf(bytes);
    this.#little = byteOrder === "little";
  }

  /** How many bytes are still unread. */
  get remaining(): number {
    return this.#bytes.length - this.#at;
  }

  /** An unsigned 8-bit number. */
  u8(): number {
    return this.#view.getUint8(this.#take(1));
  }

  /** An unsigned 16-bit number. */
  u16(): number {
    return this.#view.getUint16(this.#take(2), this.#little);
  }

  /** An unsigned 32-bit number. */
  u32(): number {
    return this.#view.getUint32(this.#take(4), this.#little);
  }

  /** An unsigned 64-bit number. */
  u64(): bigint {
    return this.#view.getBigUint64(this.#take(8), this.#little);
  }

  /** A signed 64-bit number. */
  i64(): bigint {
    return this.#view.getBigInt64(this.#take(8), this.#little);
  }

  /** A timestamp: two 32-bit words, the high one first in either byte order. */
  ticks(): bigint {
    return BigInt(this.u32()) << 32n | BigInt(this.u32());
  }

  /** A view of the next `length` bytes, or of all the rest. */
  bytes(length: number = this.remaining): Uint8Array {
    const start = this.#take(length);
    return this.#bytes.subarray(start, start + length);
  }

  /** The next `length` bytes, or all the rest, as UTF-8 text that ends at a zero byte. */
  text(length: number = this.remaining): string {
    return decodeText(this.bytes(length));
  }

  /** Skips the padding up to the next 32-bit boundary. */
  align(): void {
    this.#at = Math.min(padded(this.#at), this.#bytes.length);
  }

  #take(length: number): number {
    if (!(length >= 0 && length <= this.remaining)) {
      throw new CaptureError("MALFORMED", `a field needs ${length} bytes and ${this.remaining} are left`);
    }
    this.#at += length;
    return this.#at - length;
  }
}
