import { Deserializer, Serializer } from "node:v8";

/** A value in one buffer. Deno looks at every element of each typed array in a message, which takes fifty times as long. */
export function pack(value: unknown): ArrayBuffer {
  const serializer = new Serializer();
  serializer.writeHeader();
  serializer.writeValue(value);
  return new Uint8Array(serializer.releaseBuffer()).buffer;
}

/** The reverse of `pack`. */
export function unpack(buffer: ArrayBuffer): unknown {
  const deserializer = new Deserializer(new Uint8Array(buffer));
  deserializer.readHeader();
  return deserializer.readValue();
}
