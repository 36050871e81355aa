import { viewOf } from "@capseek/codec";

/**
 * Packs values into bytes, or unpacks them. Each method returns the value that is to be kept, so one function that
 * assigns each field its own result serves both directions, and the two cannot disagree.
 */
export interface Transfer {
  number(value: number): number;
  optional(value: number | undefined): number | undefined;
  flag(value: boolean): boolean;
  numbers(values: number[] | undefined): number[] | undefined;
  /** What is unpacked is a view, which lasts only until the next record is read. */
  bytes(value: Uint8Array): Uint8Array;
  /** Anything that JSON can hold, or `undefined`. */
  json<Value>(value: Value): Value;
}

/** A whole number below the first of these is one byte. Any other value begins with one of them. */
const [INT32, DOUBLE, INFINITY, MINUS_INFINITY, ABSENT] = [251, 252, 253, 254, 255];

const encoder = new TextEncoder(), decoder = new TextDecoder("utf-8", { ignoreBOM: true });

export class Packer implements Transfer {
  buffer: Uint8Array = new Uint8Array(4096);
  length = 0;
  #view = viewOf(this.buffer);

  number(value: number): number {
    this.#reserve(9);
    const at = this.length++;
    if (value >>> 0 === value && value < INT32) this.buffer[at] = value;
    else if ((value | 0) === value) {
      this.buffer[at] = INT32;
      this.#view.setInt32(at + 1, value, true);
      this.length += 4;
    } else if (Math.abs(value) === Infinity) this.buffer[at] = value > 0 ? INFINITY : MINUS_INFINITY;
    else {
      this.buffer[at] = DOUBLE;
      this.#view.setFloat64(at + 1, value, true);
      this.length += 8;
    }
    return value;
  }

  optional(value: number | undefined): number | undefined {
    if (value !== undefined) return this.number(value);
    this.#reserve(1);
    this.buffer[this.length++] = ABSENT;
    return undefined;
  }

  flag(value: boolean): boolean {
    return this.number(+value) === 1;
  }

  numbers(values: number[] | undefined): number[] | undefined {
    this.optional(values?.length);
    values?.forEach((value) => this.number(value));
    return values;
  }

  bytes(value: Uint8Array): Uint8Array {
    this.number(value.length);
    this.append(value);
    return value;
  }

  /** Adds values that are packed already. */
  append(packed: Uint8Array): void {
    this.#reserve(packed.length);
    this.buffer.set(packed, this.length);
    this.length += packed.length;
  }

  /** What has been packed. It is valid until the next change. */
  get packed(): Uint8Array {
    return this.buffer.subarray(0, this.length);
  }

  json<Value>(value: Value): Value {
    if (!this.flag(value !== undefined)) return value;
    const text = JSON.stringify(value);
    this.#reserve(4 + 3 * text.length);
    const { written } = encoder.encodeInto(text, this.buffer.subarray(this.length + 4));
    this.#view.setInt32(this.length, written, true);
    this.length += 4 + written;
    return value;
  }

  #reserve(count: number): void {
    if (this.length + count <= this.buffer.length) return;
    const larger = new Uint8Array(2 * (this.length + count));
    larger.set(this.buffer);
    this.#view = viewOf(this.buffer = larger);
  }
}

export class Unpacker implements Transfer {
  at = 0;
  readonly #buffer: Uint8Array;
  readonly #view: DataView;

  constructor(buffer: Uint8Array) {
    this.#buffer = buffer;
    this.#view = viewOf(buffer);
  }

  number(): number {
    const tag = this.#buffer[this.at++]!;
    if (tag < INT32) return tag;
    if (tag === INT32) return this.#view.getInt32((this.at += 4) - 4, true);
    if (tag === DOUBLE) return this.#view.getFloat64((this.at += 8) - 8, true);
    return tag === INFINITY ? Infinity : -Infinity;
  }

  optional(): number | undefined {
    if (this.#buffer[this.at] !== ABSENT) return this.number();
    this.at++;
    return undefined;
  }

  flag(): boolean {
    return this.number() === 1;
  }

  numbers(): number[] | undefined {
    const length = this.optional();
    return length === undefined ? undefined : Array.from({ length }, () => this.number());
  }

  bytes(): Uint8Array {
    const length = this.number();
    return this.#buffer.subarray(this.at, this.at += length);
  }

  /** The values that have been read since it was at a place, as they were packed. */
  since(start: number): Uint8Array {
    return this.#buffer.subarray(start, this.at);
  }

  json<Value>(): Value {
    if (!this.flag()) return undefined as Value;
    const length = this.#view.getInt32(this.at, true);
    return JSON.parse(decoder.decode(this.#buffer.subarray(this.at + 4, this.at += 4 + length)));
  }
}
