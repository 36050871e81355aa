import type { Analyzer, DatagramContext, StreamContext } from "./analyzer.ts";
import { DNS } from "./dns.ts";
import { HTTP } from "./http.ts";
import type { Message } from "./message.ts";
import { OTHER_SERVICES } from "./other_services.ts";
import { PREAMBLE } from "./preamble.ts";
import { QUIC } from "./quic.ts";
import { SOCKS } from "./socks.ts";
import { TDS } from "./tds.ts";
import { TLS } from "./tls.ts";

/** Every protocol. The first that is certain of some bytes gets them, so DNS, which is lenient on its ports, is last. */
export const ANALYZERS: readonly Analyzer[] = [PREAMBLE, TLS, QUIC, SOCKS, TDS, ...OTHER_SERVICES, HTTP, DNS];

/** For each value of a first byte, the analyzers that have a function and may want that byte. */
function byFirstByte(method: keyof Analyzer): Analyzer[][] {
  const able = ANALYZERS.filter((analyzer) => analyzer[method]);
  return Array.from(
    { length: 256 },
    (_, byte) => able.filter(({ firstBytes }) => firstBytes?.includes(String.fromCharCode(byte)) !== false),
  );
}

const STREAM_READERS = byFirstByte("readStream");
const DATAGRAM_READERS = ANALYZERS.filter((analyzer) => analyzer.readDatagram);
let probes: Analyzer[][] | undefined;

/** The message of any protocol that starts at `at` in a TCP stream. */
export function readStream(bytes: Uint8Array, at: number, end: number, context: StreamContext): Message | undefined {
  let guess: Message | undefined;
  const readers = STREAM_READERS[bytes[at]!]!;
  for (let index = 0; index < readers.length; index++) {
    const message = readers[index]!.readStream!(bytes, at, end, context);
    if (message && !message.isUncertain) return message;
    guess ??= message;
  }
  return guess;
}

/** The message of any protocol in a UDP payload, of which nothing may have been captured. */
export function readDatagram(
  bytes: Uint8Array,
  at: number,
  end: number,
  context: DatagramContext,
): Message | undefined {
  let guess: Message | undefined;
  for (const analyzer of DATAGRAM_READERS) {
    const message = analyzer.readDatagram!(bytes, at, end, context);
    if (message && !message.isUncertain) return message;
    guess ??= message;
  }
  return guess;
}

/** The service that a side's first bytes show, among those that are only probed for. */
export function probe(bytes: Uint8Array, at: number, end: number): string | undefined {
  for (const analyzer of (probes ??= byFirstByte("probe"))[bytes[at]!]!) {
    if (analyzer.probe!(bytes, at, end)) return analyzer.service;
  }
}
