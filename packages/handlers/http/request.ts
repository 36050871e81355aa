import { CaptureError, type ErrorCode, invalid, messageOf } from "@capseek/codec";
import { sleep, startTimer } from "../system/event_loop.ts";
import { fetchStored, type Outgoing } from "./fetch_stored.ts";
import { basicCredentials, type Head, isWhole, retryDelayMs } from "./headers.ts";

/** Settings for a capture at an http(s) URL or in a bucket. */
export interface HttpOptions {
  /** Sent with every request to the URL's own origin, and not after a redirect to another. */
  readonly headers?: Readonly<Record<string, string>>;
  /** How often a request is repeated after a transient error, while no bytes arrive. The default is 4. */
  readonly retries?: number;
  /** How long the server may be silent. The default is 30 000, and `Infinity` sets no limit. */
  readonly timeoutMs?: number;
}

const MAX_REDIRECTS = 10;
const FIRST_DELAY_MS = 100;
const LONGEST_DELAY_MS = 10_000;
const REDIRECT_STATUSES = [300, 301, 302, 303, 307, 308];
/** What a server says of a range, or of the condition that came with it. */
const RANGE_STATUSES = [206, 412, 416];
export const PASSING_STATUSES = [408, 425, 429, 500, 502, 503, 504];
const STATUS_CODES: Record<number, ErrorCode> = {
  401: "ACCESS_DENIED",
  403: "ACCESS_DENIED",
  404: "NOT_FOUND",
  410: "NOT_FOUND",
};

/** A URL as it may be shown and stored: a query string or a password is often a secret. */
export function publicName(url: URL): string {
  return url.origin + url.pathname;
}

/** A failure that is worth another try. */
export class TransientError extends Error {
  readonly delayMs: number;

  constructor(message: string, delayMs = 0) {
    super(message);
    this.delayMs = delayMs;
  }
}

/** A response whose body has not been read. */
export interface Reply extends Head {
  /** The next piece of the body, or `undefined` at its end. */
  next(): Promise<Uint8Array | undefined>;
  close(): void;
}

/** Makes GET requests to one URL. */
export class Requester {
  readonly name: string;
  readonly #url: URL;
  readonly #headers: Headers;
  readonly #options: HttpOptions;
  readonly #closing = new AbortController();
  protected readonly signal: AbortSignal;

  constructor(url: URL, options: HttpOptions, signal?: AbortSignal, name: string = publicName(url)) {
    this.name = name;
    if (!((options.timeoutMs ?? 1) > 0)) {
      throw invalid(`Cannot fetch ${this.name}: timeoutMs is ${options.timeoutMs}, and must be above 0`);
    }
    this.#options = options;
    this.signal = signal ? AbortSignal.any([signal, this.#closing.signal]) : this.#closing.signal;
    this.#url = new URL(url);
    this.#url.username = this.#url.password = "";
    try {
      this.#headers = new Headers(options.headers);
      const credentials = basicCredentials(url);
      if (credentials && !this.#headers.has("authorization")) this.#headers.set("authorization", credentials);
    } catch {
      throw invalid(`Cannot fetch ${this.name}: a header's name or value is not valid`);
    }
  }

  /** Runs `attempt`, and again after each transient error, a bounded number of times since `progress` last rose. */
  async retrying<Result>(attempt: () => Promise<Result>, progress: () => number = () => 0): Promise<Result> {
    const { retries = 4 } = this.#options;
    for (let tries = 1;; tries++) {
      const before = progress();
      try {
        return await attempt();
      } catch (error) {
        if (!(error instanceof TransientError)) throw error;
        if (progress() > before) tries = 1;
        if (!(tries <= retries)) {
          throw new CaptureError("IO", `Cannot fetch ${this.name} after ${tries} attempts: ${error.message}`);
        }
        const backoffMs = Math.min(LONGEST_DELAY_MS, FIRST_DELAY_MS * 2 ** (tries - 1));
        await sleep(Math.max(error.delayMs, backoffMs), this.signal);
      }
    }
  }

  /** One request, following redirects. Throws unless the answer is the file, or a verdict on the range asked for. */
  async get(own: Record<string, string>): Promise<Reply> {
    let url = this.#url;
    for (let redirects = 0;; redirects++) {
      const headers = new Headers(url.origin === this.#url.origin ? this.#headers : {});
      for (const [name, value] of Object.entries({ ...own, "accept-encoding": "identity" })) headers.set(name, value);
      const reply = await this.send(url, { headers });
      const { status } = reply;
      if (isWhole(reply) || (own.range && RANGE_STATUSES.includes(status))) return reply;
      reply.close();
      const location = REDIRECT_STATUSES.includes(status) ? reply.headers.get("location") : null;
      if (location !== null && redirects < MAX_REDIRECTS && URL.canParse(location, url.href)) {
        url = new URL(location, url);
        // `fetch` would refuse these, and quote them in its error.
        url.username = url.password = "";
        if (/^https?:$/.test(url.protocol)) {
          if (reply.headers.has("retry-after")) await sleep(retryDelayMs(reply), this.signal);
          continue;
        }
      }
      const problem = `the server answered ${status}`;
      if (PASSING_STATUSES.includes(status)) throw new TransientError(problem, retryDelayMs(reply));
      throw new CaptureError(STATUS_CODES[status] ?? "IO", `Cannot fetch ${this.name}: ${problem}`);
    }
  }

  close(): void {
    this.#closing.abort(new CaptureError("CLOSED", `Cannot fetch ${this.name}: it is closed`));
  }

  protected async send(url: URL, request: Outgoing): Promise<Reply> {
    const { timeoutMs = 30_000 } = this.#options;
    const controller = new AbortController();
    const watched = async <Result>(work: () => Promise<Result>): Promise<Result> => {
      const abort = (): void => controller.abort();
      const cancelTimer = startTimer(timeoutMs, abort);
      this.signal.addEventListener("abort", abort);
      try {
        this.signal.throwIfAborted();
        return await work();
      } catch (error) {
        this.signal.throwIfAborted();
        throw controller.signal.aborted ? new TransientError(`no answer in ${timeoutMs} ms`) : this.#failure(error);
      } finally {
        cancelTimer();
        this.signal.removeEventListener("abort", abort);
      }
    };
    const response = await watched(() => fetchStored(url, request, controller.signal));
    const reader = response.body?.getReader();
    return {
      status: response.status,
      headers: response.headers,
      next: () => watched(async () => (await reader?.read())?.value),
      close: () => void reader?.cancel().catch(() => {}),
    };
  }

  /** The runtime's own error quotes the whole URL, so only its cleaned text is kept, and not as a cause. */
  #failure(error: unknown): Error {
    const cause = error instanceof Error && error.cause !== undefined ? error.cause : error;
    const message = messageOf(cause).replace(/\?\S*?(?=\)?:?(\s|$))/g, "");
    if (!(error instanceof Error && error.name === "NotCapable")) return new TransientError(message);
    return new CaptureError("ACCESS_DENIED", `Cannot fetch ${this.name}: ${message}`);
  }
}
