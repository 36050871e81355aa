import { CaptureError, type WarningListener } from "@capseek/codec";
import { Queue } from "../queue.ts";
import type { Identity, Source } from "../source.ts";
import { StreamSource } from "../stream_source.ts";
import { type HttpOptions, PassingFailure, type Reply, Requester } from "./request.ts";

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
}

/** The range and total length that a 206 reply states. */
function rangeOf(reply: Reply): { from: number; to: number; size: number } | undefined {
  const [, from, last, size] = /^bytes (\d+)-(\d+)\/(\d+)$/.exec(reply.headers.get("content-range") ?? "") ?? [];
  // Offsets into an encoded body would not be offsets into the capture.
  const encoded = (reply.headers.get("content-encoding") ?? "identity") !== "identity";
  const usable = reply.status === 206 && size !== undefined && !encoded;
  return usable ? { from: Number(from), to: Number(last) + 1, size: Number(size) } : undefined;
}

function stampOf({ headers }: Reply): string {
  const [etag, modified] = [headers.get("etag"), headers.get("last-modified")];
  return etag ? `etag:${etag}` : modified ? `modified:${modified}` : "";
}

/** Opens a URL for reading through Range requests, or forwards only if the server ignores those. */
export async function openHttpSource(url: URL, options: RemoteOptions): Promise<Source> {
  const requester = new Requester(url, options.http ?? {}, options.signal);
  let reply = await requester.retrying(() => requester.get({ range: `bytes=0-${SMALL_BYTES - 1}` }));
  const range = rangeOf(reply);
  const modified = Date.parse(reply.headers.get("last-modified") ?? "") || undefined;
  if (range) {
    return new HttpSource(url, requester, { size: range.size, stamp: stampOf(reply), file: "", modified }, reply);
  }
  if (reply.status !== 200) {
    reply.close();
    reply = await requester.retrying(() => requester.get({}));
  }
  const { name } = requester;
  if (reply.headers.get("content-length") !== "0") {
    options.onWarning?.({
      code: "FORWARDS_ONLY",
      message: `${name} ignores Range requests, so it reads only forwards`,
    });
  }
  return new StreamSource(name, {
    next: () => reply.next(),
    close() {
      reply.close();
      requester.close();
    },
  });
}

/** One version of a remote file. Reading on from the last window, in either direction, doubles the next request. */
class HttpSource implements Source {
  readonly name: string;
  readonly url: URL;
  readonly seekable = true;
  readonly #requester: Requester;
  readonly #identity: Identity;
  readonly #queue = new Queue();
  /** The reply to the request that opened the file, until its body is used. */
  #opening: Reply | undefined;
  #ahead: Window | undefined;
  readonly #small: Window[] = [];

  constructor(url: URL, requester: Requester, identity: Identity, opening: Reply) {
    this.name = requester.name;
    this.url = url;
    this.#requester = requester;
    this.#identity = identity;
    this.#opening = opening;
  }

  read(buffer: Uint8Array, offset: number, atLeast: number = buffer.length): Promise<number> {
    return this.#queue.run(async () => {
      const { size } = this.#identity;
      if (this.#opening) await this.#fetch(0, Math.min(size, SMALL_BYTES));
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
    while (progress.filled < to - from) await this.#requester.retrying(() => this.#fill(window, progress));
    if (window.bytes.length > SMALL_BYTES) this.#ahead = window;
    else if (this.#small.unshift(window) > KEPT_SMALL_WINDOWS) this.#small.pop();
    return window;
  }

  async #fill(window: Window, progress: { filled: number }): Promise<void> {
    const { stamp, size } = this.#identity;
    const from = window.offset + progress.filled;
    const pin: Record<string, string> = stamp.startsWith('etag:"') ? { "if-match": stamp.slice(5) } : {};
    const opening = this.#opening;
    this.#opening = undefined;
    const reply = opening ?? await this.#requester.get({ ...pin, range: `bytes=${from}-${endOf(window) - 1}` });
    try {
      const range = rangeOf(reply);
      if (reply.status >= 400 || stampOf(reply) !== stamp || (range && range.size !== size)) {
        throw new CaptureError("CHANGED", `Cannot go on reading ${this.name}: it has changed on the server`, {
          offset: from,
        });
      }
      if (range?.from !== from || range.to <= from) throw new PassingFailure("the server answered with another range");
      const wanted = Math.min(window.bytes.length, range.to - window.offset);
      for (let piece; progress.filled < wanted && (piece = await reply.next());) {
        const used = piece.subarray(0, wanted - progress.filled);
        window.bytes.set(used, progress.filled);
        progress.filled += used.length;
      }
      if (progress.filled < wanted) throw new PassingFailure("the answer broke off");
      // Reading to the end of the body keeps the connection for the next request.
      await reply.next().catch(() => {});
    } finally {
      reply.close();
    }
  }
}

function endOf(window: Window): number {
  return window.offset + window.bytes.length;
}
