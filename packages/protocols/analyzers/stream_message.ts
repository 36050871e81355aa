import { findDnsInStream, readDnsInStream } from "./dns.ts";
import { mayStartRequest, readFraming, readHttp } from "./http.ts";
import type { Message } from "./message.ts";
import { readPreamble } from "./preamble.ts";
import { readTls } from "./tls.ts";

/** Whether a message may start with these bytes, of which there is at least one. It is quick to say no. */
export function mayStartMessage(bytes: Uint8Array, at: number, end: number): boolean {
  const first = bytes[at]!;
  if (first === 22 || first === 20) return at + 1 === end || bytes[at + 1] === 3;
  if (first === 13) return readPreamble(bytes, at, end) !== undefined;
  return first >= 0x41 && first <= 0x5a && mayStartRequest(bytes, at, end);
}

function readByContent(bytes: Uint8Array, at: number, end: number): Message | undefined {
  if (!mayStartMessage(bytes, at, end)) return undefined;
  return readPreamble(bytes, at, end) ?? (bytes[at]! < 0x41 ? readTls(bytes, at, end) : readHttp(bytes, at, end));
}

/** The message that starts at `at` in a TCP stream. TLS and HTTP are known by their content, even on the port of DNS. */
export function readStreamMessage(
  bytes: Uint8Array,
  at: number,
  end: number,
  hasDnsPort: boolean,
): Message | undefined {
  return readByContent(bytes, at, end) ?? (hasDnsPort ? findDnsInStream(bytes, at, end) : undefined);
}

/** The same where a message is due: at the start of the stream, or after the `previous` one. */
export function readNextMessage(
  bytes: Uint8Array,
  at: number,
  end: number,
  { previous, hasDnsPort }: { previous: Message | undefined; hasDnsPort: boolean },
): Message | undefined {
  const kind = previous?.kind ?? "dns";
  return (kind === "http" ? readFraming(bytes, at, end, previous!.isChunked === true) : undefined) ??
    readByContent(bytes, at, end) ?? (hasDnsPort && kind === "dns" ? readDnsInStream(bytes, at, end) : undefined);
}
