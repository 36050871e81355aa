import { readDnsInStream } from "./dns.ts";
import { mayStartRequest, readHttp } from "./http.ts";
import type { Message } from "./message.ts";
import { readTls } from "./tls.ts";

/** Whether a message may start with these bytes, of which there is at least one. It is quick to say no. */
export function mayStartMessage(bytes: Uint8Array, at: number, end: number): boolean {
  const first = bytes[at]!;
  if (first === 22 || first === 20) return at + 1 === end || bytes[at + 1] === 3;
  return first >= 0x41 && first <= 0x5a && mayStartRequest(bytes, at, end);
}

/** The message that starts at `at` in a TCP stream. TLS and HTTP are known by their content, even on the port of DNS. */
export function readStreamMessage(
  bytes: Uint8Array,
  at: number,
  end: number,
  hasDnsPort: boolean,
): Message | undefined {
  const message = !mayStartMessage(bytes, at, end)
    ? undefined
    : bytes[at]! < 0x41
    ? readTls(bytes, at, end)
    : readHttp(bytes, at, end);
  return message ?? (hasDnsPort ? readDnsInStream(bytes, at, end) : undefined);
}
