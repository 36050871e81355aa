import { CaptureError, concat, type ErrorCode } from "@capseek/codec";
import { retryDelayMs } from "../http/headers.ts";
import type { RemoteOptions } from "../http/http_source.ts";
import { PASSING_STATUSES, type Reply, Requester, TransientError } from "../http/request.ts";
import { sleep } from "../system/event_loop.ts";
import { type Address, parseAddress, requestUrl } from "./address.ts";
import { readSettings, REGION, type Settings } from "./settings.ts";
import { textOf } from "./xml.ts";

/** One request. A `key` is asked for in place of the requester's own. */
export interface Call {
  readonly method?: "GET" | "PUT" | "DELETE";
  readonly key?: string;
  readonly query?: Record<string, string>;
  readonly headers?: Record<string, string>;
  readonly body?: Uint8Array;
}

/** S3 asks for less while it spreads a busy prefix over more servers, which takes longer than other faults last. */
const SLOW_DOWNS = 8;
const ERROR_BYTES = 16_384;

/** The server's own text is never shown, since it may quote the signed request with its token. */
const PROBLEMS: Record<string, [ErrorCode, string]> = {
  NoSuchBucket: ["NOT_FOUND", "there is no such bucket"],
  NoSuchKey: ["NOT_FOUND", "there is no such object; the address of a prefix ends in /, and takes no glob"],
  InvalidObjectState: ["UNAVAILABLE", "it is archived, and has to be restored before it can be read"],
  InvalidAccessKeyId: ["ACCESS_DENIED", "the server does not know the access key"],
  SignatureDoesNotMatch: ["ACCESS_DENIED", "the secret key is wrong"],
  ExpiredToken: ["ACCESS_DENIED", "the temporary credentials have expired"],
  InvalidToken: ["ACCESS_DENIED", "the session token is not valid"],
  RequestTimeTooSkewed: ["ACCESS_DENIED", "this machine's clock is too far from the server's"],
  PermanentRedirect: ["IO", "the bucket is at another endpoint or in another region; set AWS_REGION"],
  AuthorizationHeaderMalformed: ["ACCESS_DENIED", "the server refuses the signature's region; set AWS_REGION"],
};

/** The regions that buckets have turned out to be in, by endpoint and bucket. */
const regions = new Map<string, string>();
const signingKeys = new Map<string, ArrayBuffer>();

/** Makes signed requests about one object or prefix. */
export class SignedRequester extends Requester {
  readonly address: Address;
  /** Where it is, without a signature. */
  readonly url: URL;
  readonly #settings: Settings;
  readonly #options: RemoteOptions;

  constructor(name: string, options: RemoteOptions) {
    const [address, settings] = [parseAddress(name), readSettings()];
    const url = requestUrl(address, settings);
    super(url, options.http ?? {}, options.signal, name);
    this.address = address;
    this.url = url;
    this.#settings = settings;
    this.#options = options;
  }

  override get(headers: Record<string, string>): Promise<Reply> {
    return this.#call({ headers });
  }

  /** The whole body of the answer to a call, which is repeated after a transient error. */
  exchange(call: Call): Promise<Uint8Array> {
    return this.retrying(async () => await bodyOf(await this.#call(call)));
  }

  async #call(call: Call): Promise<Reply> {
    const { bucket, key } = this.address;
    const { credentials, endpoint } = this.#settings;
    const known = `${endpoint} ${bucket}`;
    for (let slowDowns = 0, moves = 0;;) {
      const region = regions.get(known) ?? this.#settings.region;
      const url = requestUrl({ bucket, key: call.key ?? key }, { ...this.#settings, region }, call.query);
      const { method = "GET", body } = call;
      let headers = new Headers({ ...this.#options.http?.headers, ...call.headers });
      if (credentials) {
        const { AwsV4Signer } = await import("aws4fetch");
        const request = { method, url: url.href, headers, service: "s3", region, cache: signingKeys };
        ({ headers } = await new AwsV4Signer({ ...credentials, ...request }).sign());
      }
      headers.set("accept-encoding", "identity");
      const reply = await this.send(url, { method, headers, body: body as Uint8Array<ArrayBuffer> | undefined });
      const { status } = reply;
      if (status < 300 || (call.headers?.range && (status === 412 || status === 416))) return reply;
      const text = new TextDecoder().decode(await bodyOf(reply, ERROR_BYTES));
      const code = textOf(text, "Code")?.match(/^\w{1,64}$/)?.[0];
      // A redirect's Location is never followed, so that credentials go to the endpoint alone.
      const actual = reply.headers.get("x-amz-bucket-region") ?? textOf(text, "Region") ?? region;
      if (status <= 400 && actual !== region && REGION.test(actual) && moves++ === 0) regions.set(known, actual);
      else if (code === "SlowDown" && slowDowns < (this.#options.http?.retries ?? SLOW_DOWNS)) {
        // The random part keeps overlapping requests from all coming back at once.
        await sleep(
          Math.max(retryDelayMs(reply), 100 * 2 ** Math.min(slowDowns++, 7) * (0.5 + Math.random())),
          this.signal,
        );
      } else throw this.#failure(call, reply, code);
    }
  }

  #failure({ method = "GET", query }: Call, reply: Reply, code: string | undefined): Error {
    const { status } = reply;
    const answer = `the server answered ${status}${code ? ` ${code}` : ""}`;
    const isPassing = PASSING_STATUSES.includes(status) || status === 409 || code === "RequestTimeout";
    if (isPassing && code !== "SlowDown") return new TransientError(answer, retryDelayMs(reply));
    const unsigned = this.#settings.credentials
      ? ""
      : ", and there are no credentials in AWS_* or the credentials file";
    const [kind, problem] = PROBLEMS[code ?? ""] ??
      (status === 401 || status === 403
        ? ["ACCESS_DENIED", answer + unsigned]
        : [status === 404 ? "NOT_FOUND" : "IO", code === "SlowDown" ? `${answer} again and again` : answer]);
    const action = query?.["list-type"] ? "list" : { GET: "fetch", PUT: "write", DELETE: "delete" }[method];
    return new CaptureError(kind, `Cannot ${action} ${this.name}: ${problem}`);
  }
}

async function bodyOf(reply: Reply, limit = Infinity): Promise<Uint8Array> {
  const pieces: Uint8Array[] = [];
  try {
    for (let length = 0, piece; length < limit && (piece = await reply.next()); length += piece.length) {
      pieces.push(piece);
    }
  } finally {
    reply.close();
  }
  return concat(pieces);
}
