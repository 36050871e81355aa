import { CaptureError, type WarningListener } from "@capseek/codec";
import type { Identity } from "../source/identity.ts";
import { Queue } from "../system/queue.ts";
import type { Source } from "../source/source.ts";
import { StreamSource } from "../source/stream_source.ts";
import { findSize } from "./find_size.ts";
import { type Head, isSameVersion, isWhole, parseDate, rangeOf, sizeOf, stampOf } from "./headers.ts";
import { type HttpOptions, type Reply, Requester, TransientError } from "./request.ts";
import { readIfSmall } from "./small_body.ts";

/** The least that is asked for: more costs no more time. */
const SMALL_BYTES = 16_384;
const LARGEST_READ_AHEAD = 8 * 2 ** 20;
const KEPT_SMALL_WINDOWS = 16;

/** Bytes that have been fetched. */
interface Window {
  readonly offset: number;
  readonly bytes: Uint8Array;
}

/** What opening a URL takes. */
export interface RemoteOptions {
  readonly http?: HttpOptions;
  readonly signal?: AbortSignal;
  readonly onWarning?: WarningListener;
  /** How much the first request asks for, where it is known that more than the header will be read. */
  readonly firstBytes?: number;
}

/** Opens a URL for reading through Range requests, or forwards only if the server ignores those. */
export async function openHttpSource(url: URL, options: RemoteOptions): Promise<Source> {
  return await openThrough(new Requester(url, options.http ?? {}, options.signal), url, options);
}

/** The same with any kind of requester. */
export async function openThrough(requester: Requester, url: URL, options: RemoteOptions): Promise<Source> {
  const firstBytes = Math.max(SMALL_BYTES, options.firstBytes ?? 0);
  let [head, body] = await begin(requester, { range: `bytes=0-${firstBytes - 1}` });
  if (!isWhole(head) && !(body instanceof Uint8Array)) {
    const [reply, range] = [body, rangeOf(head)];
    let size: number | undefined;
    try {
      size = range && (range.size ?? await findSize(requester, range.to));
    } finally {
      if (size === undefined) reply.close();
    }
    if (size !== undefined) return new HttpSource(url, requester, { head, size, body, firstBytes });
    // A plain request gets an empty file, whose every range is refused, or else an error that names the status.
    [head, body] = await begin(requester, {});
  }
  if (body instanceof Uint8Array) return new HttpSource(url, requester, { head, size: body.length, body });
  const [{ name }, reply] = [requester, body];
  options.onWarning?.({ code: "FORWARDS_ONLY", message: `${name} ignores Range requests, so it reads only forwards` });
  return new StreamSource(name, {
    next: () => reply.next(),
    close() {
      reply.close();
      requester.close();
    },
  });
}

/** Makes a first request. A server that does serve ranges may still send a small file whole, which is then kept. */
function begin(requester: Requester, headers: Record<string, string>): Promise<[Head, Uint8Array | Reply]> {
  return requester.retrying(async () => {
    const reply = await requester.get(headers);
    const limit = /\bbytes\b/i.test(reply.headers.get("accept-ranges") ?? "") ? LARGEST_READ_AHEAD : SMALL_BYTES;
    return [reply, isWhole(reply) ? await readIfSmall(reply, limit) : reply];
  });
}

/** One version of a remote file. Reading on from the last window, in either direction, doubles the next request. */
class HttpSource implements Source {
  readonly name: string;
  readonly url: URL;
  readonly seekable = true;
  readonly #requester: Requester;
  readonly #identity: Identity;
  readonly #first: Head;
  /** The ETag that each request insists on. `If-Match` never matches a weak one. */
  #pin: string | undefined;
  readonly #queue = new Queue();
  /** The reply to the request that opened the file, until its body is used. */
  #opening: Reply | undefined;
  readonly #firstBytes: number;
  #ahead: Window | undefined;
  readonly #small: Window[] = [];

  constructor(
    url: URL,
    requester: Requester,
    { head, size, body, firstBytes }: { head: Head; size: number; body: Uint8Array | Reply; firstBytes?: number },
  ) {
    this.name = requester.name;
    this.url = url;
    this.#requester = requester;
    const modified = parseDate(head.headers.get("last-modified")) || undefined;
    this.#identity = { size, stamp: stampOf(head), file: "", modified };
    this.#first = head;
    this.#firstBytes = firstBytes ?? SMALL_BYTES;
    this.#pin = head.headers.get("etag")?.match(/^".*/)?.[0];
    if (body instanceof Uint8Array) this.#ahead = { offset: 0, bytes: body };
    else this.#opening = body;
  }

  read(buffer: Uint8Array, offset: number, atLeast: number = buffer.length): Promise<number> {
    return this.#queue.run(async () => {
      const { size } = this.#identity;
      if (this.#opening) await this.#fetch(0, Math.min(size, this.#firstBytes));
      const end = Math.min(size, offset + atLeast);
      if (offset >= end) return 0;
      const window = [this.#ahead, ...this.#small].find((it) => it && it.offset <= offset && end <= endOf(it)) ??
        await this.#fetch(...this.#plan(offset, Math.min(size, offset + buffer.length)));
      const bytes = window.bytes.subarray(offset - window.offset, offset - window.offset + buffer.length);
      buffer.set(bytes);
      return bytes.length;
    });
  }

  identity(): Identity {
    return this.#identity;
  }

  close(): void {
    this.#opening?.close();
    this.#requester.close();
  }

  #plan(from: number, to: number): [number, number] {
    const ahead = this.#ahead ?? this.#small[0];
    const length = Math.max(to - from, Math.min(LARGEST_READ_AHEAD, 2 * (ahead?.bytes.length ?? 0)));
    const { size } = this.#identity;
    if (ahead && from >= ahead.offset && from <= endOf(ahead)) return [from, Math.min(size, from + length)];
    if (ahead && to >= ahead.offset && to <= endOf(ahead)) return [Math.max(0, to - length), to];
    return [from, Math.min(size, Math.max(to, from + SMALL_BYTES))];
  }

  async #fetch(from: number, to: number): Promise<Window> {
    const window = { offset: from, bytes: new Uint8Array(to - from) };
    const progress = { filled: 0 };
    // A server may answer with less than was asked for, and a retry goes on where the body broke off.
    while (progress.filled < to - from) {
      await this.#requester.retrying(() => this.#fill(window, progress), () => progress.filled);
    }
    if (window.bytes.length > SMALL_BYTES) this.#ahead = window;
    else if (this.#small.unshift(window) > KEPT_SMALL_WINDOWS) this.#small.pop();
    return window;
  }

  async #fill(window: Window, progress: { filled: number }): Promise<void> {
    const { size } = this.#identity;
    const from = window.offset + progress.filled;
    const opening = this.#opening;
    this.#opening = undefined;
    const reply = opening ?? await this.#request(`bytes=${from}-${endOf(window) - 1}`);
    try {
      if (reply.status >= 400 || !isSameVersion(this.#first, reply) || (sizeOf(reply) ?? size) !== size) {
        throw this.#changed(from);
      }
      // An answer may start early, as the whole file does. That is worth reading through only for a short way.
      const range = rangeOf(reply);
      if (!range || range.from > from || range.to <= from || from - range.from > LARGEST_READ_AHEAD) {
        throw new TransientError("the server answered with another range");
      }
      const end = Math.min(endOf(window), range.to);
      let at = range.from;
      for (let piece; at < end && (piece = await reply.next()); at += piece.length) {
        const used = piece.subarray(Math.max(0, from - at), end - at);
        window.bytes.set(used, progress.filled);
        progress.filled += used.length;
      }
      if (at < end) throw new TransientError("the answer broke off");
      // Reading to the end of the body keeps the connection for the next request.
      at += (await reply.next().catch(() => {}))?.length ?? 0;
      if (isWhole(reply) && at > size) throw this.#changed(from);
    } finally {
      reply.close();
    }
  }

  async #request(range: string): Promise<Reply> {
    const reply = await this.#requester.get(this.#pin ? { "if-match": this.#pin, range } : { range });
    if (reply.status !== 412 || reply.headers.get("etag") !== `W/${this.#pin}`) return reply;
    // The ETag has only turned weak.
    reply.close();
    this.#pin = undefined;
    return await this.#requester.get({ range });
  }

  #changed(offset: number): CaptureError {
    return new CaptureError("CHANGED", `Cannot go on reading ${this.name}: it has changed on the server`, { offset });
  }
}

function endOf(window: Window): number {
  return window.offset + window.bytes.length;
}
