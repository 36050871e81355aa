import { fileURLToPath } from "node:url";
import { CaptureError, invalid } from "@capseek/codec";
import { CallbackFile } from "./callback_file.ts";
import { openFileSource } from "./file_source.ts";
import type { Handlers } from "./handlers.ts";
import { blobSource, bytesSource } from "./memory_source.ts";
import type { Source } from "./source.ts";
import { piecesOf, StreamSource } from "./stream_source.ts";

/** Anything that a capture can be read from. */
export type Input =
  | string
  | URL
  | Uint8Array
  | ArrayBuffer
  | Blob
  | ReadableStream<Uint8Array>
  | AsyncIterable<Uint8Array>
  | Handlers;

/** The local path that a string or a `file:` URL names; `undefined` for anything else. */
export function pathOf(place: unknown): string | undefined {
  if (place instanceof URL) return place.protocol === "file:" ? fileURLToPath(place) : undefined;
  if (typeof place !== "string" || /^https?:\/\//i.test(place)) return undefined;
  return place.startsWith("file://") ? fileURLToPath(place) : place;
}

/** Opens an input's bytes as they are stored. */
export async function openStored(input: Input): Promise<Source> {
  const path = pathOf(input);
  if (path !== undefined) return await openFileSource(path);
  if (input instanceof Uint8Array) return bytesSource(input);
  if (input instanceof ArrayBuffer) return bytesSource(new Uint8Array(input));
  if (input instanceof Blob) return blobSource(input);
  if (typeof input !== "object" || input === null || input instanceof URL) {
    throw invalid("Cannot open the input: expected a path, a URL, bytes, a Blob, a stream or callbacks");
  }
  if (Symbol.asyncIterator in input) return new StreamSource("the input stream", piecesOf(input));
  if (typeof input.read !== "function") throw new CaptureError("WRONG_MODE", "Cannot read: there is no read callback");
  return (await CallbackFile.open(input)).asSource();
}
