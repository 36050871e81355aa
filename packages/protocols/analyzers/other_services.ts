// deno-lint-ignore-file no-control-regex
// The protocols that are recognized for a connection's `service`, but have no names to read.
import type { Analyzer } from "./analyzer.ts";
import { type Message, NO_NAMES, startsWith } from "./message.ts";

/** An opening is recognized by no more bytes than these. */
const PROBED_BYTES = 96;

/** A protocol that is known by how one side opens, and that TLS may follow. The pattern sees a character for each byte. */
function opening(service: string, firstBytes: string, pattern: RegExp): Analyzer {
  const probe = (bytes: Uint8Array, at: number, end: number): boolean =>
    pattern.test(String.fromCharCode(...bytes.subarray(at, Math.min(end, at + PROBED_BYTES))));
  return { service, firstBytes, probe };
}

/** A protocol with a signature at `offset`, behind which its sender has nothing that can be read. */
function opaque(service: string, firstBytes: string, offset: number, ...signatures: string[]): Analyzer {
  const rest: Message = { service, names: NO_NAMES, end: Infinity, isFraming: true };
  function readStream(bytes: Uint8Array, at: number, end: number): Message | undefined {
    for (const signature of signatures) if (startsWith(bytes, at + offset, end, signature)) return rest;
  }
  return { service, firstBytes, readStream };
}

export const OTHER_SERVICES: readonly Analyzer[] = [
  opaque("ssh", "S", 0, "SSH-2.0-", "SSH-1.99-", "SSH-1.5-"),
  opaque("smb", "\0", 4, "\xffSMB", "\xfeSMB", "\xfdSMB"),
  opaque("http2", "P", 0, "PRI * HTTP/2.0\r\n"),
  opaque("bittorrent", "\x13", 1, "BitTorrent protocol"),
  // Mail and FTP servers greet alike. Unless the greeting names its protocol, the client's first command tells.
  opening("smtp", "2EHeh", /^(220[ -].*\bE?SMTP\b|(EHLO|HELO|ehlo|helo)[ \r])/),
  opening("ftp", "2UAFSO", /^(220[ -].*FTP|(USER \S+|AUTH (TLS|SSL)|FEAT|SYST|OPTS UTF8 \w+)\r\n)/),
  opening("pop3", "+", /^\+OK [ -~]/),
  opening("imap", "*", /^\* (OK|PREAUTH) /),
  opening("redis", "*", /^\*\d+\r\n\$\d+\r\n[a-z]/i),
  opening("rdp", "\x03", /^\x03\0...\xe0\0\0..\0(Cookie: msts|\x01.\x08\0|$)/s),
  opening("vnc", "R", /^RFB \d{3}\.\d{3}\n/),
  opening("postgresql", "\0", /^\0\0(\0\x08\x04\xd2\x16[/0]|..\0\x03\0.[a-z_]+\0)/s),
  opening("mqtt", "\x10", /^\x10.{1,4}\0(\x04MQTT|\x06MQIsdp)/s),
];
