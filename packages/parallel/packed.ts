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

/** Prepares a value for a message. */
export function pack(whole: unknown): Packed {
  const parts: [Uint8Array, number][] = [];
  let length = 0;
  const value = replacing(whole, (part): Reference | undefined => {
    if (!(part instanceof Uint8Array)) return undefined;
    const at = length;
    parts.push([part, at]);
    length += part.length;
    return { $bytes: at, length: part.length };
  });
  const bytes = new Uint8Array(length);
  for (const [part, at] of parts) bytes.set(part, at);
  return { value, buffer: bytes.buffer };
}

/** The reverse of `pack`. The byte arrays share one buffer. */
export function unpack({ value, buffer }: Packed): unknown {
  return replacing(value, (part) => {
    const { $bytes, length } = part as Partial<Reference>;
    return $bytes === undefined ? undefined : new Uint8Array(buffer, $bytes, length);
  });
}
