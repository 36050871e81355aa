// What the hellos and alerts of TLS say besides a name. JA4 is FoxIO's fingerprint of a client's hello.
import process from "node:process";
import { type ReplyHead, wordAt } from "./message.ts";

const [SERVER_NAME, SIGNATURE_ALGORITHMS, ALPN, SUPPORTED_VERSIONS] = [0, 13, 16, 43];

/** A hello's type and length are followed by a version and 32 random bytes, and then the session's ID. */
const [VERSION_AT, SESSION_AT] = [4, 38];

const VERSIONS: Readonly<Record<number, readonly [name: string, inJa4: string]>> = {
  0x0300: ["SSL 3.0", "s3"],
  0x0301: ["TLS 1.0", "10"],
  0x0302: ["TLS 1.1", "11"],
  0x0303: ["TLS 1.2", "12"],
  0x0304: ["TLS 1.3", "13"],
};

// deno-fmt-ignore
const ALERTS: Readonly<Record<number, string>> = {
  0: "close_notify", 10: "unexpected_message", 20: "bad_record_mac", 21: "decryption_failed", 22: "record_overflow",
  30: "decompression_failure", 40: "handshake_failure", 41: "no_certificate", 42: "bad_certificate",
  43: "unsupported_certificate", 44: "certificate_revoked", 45: "certificate_expired", 46: "certificate_unknown",
  47: "illegal_parameter", 48: "unknown_ca", 49: "access_denied", 50: "decode_error", 51: "decrypt_error",
  70: "protocol_version", 71: "insufficient_security", 80: "internal_error", 86: "inappropriate_fallback",
  90: "user_canceled", 100: "no_renegotiation", 109: "missing_extension", 110: "unsupported_extension",
  112: "unrecognized_name", 113: "bad_certificate_status_response", 115: "unknown_psk_identity",
  116: "certificate_required", 120: "no_application_protocol", 121: "ech_required",
};

/** A fatal alert, by its number. */
export function alertOf(code: number): ReplyHead {
  return { status: ALERTS[code] ?? `alert_${code}`, isError: true };
}

/** Where each extension's data starts and ends, for a list whose length stands at `at`. */
function extensionsOf(hello: Uint8Array, at: number): { type: number; from: number; to: number }[] {
  const extensions = [], end = Math.min(hello.length, 4 + wordAt(hello, 2));
  for (at += 2; at + 4 <= end; at += 4 + wordAt(hello, at + 2)) {
    extensions.push({ type: wordAt(hello, at), from: at + 4, to: Math.min(end, at + 4 + wordAt(hello, at + 2)) });
  }
  return extensions;
}

/** The version that a server's hello chooses. Of one that is cut before that, only "TLS" can be said. */
export function serverHelloOf(hello: Uint8Array): ReplyHead | undefined {
  if (hello.length < VERSION_AT + 2 || hello[1] !== 0 || hello[VERSION_AT] !== 3 && hello[VERSION_AT] !== 0x7f) {
    return undefined;
  }
  // The session's ID is followed by one cipher and one compression method.
  const extensions = hello.length > SESSION_AT ? extensionsOf(hello, SESSION_AT + 1 + hello[SESSION_AT]! + 3) : [];
  const chosen = extensions.find(({ type, from, to }) => type === SUPPORTED_VERSIONS && to === from + 2);
  const version = wordAt(hello, chosen?.from ?? VERSION_AT);
  // TLS 1.3 says 1.2 everywhere but in that extension. Its drafts have versions from 0x7f00.
  const isKnown = chosen !== undefined || version !== 0x0303 || hello.length >= 4 + wordAt(hello, 2);
  return { status: isKnown ? VERSIONS[version]?.[0] ?? "TLS 1.3" : "TLS", isError: false };
}

/** Clients put values such as 0x1a1a into their lists at random, to keep servers tolerant (RFC 8701). */
const isGrease = (value: number): boolean => (value & 0x0f0f) === 0x0a0a && value >> 8 === (value & 0xff);

function wordsIn(hello: Uint8Array, from: number, to: number): number[] {
  const words = [];
  for (let at = from; at + 2 <= Math.min(to, hello.length); at += 2) {
    if (!isGrease(wordAt(hello, at))) words.push(wordAt(hello, at));
  }
  return words;
}

const ascending = (words: number[]): number[] => words.sort((a, b) => a - b);
const countText = ({ length }: number[]): string => String(Math.min(99, length)).padStart(2, "0");

/** A network has few kinds of client, so the hashes of so many lists are remembered. */
const MOST_HASHES = 1024;
const hashes = new Map<string, string>();

function shortHash(words: number[], more: number[] = []): string {
  const key = String.fromCharCode(words.length, ...words, ...more);
  if (hashes.has(key)) return hashes.get(key)!;
  const hexList = (list: number[]): string => list.map((word) => word.toString(16).padStart(4, "0")).join();
  const text = hexList(words) + (more.length > 0 ? `_${hexList(more)}` : "");
  const hash = text === ""
    ? "0".repeat(12)
    : process.getBuiltinModule("node:crypto").hash("sha256", text, "hex").slice(0, 12);
  if (hashes.size === MOST_HASHES) hashes.clear();
  hashes.set(key, hash);
  return hash;
}

/** The first and the last character of a protocol's name, or of its hexadecimal form unless both are alphanumeric. */
function alpnText(name: Uint8Array): string {
  if (name.length === 0) return "00";
  const ends = String.fromCharCode(name[0]!, name.at(-1)!);
  return /^[a-z\d]+$/i.test(ends) ? ends : (name[0]! >> 4).toString(16) + (name.at(-1)! & 15).toString(16);
}

/** The JA4 of a whole client hello, which went over TCP ("t") or QUIC ("q"). */
export function ja4Of(hello: Uint8Array, transport: "t" | "q"): string {
  const ciphersAt = SESSION_AT + 1 + hello[SESSION_AT]! + 2, ciphersEnd = ciphersAt + wordAt(hello, ciphersAt - 2);
  const ciphers = wordsIn(hello, ciphersAt, ciphersEnd),
    extensions = extensionsOf(hello, ciphersEnd + 1 + hello[ciphersEnd]!);
  const types = extensions.map(({ type }) => type).filter((type) => !isGrease(type));
  const listIn = (type: number, lengthBytes: number): number[] => {
    const extension = extensions.find((it) => it.type === type);
    return extension ? wordsIn(hello, extension.from + lengthBytes, extension.to) : [];
  };
  const version = Math.max(0, ...listIn(SUPPORTED_VERSIONS, 1)) || wordAt(hello, VERSION_AT);
  // The list's length is followed by that of its first name.
  const alpn = extensions.find(({ type, from, to }) => type === ALPN && from + 3 <= to);
  const protocol = alpn
    ? hello.subarray(alpn.from + 3, Math.min(alpn.to, alpn.from + 3 + hello[alpn.from + 2]!))
    : hello.subarray(0, 0);
  const others = ascending(types.filter((type) => type !== SERVER_NAME && type !== ALPN));
  return [
    transport + (VERSIONS[version]?.[1] ?? "00") + (types.includes(SERVER_NAME) ? "d" : "i") + countText(ciphers) +
    countText(types) + alpnText(protocol),
    shortHash(ascending(ciphers)),
    shortHash(others, listIn(SIGNATURE_ALGORITHMS, 2)),
  ].join("_");
}
