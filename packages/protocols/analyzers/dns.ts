// DNS, mDNS and LLMNR. The name of a message that is cut short must still be read, which DNS libraries refuse to do.
import { addUsual, distinct, DOT, type Message, nameText } from "./message.ts";

const HEADER_BYTES = 12;
const LONGEST_NAME = 255;
const [CNAME, DNAME] = [5, 39];

/** Whether a key's ports are those of DNS, mDNS or LLMNR. */
export function hasDnsPort(ports: number): boolean {
  const first = ports >>> 16, second = ports & 0xffff;
  return first === 53 || second === 53 || first === 5353 || second === 5353 || first === 5355 || second === 5355;
}

/** What reading a message ends with if it is none, and if its bytes end. */
const [INVALID, SHORT] = [-1, -2];

/** Reads the names of one message. */
class NameCursor {
  /** The name that was read last; empty for the root. */
  name = "";
  readonly #bytes: Uint8Array;
  readonly #start: number;
  readonly #end: number;

  constructor(bytes: Uint8Array, start: number, end: number) {
    this.#bytes = bytes;
    this.#start = start;
    this.#end = end;
  }

  /** Reads the name at `at`, and returns where it ends. Each pointer counts towards its length, which ends a loop. */
  read(at: number, isUsual = true): number {
    const bytes = this.#bytes, first = at, codes: number[] = [];
    let name = "", after = 0;
    for (let budget = LONGEST_NAME; budget >= 0;) {
      if (at >= this.#end) return SHORT;
      const length = bytes[at]!;
      if (length === 0) return (this.name = isUsual ? String.fromCharCode(...codes) : name, after || at + 1);
      if (at + (length >= 0xc0 ? 2 : 1 + length) > this.#end) return length >= 0x40 && length < 0xc0 ? INVALID : SHORT;
      if (length < 0x40) {
        if (codes.length > 0) codes.push(DOT);
        if (!isUsual) name += (name && ".") + nameText(bytes, at + 1, at + 1 + length, true);
        else if (!addUsual(codes, bytes, at + 1, at + 1 + length, false)) return this.read(first, false);
        at += 1 + length;
        budget -= 1 + length;
        continue;
      }
      const target = this.#start + ((length & 0x3f) << 8 | bytes[at + 1]!);
      if (length < 0xc0) return INVALID;
      after ||= at + 2;
      at = target;
      budget--;
    }
    return INVALID;
  }
}

/**
 * The message that lies from `start` to `statedEnd`, of which the bytes up to `end` are there; `undefined` if it is
 * none. The names before any fault are given. With `isFirstEnough`, reading ends at the first name.
 */
export function readDns(
  bytes: Uint8Array,
  start: number,
  end: number,
  statedEnd: number,
  isFirstEnough = false,
): Message | undefined {
  const names: string[] = [], answers: string[] = [];
  if (statedEnd - start < HEADER_BYTES) return undefined;
  if (end - start < HEADER_BYTES) return { kind: "dns", names, end: undefined };
  const word = (at: number): number => bytes[at]! << 8 | bytes[at + 1]!;
  const cursor = new NameCursor(bytes, start, end = Math.min(end, statedEnd));
  const questionCount = word(start + 4), count = questionCount + word(start + 6);
  const keep = (list: string[]): void =>
    void (cursor.name !== "" && list.at(-1) !== cursor.name && list.push(cursor.name));
  let at = start + HEADER_BYTES;
  for (let record = 0; record < count && at >= 0; record++) {
    if ((at = cursor.read(at)) < 0) break;
    keep(record < questionCount ? names : answers);
    if (isFirstEnough && cursor.name !== "") break;
    if (record < questionCount) at += 4;
    else if (at + 10 > end) at = SHORT;
    else {
      const aliasEnd = word(at) === CNAME || word(at) === DNAME ? cursor.read(at + 10) : 0;
      if (aliasEnd > 0) keep(answers);
      at = aliasEnd < 0 ? aliasEnd : at + 10 + word(at + 8);
    }
  }
  const isCut = at === SHORT && end < statedEnd;
  if (at < 0 && !isCut && names.length + answers.length === 0) return undefined;
  return { kind: "dns", names: distinct(names), answers, end: isCut ? undefined : statedEnd };
}

/** The same for a message in TCP, where its length comes first. */
export function readDnsInStream(bytes: Uint8Array, at: number, end: number): Message | undefined {
  if (at + 2 > end) return { kind: "dns", names: [], end: undefined, isUncertain: true };
  return readDns(bytes, at + 2, end, at + 2 + (bytes[at]! << 8 | bytes[at + 1]!));
}

/** The classes that are in use: Internet, Chaos and Hesiod, and the "none" and "any" of updates. */
const CLASSES = [1, 3, 4, 254, 255];

/** The same where `at` may be in the middle of a message, so that only the usual header and first record are believed. */
export function findDnsInStream(bytes: Uint8Array, at: number, end: number): Message | undefined {
  const start = at + 2, word = (place: number): number => bytes[place]! << 8 | bytes[place + 1]!;
  const uncertain = { kind: "dns", names: [], end: undefined, isUncertain: true } as const;
  if (start + HEADER_BYTES > end) return uncertain;
  const [length, questionCount] = [word(at), word(start + 4)];
  const recordCount = word(start + 6) + word(start + 8) + word(start + 10);
  // Only the further messages of a zone's transfer have no question, and they are plain responses.
  if (questionCount === 0 && (word(start + 2) & 0xf87f) !== 0x8000) return undefined;
  // A question takes 5 bytes at least, and a record 11.
  if (questionCount > 1 || HEADER_BYTES + 5 * questionCount + 11 * recordCount > length) return undefined;
  const nameEnd = new NameCursor(bytes, start, end).read(start + HEADER_BYTES);
  if (nameEnd === INVALID) return undefined;
  const isShort = nameEnd === SHORT || nameEnd + 4 > end;
  if (isShort && questionCount === 0) return uncertain;
  return isShort || CLASSES.includes(word(nameEnd + 2) & 0x7fff) ? readDnsInStream(bytes, at, end) : undefined;
}
