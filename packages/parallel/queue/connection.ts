import { Redis, type RedisOptions } from "ioredis";
import { CaptureError, InvalidSelection, messageOf } from "@capseek/codec";

/** A server that says nothing for this long is taken to be gone. */
const SILENCE_MS = 5000;

const RECONNECT_MS = 200;

/** Waiting does not cure these. Within a script, older servers word a missing permission in their own ways. */
const DENIED = /^(WRONGPASS|NOAUTH|NOPERM|DENIED)|ACL failure|user executing the script/;

/** The hash of a script and the line that failed, which Redis 6 puts before the cause, and later servers after it. */
const SCRIPT_PLACE = /Error running script .*@user_script: ?\d+: | script: (?:[\da-f]{40}|on @).*/s;

/** Whether an error is the server's own answer, rather than a lost connection. */
export function isReply(error: unknown): error is Error {
  return error instanceof Error && error.name === "ReplyError";
}

/** A Redis server, and the connections to it. Its `name` is for messages, and has no password. */
export class Server {
  readonly name: string;
  readonly database: number;
  readonly #options: RedisOptions;
  readonly #connections: Redis[] = [];
  #lastError: unknown;

  constructor(address: string) {
    // The address is not repeated, since a password could be anywhere in one that is mistyped.
    const refusal = new InvalidSelection(
      "Cannot use the queue's address: expected redis://HOST[:PORT][/DATABASE]; a user and a password go before the host, percent-encoded",
    );
    const url = URL.canParse(address) ? new URL(address) : undefined;
    if (!url?.hostname || !/^rediss?:$/.test(url.protocol) || !/^\/?\d*$/.test(url.pathname + url.search + url.hash)) {
      throw refusal;
    }
    this.database = Number(url.pathname.slice(1));
    this.name = `${url.protocol}//${url.host}${this.database === 0 ? "" : `/${this.database}`}`;
    try {
      this.#options = {
        host: url.hostname.replace(/^\[|\]$/g, ""),
        port: Number(url.port || 6379),
        db: this.database,
        username: decodeURIComponent(url.username) || undefined,
        password: decodeURIComponent(url.password) || undefined,
        tls: url.protocol === "rediss:" ? {} : undefined,
      };
    } catch {
      throw refusal;
    }
  }

  /**
   * A connection, which comes back by itself if it is lost. Meanwhile the commands of a `patient` one wait, and those
   * of any other fail.
   */
  async connect({ patient }: { patient: boolean }, signal: AbortSignal): Promise<Redis> {
    signal.throwIfAborted();
    const redis = new Redis({
      ...this.#options,
      ...patient
        ? { maxRetriesPerRequest: null }
        : { maxRetriesPerRequest: 0, enableOfflineQueue: false, commandTimeout: SILENCE_MS },
      retryStrategy: () => RECONNECT_MS,
      connectTimeout: SILENCE_MS,
      disconnectTimeout: 0,
    });
    this.#connections.push(redis);
    redis.on("error", (error) => this.#lastError = error).on("ready", () => this.#lastError = undefined);
    let timer: ReturnType<typeof setTimeout> | undefined;
    let onAbort = (): void => {};
    try {
      await new Promise((resolve, reject) => {
        timer = setTimeout(() => reject(new Error("it does not answer")), SILENCE_MS);
        signal.addEventListener("abort", onAbort = () => reject(signal.reason));
        redis.once("ready", resolve).once("error", reject);
      });
      return redis;
    } catch (error) {
      redis.disconnect();
      signal.throwIfAborted();
      throw this.failure("reach", error);
    } finally {
      clearTimeout(timer);
      signal.removeEventListener("abort", onAbort);
    }
  }

  /** The error for a command that failed. It has no `cause`, since the library's errors list the password sent. */
  failure(verb: string, error: unknown): CaptureError {
    const reason = messageOf(isReply(error) ? error : this.#lastError ?? error).replace(SCRIPT_PLACE, "") ||
      "the connection was refused";
    const code = DENIED.test(reason) ? "ACCESS_DENIED" : "UNAVAILABLE";
    const { password } = this.#options;
    // A server that does not know a command repeats its arguments.
    const told = password && /unknown command/.test(reason) ? reason.replace(/, with args.*/s, "") : reason;
    return new CaptureError(code, `Cannot ${verb} the queue at ${this.name}: ${told}`);
  }

  /** Connects anew, since after a failover the same address leads to another server. */
  reconnect(): void {
    for (const redis of this.#connections) if (redis.status === "ready") redis.disconnect(true);
  }

  disconnect(): void {
    for (const redis of this.#connections.splice(0)) redis.disconnect();
  }
}
