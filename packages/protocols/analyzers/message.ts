/** The protocol that a name was read from. */
export type NameKind = "dns" | "tls" | "quic" | "http";

/** What the bytes at one place in a stream have proved to be. */
export interface Message {
  readonly kind: NameKind;
  /** The names that it asks for. */
  readonly names: readonly string[];
  /** The owners and aliases of a DNS message's answers. */
  readonly answers?: readonly string[];
  /** Where it ends, which may be beyond the bytes that were given; `undefined` if more of them are needed. */
  readonly end: number | undefined;
  /** How long a body follows it. */
  readonly bodyLength?: number;
  /** Whether a chunk of an HTTP body follows that. */
  readonly isChunked?: boolean;
  /** Whether it is only what HTTP puts between the parts that count: a chunk's size, or a line break. */
  readonly isFraming?: boolean;
  /** For one that needs more bytes: too little has been seen to say that it is such a message at all. */
  readonly isUncertain?: boolean;
}

const strict = new TextDecoder("utf-8", { fatal: true, ignoreBOM: true });

/** A byte as a zone file spells it. */
function escaped(byte: number): string {
  return `\\${String(byte).padStart(3, "0")}`;
}

/** By a byte's value, its lower case if it is one that nearly all names consist of, and otherwise 0. */
const USUAL = Uint8Array.from(
  { length: 256 },
  (_, byte) => /[\w-]/.test(String.fromCharCode(byte)) ? String.fromCharCode(byte).toLowerCase().charCodeAt(0) : 0,
);

export const DOT = 0x2e;

/** Adds bytes to the characters of a name, and returns whether all are usual ones. Joining strings takes far longer. */
export function addUsual(codes: number[], bytes: Uint8Array, from: number, to: number, hasDots: boolean): boolean {
  for (let at = from; at < to; at++) {
    const code = hasDots && bytes[at] === DOT ? DOT : USUAL[bytes[at]!]!;
    if (code === 0) return false;
    codes.push(code);
  }
  return true;
}

/**
 * Bytes from the wire as a name in lower case. What is neither printable ASCII nor a letter in UTF-8 is spelled as in a
 * zone file, and so is a dot within a DNS label. The result can therefore do nothing to a terminal, and is one line.
 */
export function nameText(bytes: Uint8Array, from: number, to: number, isLabel = false): string {
  let text = "", isAscii = true;
  for (let at = from; at < to; at++) {
    const byte = bytes[at]!;
    isAscii &&= byte < 0x80;
    const isPlain = byte >= 0x20 && byte < 0x7f && byte !== 0x5c && !(isLabel && byte === 0x2e);
    text += isPlain ? String.fromCharCode(byte >= 0x41 && byte <= 0x5a ? byte | 0x20 : byte) : escaped(byte);
  }
  if (isAscii) return text;
  try {
    const spell = (unsafe: string): string => Array.from(new TextEncoder().encode(unsafe), escaped).join("");
    const decoded = strict.decode(bytes.subarray(from, to)).toLowerCase().normalize("NFC");
    return decoded.replace(isLabel ? /[\p{C}\p{Zl}\p{Zp}\\.]/gu : /[\p{C}\p{Zl}\p{Zp}\\]/gu, spell);
  } catch {
    return text;
  }
}

/** No host name is longer, so of a longer field only the end is read, which has the domain. */
const LONGEST_HOST = 1024;

/** The most bytes that a name can take once it is spelled out, which is four for each at worst. */
export const LONGEST_NAME_BYTES = 4 * LONGEST_HOST;

/** The name in `HOST` or `HOST:PORT`, without brackets or a final dot, as a list that is empty if there is none. */
export function hostNames(bytes: Uint8Array, from: number, to: number): string[] {
  const codes: number[] = [], isPlain = to > from && to - from <= LONGEST_HOST && bytes[to - 1] !== DOT;
  if (isPlain && addUsual(codes, bytes, from, to, true)) return [String.fromCharCode(...codes)];
  const text = nameText(bytes, Math.max(from, to - LONGEST_HOST), to).trim();
  const name = /^\[(.*)\](?::\d*)?$/.exec(text)?.[1] ?? text.replace(/^([^:]*):\d*$/, "$1").replace(/\.$/, "");
  return name === "" ? [] : [name];
}

/** The names without repeats. */
export function distinct(names: string[]): string[] {
  return names.length < 2 ? names : [...new Set(names)];
}
