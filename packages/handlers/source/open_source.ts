import fs from "node:fs";
import { fileURLToPath } from "node:url";
import { CaptureError, invalid } from "@capseek/codec";
import { isArchive, memberPathOf } from "../archives/locate.ts";
import { orNothing } from "../system/system_error.ts";
import { systemPath } from "../system/system_path.ts";
import { CallbackFile } from "./callback_file.ts";
import { openFileSource } from "./file_source.ts";
import type { Handlers } from "../handlers.ts";
import type { RemoteOptions } from "../http/http_source.ts";
import { blobSource, bytesSource } from "./memory_source.ts";
import { openContent } from "./open_content.ts";
import type { Source } from "./source.ts";
import { stoppable } from "./stoppable_stream.ts";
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

/** One capture, or many files as one: a folder, a glob, an `s3://` prefix, or a list of those and of other inputs that can seek. */
export type Inputs = Input | readonly Input[];

/** The local path that a string or a `file:` URL names; `undefined` for anything else. */
export function pathOf(place: unknown): string | undefined {
  if (place instanceof URL) return place.protocol === "file:" ? fileURLToPath(place) : undefined;
  if (typeof place !== "string" || /^(https?|s3):\/\//i.test(place)) return undefined;
  return place.startsWith("file://") ? fileURLToPath(place) : place;
}

/** The `s3://bucket/key` that a string or a URL is; `undefined` for anything else. Only a URL has its key encoded. */
export function bucketAddressOf(place: unknown): string | undefined {
  if (!(typeof place === "string" || place instanceof URL) || !/^s3:\/\//i.test(String(place))) return undefined;
  const text = typeof place === "string" ? place : orNothing(() => decodeURIComponent(place.href)) ?? place.href;
  return `s3${text.slice(2)}${text.includes("/", "s3://".length) ? "" : "/"}`;
}

/** Whether a path names something that is there and is no regular file, such as a named pipe. */
export function isSpecialFile(path: string): boolean {
  return orNothing(() => fs.statSync(path))?.isFile() === false;
}

/** Whether a name has any of the characters that make a pattern. */
export function isGlob(name: string): boolean {
  return /[*?]|\[.+\]|\{.*(,|\.\.).*\}/.test(name) && !/^[a-z][a-z\d+.-]+:\/\//i.test(name);
}

/** Whether an input stands for any number of files: a list, a folder, an archive, a prefix, or a glob that is no file's own name. */
export function namesMany(input: unknown): boolean {
  if (Array.isArray(input)) return true;
  const path = pathOf(input);
  if (path === undefined) return bucketAddressOf(input)?.endsWith("/") ?? false;
  const stats = orNothing(() => fs.statSync(systemPath(path)));
  if (!stats) return path === input && isGlob(path) && !memberPathOf(path);
  return stats.isDirectory() || (stats.isFile() && isArchive(path));
}

/** The http(s) address that a string or a URL is; `undefined` for anything else. */
export function urlOf(place: unknown): URL | undefined {
  if (!(typeof place === "string" || place instanceof URL) || !/^https?:\/\//i.test(String(place))) return undefined;
  if (!URL.canParse(String(place))) throw invalid("Cannot open the URL: it is not valid");
  return new URL(place);
}

/** Opens an input's content, decompressing it if its first bytes say so. A stream ends at `interrupt`. */
export async function openSource(
  input: Input,
  options: RemoteOptions & { interrupt?: AbortSignal } = {},
): Promise<Source> {
  const opening = openStored(input, options);
  const stored = await (options.interrupt ? stoppable(opening, options.interrupt) : opening);
  return await openContent(stored, options.signal);
}

/** Opens an input's bytes as they are stored. */
export async function openStored(input: Input, options: RemoteOptions = {}): Promise<Source> {
  const url = urlOf(input);
  if (url) return await (await import("../http/http_source.ts")).openHttpSource(url, options);
  const address = bucketAddressOf(input);
  if (address) return await (await import("../s3/mod.ts")).openObject(address, options);
  const path = pathOf(input);
  const [, scheme] = /^([a-z][a-z\d+.-]+):\/\//i.exec(path ?? "") ?? [];
  if (scheme) throw new CaptureError("UNSUPPORTED", `Cannot open a ${scheme}:// address: use a presigned http(s) URL`);
  if (path !== undefined) {
    const member = memberPathOf(path);
    if (!member) return await openFileSource(path);
    return await (await import("../archives/archive.ts")).openMember(path, member, options.signal);
  }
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
