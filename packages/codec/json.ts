/**
 * What `JSON.stringify` takes without loss.
 *
 * @internal
 */
export type JsonValue = null | boolean | number | string | JsonValue[] | { [key: string]: JsonValue };

/** A record as JSON: 64-bit numbers are decimal strings, bytes are base64, and what is absent is `null`. */
export type JsonRecord = { [key: string]: JsonValue };

/** Bytes in base64. */
export function toBase64(bytes: Uint8Array & { toBase64?(): string }): string {
  if (bytes.toBase64) return bytes.toBase64();
  let text = "";
  for (let at = 0; at < bytes.length; at += 8192) text += String.fromCharCode(...bytes.subarray(at, at + 8192));
  return btoa(text);
}

/** The reverse of `toBase64`. */
export function fromBase64(text: string): Uint8Array<ArrayBuffer> {
  const characters = atob(text), bytes = new Uint8Array(characters.length);
  for (let at = 0; at < bytes.length; at++) bytes[at] = characters.charCodeAt(at);
  return bytes;
}

function toJsonValue(value: unknown): JsonValue {
  if (typeof value === "bigint") return String(value);
  if (typeof value !== "object" || value === null) return (value ?? null) as JsonValue;
  if (value instanceof Uint8Array) return toBase64(value);
  if (value instanceof Error) return value.message;
  if (value instanceof Date) return value.toJSON();
  return Array.isArray(value) ? value.map(toJsonValue) : toJsonRecord(value);
}

/** The JSON form of a record's own fields. */
export function toJsonRecord(record: object): JsonRecord {
  return Object.fromEntries(Object.entries(record).map(([key, value]) => [key, toJsonValue(value)]));
}

const TO_JSON: PropertyDescriptor = {
  value(this: object): JsonRecord {
    return toJsonRecord(this);
  },
};

/** Gives a record a `toJSON`, which comparing, printing and copying it do not see. */
export function withJson<Fields extends object>(record: Fields): Fields & { toJSON(): JsonRecord } {
  return Object.defineProperty(record, "toJSON", TO_JSON) as Fields & { toJSON(): JsonRecord };
}
