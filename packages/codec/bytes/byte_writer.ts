import { type ByteOrder, padded, viewOf } from "./bytes.ts";
import { checkInteger, invalid } from "../error.ts";

/** Collects the fields of a block or an option, in its section's byte order. A value that does not fit throws. */
export class ByteWriter {
  /** The order of the bytes in its numbers. */
  readonly byteOrder: ByteOrder;
  readonly #little: boolean;
  #bytes = new Uint8Array(64);
  #view = viewOf(this.#bytes);
  #length = 0;

  /** Starts empty. */
  constructor(byteOrder: ByteOrder) {
    this.byteOrder = byteOrder;
    this.#little = byteOrder === "little";
  }

  /** How many bytes have been written. */
  get length(): number {
    return this.#length;
  }

  /** An unsigned 8-bit number. */
  u8(value: number): this {
    const at = this.#reserve(1);
    this.#view.setUint8(at, checkInteger("an 8-bit field", value, 0, 0xff));
    return this;
  }

  /** An unsigned 16-bit number. */
  u16(value: number): this {
    const at = this.#reserve(2);
    this.#view.setUint16(at, checkInteger("a 16-bit field", value, 0, 0xffff), this.#little);
    return this;
  }

  /** An unsigned 32-bit number. */
  u32(value: number): this {
    const at = this.#reserve(4);
    this.#view.setUint32(at, checkInteger("a 32-bit field", value, 0, 0xffffffff), this.#little);
    return this;
  }

  /** An unsigned 64-bit number. */
  u64(value: bigint): this {
    const at = this.#reserve(8);
    this.#view.setBigUint64(at, check64(value, BigInt.asUintN), this.#little);
    return this;
  }

  /** A signed 64-bit number. */
  i64(value: bigint): this {
    const at = this.#reserve(8);
    this.#view.setBigInt64(at, check64(value, BigInt.asIntN), this.#little);
    return this;
  }

  /** A timestamp: two 32-bit words, the high one first in either byte order. */
  ticks(value: bigint): this {
    check64(value, BigInt.asUintN);
    return this.u32(Number(value >> 32n)).u32(Number(value & 0xffffffffn));
  }

  /** Bytes as they are, without a length or padding. */
  bytes(value: Uint8Array): this {
    if (!(value instanceof Uint8Array)) throw invalid(`Cannot write ${typeof value} as bytes: expected a Uint8Array`);
    const at = this.#reserve(value.length);
    this.#bytes.set(value, at);
    return this;
  }

  /** UTF-8 text, without a terminator. */
  text(value: string): this {
    if (typeof value !== "string") throw invalid(`Cannot write ${typeof value} as text: expected a string`);
    if (value.includes("\0")) throw invalid("Cannot write text with a zero character: readers would stop there");
    return this.bytes(new TextEncoder().encode(value));
  }

  /** Pads with zeros up to the next 32-bit boundary. */
  align(): this {
    this.#reserve(padded(this.#length) - this.#length);
    return this;
  }

  /** The bytes written so far. */
  finish(): Uint8Array {
    return this.#bytes.subarray(0, this.#length);
  }

  #reserve(count: number): number {
    const at = this.#length;
    this.#length += count;
    if (this.#length > this.#bytes.length) {
      const larger = new Uint8Array(Math.max(this.#length + 64, this.#bytes.length * 2));
      larger.set(this.#bytes);
      this.#bytes = larger;
      this.#view = viewOf(larger);
    }
    return at;
  }
}

function check64(value: bigint, wrap: (bits: number, value: bigint) => bigint): bigint {
  if (typeof value === "bigint" && wrap(64, value) === value) return value;
  throw invalid(`Cannot use ${String(value)} as a 64-bit field: it must be a bigint that fits`);
}
