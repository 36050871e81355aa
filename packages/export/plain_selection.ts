import type { Selection } from "@capseek/reader";

/** A selection as JSON text. Times and bytes, which JSON lacks, are objects with the one key `$ns` or `$bytes`. */
export function encodeSelection(selection: Selection): string {
  return JSON.stringify(selection, function (this: Record<string, unknown>, key, value) {
    // `value` has been through `toJSON`, which a Date and a Buffer have.
    const original = this[key];
    if (original instanceof Uint8Array) return { $bytes: [...original] };
    if (original instanceof Date && value !== null) return { $ns: `${original.getTime()}000000` };
    return typeof original === "bigint" ? { $ns: String(original) } : value;
  });
}

/** The reverse of `encodeSelection`. */
export function decodeSelection(text: string): Selection {
  return JSON.parse(text, (_, value) => {
    if (value?.$bytes) return Uint8Array.from(value.$bytes);
    return value?.$ns ? BigInt(value.$ns) : value;
  });
}
