import type { IncomingMessage } from "node:http";
import { isCompressed } from "./headers.ts";

/** What is sent. */
export interface Outgoing {
  readonly method?: string;
  readonly headers: Headers;
  readonly body?: Uint8Array<ArrayBuffer>;
}

/** The origins that have answered Node with a compressed body. */
const compressing = new Set<string>();

/**
 * A `fetch` that follows no redirect, and leaves a file with `Content-Encoding: gzip` as it is stored, since ranges and
 * sizes count those bytes. Deno's does so when it asks for `identity`. Node's always unpacks, even a part of a file.
 */
export async function fetchStored(url: URL, request: Outgoing, signal: AbortSignal): Promise<Response> {
  const isGet = (request.method ?? "GET") === "GET";
  if (!isGet || !compressing.has(url.origin)) {
    const response = await fetch(url, { ...request, redirect: "manual", signal });
    if ("Deno" in globalThis || !isGet || !response.ok || !isCompressed(response)) return response;
    response.body?.cancel().catch(() => {});
    compressing.add(url.origin);
  }
  const { get } = await (url.protocol === "https:" ? import("node:https") : import("node:http"));
  const { Readable } = await import("node:stream");
  const answer = await new Promise<IncomingMessage>((resolve, reject) => {
    get(url, { headers: Object.fromEntries(request.headers), signal }, resolve).on("error", reject);
  });
  const headers = Object.entries(answer.headers).map(([name, value]): [string, string] => [name, String(value)]);
  const status = answer.statusCode!;
  if ([204, 205, 304].includes(status)) return answer.resume(), new Response(null, { status, headers });
  return new Response(Readable.toWeb(answer) as ReadableStream<Uint8Array>, { status, headers });
}
