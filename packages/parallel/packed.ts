/**
 * A value whose byte arrays have been moved into one buffer, which a message can transfer. Deno looks at every element
 * of each typed array in a message, and its `node:v8` serializers keep copies until the next full garbage collection.
 */
export interface Packed {
  readonly value: unknown;
  readonly buffer: ArrayBuffer;
}

/** What stands for a byte array. */
interface Reference {
  readonly $bytes: number;
  readonly length: number;
}

/** The buffer of one message. Bytes that are put here early are not copied again when the message is packed. */
export class Outbox {
  #bytes: Uint8Array<ArrayBuffer>;
  #used = 0;
  /** The buffer and those that it has outgrown, which have the same bytes at the same offsets. */
  readonly #buffers = new Set<ArrayBufferLike>();

  /** Takes the buffer of an earlier message, if one has come back. */
  constructor(spare: ArrayBuffer = new ArrayBuffer(0)) {
    this.#bytes = new Uint8Array(spare);
    this.#buffers.add(spare);
  }

  /** Gives a copy that begins at a multiple of four. */
  readonly keep = (bytes: Uint8Array): Uint8Array => {
    const at = this.#used + 3 & ~3;
    this.#used = at + bytes.length;
    this.#grow(at, 2 * this.#used);
    this.#bytes.set(bytes, at);
    return this.#bytes.subarray(at, this.#used);
  };

  /** Prepares a value for a message. */
  pack(whole: unknown): Packed {
    const [parts, kept]: [[Uint8Array, number][], number] = [[], this.#used];
    const value = replacing(whole, (part): Reference | undefined => {
      if (!(part instanceof Uint8Array)) return undefined;
      const { buffer, byteOffset, length } = part;
      if (this.#buffers.has(buffer)) return { $bytes: byteOffset, length };
      parts.push([part, this.#used]);
      return { $bytes: (this.#used += length) - length, length };
    });
    this.#grow(kept, this.#used);
    for (const [part, at] of parts) this.#bytes.set(part, at);
    return { value, buffer: this.#bytes.buffer };
  }

  /** If the buffer is too short, replaces it with one of `length` that has its first `kept` bytes. */
  #grow(kept: number, length: number): void {
    if (this.#used <= this.#bytes.length) return;
    const earlier = this.#bytes.subarray(0, kept);
    (this.#bytes = new Uint8Array(length)).set(earlier);
    this.#buffers.add(this.#bytes.buffer);
  }
}

/** A copy of nested arrays and plain objects, with the objects replaced for which `replace` gives something. */
function replacing(value: unknown, replace: (value: object) => unknown): unknown {
  if (typeof value !== "object" || value === null) return value;
  if (Array.isArray(value)) return value.map((item) => replacing(item, replace));
  const replaced = replace(value);
  if (replaced || Object.getPrototypeOf(value) !== Object.prototype) return replaced ?? value;
  const copy: Record<string, unknown> = { ...value };
  for (const key in copy) copy[key] = replacing(copy[key], replace);
  return copy;
}

/** The reverse of `pack`. The byte arrays share one buffer. */
export function unpack({ value, buffer }: Packed): unknown {
  return replacing(value, (part) => {
    const { $bytes, length } = part as Partial<Reference>;
    return $bytes === undefined ? undefined : new Uint8Array(buffer, $bytes, length);
  });
}
