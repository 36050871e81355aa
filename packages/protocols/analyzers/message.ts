/** The protocol that a name was read from. */
export type NameKind = "dns" | "tls" | "quic" | "http" | "socks";

/** What a request says. */
export interface RequestHead {
  readonly name: string | undefined;
  readonly method?: string;
  readonly target?: string;
  readonly userAgent?: string;
  readonly ja4?: string;
  /** Whether it is more of the hello before it, or that hello again. */
  readonly isContinued?: boolean;
}

/** What a reply says. */
export interface ReplyHead {
  readonly status: string;
  readonly isError: boolean;
  /** The addresses and aliases in DNS's answer section. */
  readonly answers?: readonly string[];
}

/** What the head of an HTTP message says about its body. */
export interface BodyHead {
  declaredType?: string;
  filename?: string;
  /** In the order in which they were applied, without "chunked". */
  encodings?: string[];
  /** Whether it is only a range of a file's bytes. */
  isRange?: boolean;
}

/** The `bodyLength` of a body that ends with its connection. It is finite, so that JSON can hold it. */
export const UNTIL_CLOSE: number = 2 ** 52;

/** What the bytes at one place in a stream, or those of a datagram, have proved to be. */
export interface Message {
  /** Absent for a protocol that has no names. */
  readonly kind?: NameKind;
  /** The service that it proves, if that is not its kind; `null` if it proves none. */
  readonly service?: string | null;
  /** The names that it asks for. */
  readonly names: readonly string[];
  /** The owners and targets of a DNS message's records. */
  readonly answers?: readonly string[];
  /** The address that a request of SOCKS has in place of a name. */
  readonly address?: string;
  /**
   * Where it ends, which may be beyond the bytes that were given; infinity if its sender can have no more names; and
   * `undefined` if more bytes are needed.
   */
  readonly end: number | undefined;
  /** How long a body follows it, unless the receiver turns that down. */
  readonly bodyLength?: number;
  /** What must come right behind it, in its analyzer's own word. */
  readonly due?: string;
  /** Whether it is of a sort that never has a name, such as a chunk's size, a greeting or a response. */
  readonly isFraming?: boolean;
  /** Whether too little has been seen to say that it is such a message at all. */
  readonly isUncertain?: boolean;
  /** Whether it shows that the other side is a server whose bytes have no names. */
  readonly isToServer?: boolean;
  /** Whether it is of a version of its protocol that cannot be read. */
  readonly hasUnknownVersion?: boolean;
  /** Whether it is a part of a chunked body. */
  readonly isChunk?: boolean;
  /** With `readsDetails`: what it asks. A DNS message may have several questions, which its reply repeats. */
  readonly requests?: readonly RequestHead[];
  readonly reply?: ReplyHead;
  readonly bodyHead?: BodyHead;
  /** What DNS pairs a reply with its question by. */
  readonly id?: number;
}

export const NO_NAMES: readonly string[] = [];

/** Bytes that may yet become a message. */
export const UNCERTAIN: Message = { names: NO_NAMES, end: undefined, isUncertain: true };

/** Whether the bytes at `at` are the characters of `text`. */
export function startsWith(bytes: Uint8Array, at: number, end: number, text: string): boolean {
  if (at + text.length > end) return false;
  for (let index = 0; index < text.length; index++) if (bytes[at + index] !== text.charCodeAt(index)) return false;
  return true;
}

/** The big-endian number in two bytes. */
export function wordAt(bytes: Uint8Array, at: number): number {
  return bytes[at]! << 8 | bytes[at + 1]!;
}

const strict = new TextDecoder("utf-8", { fatal: true, ignoreBOM: true });

/** Stands where a text was cut, by the snap length or for being longer than a row can hold. */
export const CUT_MARK = "…";

/** Up to this length, ASCII is quicker copied than given to a decoder. */
const SHORT_TEXT = 96;

/** Bytes from the wire as text, of which at most `longest` are kept. What is not UTF-8 is read as Latin-1. */
export function wireText(bytes: Uint8Array, from: number, to: number, longest: number): string {
  if (to - from <= SHORT_TEXT) {
    const codes = new Array<number>(to - from);
    let bits = 0;
    for (let at = from; at < to; at++) bits |= codes[at - from] = bytes[at]!;
    if (bits < 0x80 && to - from <= longest) return String.fromCharCode(...codes);
  }
  const kept = bytes.subarray(from, Math.min(to, from + longest)), mark = to - from > longest ? CUT_MARK : "";
  try {
    return strict.decode(kept) + mark;
  } catch {
    return String.fromCharCode(...kept) + mark;
  }
}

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
