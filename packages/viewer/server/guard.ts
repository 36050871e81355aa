import { createHash, timingSafeEqual } from "node:crypto";
import type { IncomingMessage } from "node:http";

/** Whether a host name or address, as in a URL, can only mean this machine. */
export function isLoopback(host: string): boolean {
  return /^(localhost|127(\.(25[0-5]|2[0-4]\d|1\d\d|[1-9]?\d)){3}|\[::1\])$/i.test(host);
}

function digest(text: string): Uint8Array {
  return createHash("sha256").update(text).digest();
}

/** Why a request is refused, as a status and a sentence; `undefined` if it is the page's own. */
export function refusalOf(
  { method, headers }: IncomingMessage,
  tokens: { given: string; real: string },
): [number, string] | undefined {
  const { host = "", origin } = headers;
  // Any port will do, since a tunnel such as ssh -L changes it. A name that another site controls will not.
  if (!isLoopback(host.replace(/:\d+$/, ""))) return [403, "The viewer answers only to a loopback address"];
  const isEmbedded = /-site$/.test(String(headers["sec-fetch-site"])) && headers["sec-fetch-dest"] !== "document";
  if ((origin !== undefined && origin !== `http://${host}`) || isEmbedded) {
    return [403, "The viewer answers only its own page"];
  }
  if (!timingSafeEqual(digest(tokens.given), digest(tokens.real))) {
    return [
      403,
      'Open the whole address that "capseek view" printed: its token is missing, or is that of an earlier run',
    ];
  }
  return method === "GET" ? undefined : [405, "The viewer only reads"];
}
