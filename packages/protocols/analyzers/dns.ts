// DNS, mDNS and LLMNR. The name of a message that is cut short must still be read, which DNS libraries refuse to do.
import { formatAddress } from "@capseek/codec";
import type { Analyzer, Context, DatagramContext, StreamContext } from "./analyzer.ts";
import { RCODES, RECORD_TYPES } from "./dns_codes.ts";
import {
  addUsual,
  CUT_MARK,
  distinct,
  DOT,
  type Message,
  nameText,
  type RequestHead,
  UNCERTAIN,
  wordAt,
} from "./message.ts";

const HEADER_BYTES = 12;
const LONGEST_NAME = 255;
const [NS, CNAME, SOA, PTR, MX, SRV, NAPTR, DNAME, SVCB, HTTPS] = [2, 5, 6, 12, 15, 33, 35, 39, 64, 65];
const [A, AAAA, OPT] = [1, 28, 41];

/** The answers of one reply are kept up to so many characters. */
export const LONGEST_ANSWERS = 8192;

/** For the types of records that point to a name, how many bytes of their data come before it. */
const TARGET_OFFSETS = new Map([[NS, 0], [CNAME, 0], [SOA, 0], [PTR, 0], [DNAME, 0], [MX, 2], [SVCB, 2], [HTTPS, 2], [
  NAPTR,
  4,
], [SRV, 6]]);

/** In TCP, one message is followed by the next. */
const NEXT_MESSAGE = "dns";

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

  /** Where the name at `at` ends. */
  skip(at: number): number {
    while (at < this.#end && this.#bytes[at] !== 0 && this.#bytes[at]! < 0xc0) at += 1 + this.#bytes[at]!;
    return at >= this.#end ? SHORT : at + (this.#bytes[at] === 0 ? 1 : 2);
  }

  /** Reads a name, and adds it to a list unless it is the root or has just been added. */
  readInto(list: string[], at: number): number {
    const after = this.read(at);
    if (after >= 0 && this.name !== "" && list.at(-1) !== this.name) list.push(this.name);
    return after;
  }

  /** Adds the names that a record points to, whose type stands at `at`. Returns where the record ends. */
  readTargets(list: string[], at: number): number {
    if (at + 10 > this.#end) return SHORT;
    const bytes = this.#bytes, type = wordAt(bytes, at), after = at + 10 + wordAt(bytes, at + 8);
    const offset = TARGET_OFFSETS.get(type);
    if (offset === undefined) return after;
    at += 10 + offset;
    // NAPTR has three texts before its name, and SOA a mailbox behind it. An update may have no data at all.
    for (let left = type === NAPTR ? 3 : 0; left > 0 && at < this.#end; left--) at += 1 + bytes[at]!;
    for (let left = type === SOA ? 2 : 1; left > 0 && at >= 0 && at < after; left--) at = this.readInto(list, at);
    return at === SHORT && after > this.#end ? SHORT : after;
  }
}

/**
 * The message that lies from `start` to `statedEnd`, of which the bytes up to `end` are there; `undefined` if it is
 * none. The names before any fault are given. Without `readsAnswers`, no record is read once there is a name.
 */
function readDns(
  bytes: Uint8Array,
  start: number,
  end: number,
  statedEnd: number,
  { readsAnswers, readsDetails }: Context,
): Message | undefined {
  const names: string[] = [], answers: string[] = [];
  if (statedEnd - start < HEADER_BYTES) return undefined;
  if (end - start < HEADER_BYTES) return { kind: "dns", names, end: undefined };
  const cursor = new NameCursor(bytes, start, end = Math.min(end, statedEnd));
  let at = start + HEADER_BYTES;
  for (let left = wordAt(bytes, start + 4); left > 0 && at >= 0; left--) {
    if ((at = cursor.readInto(names, at)) >= 0) at += 4;
  }
  for (let left = recordCountOf(bytes, start); left > 0 && at >= 0; left--) {
    if (!readsAnswers && names.length + answers.length > 0) break;
    if ((at = cursor.readInto(answers, at)) >= 0) at = cursor.readTargets(answers, at);
  }
  const isCut = at === SHORT && end < statedEnd;
  if (at < 0 && !isCut && names.length + answers.length === 0) return undefined;
  const { id, requests, reply } = readsDetails ? readDetails(bytes, start, end, end < statedEnd) : NO_DETAILS;
  const messageEnd = isCut ? undefined : statedEnd;
  return { kind: "dns", names: distinct(names), answers, end: messageEnd, due: NEXT_MESSAGE, id, requests, reply };
}

/** A message's ID, its questions, and what it answers if it is a response. */
type Details = Pick<Message, "id" | "requests" | "reply">;

const NO_DETAILS: Details = { id: undefined, requests: undefined, reply: undefined };

function readDetails(bytes: Uint8Array, start: number, end: number, isCut: boolean): Details {
  const cursor = new NameCursor(bytes, start, end), questions: RequestHead[] = [], answers: string[] = [];
  let at = start + HEADER_BYTES, code = bytes[start + 3]! & 15;
  for (let left = wordAt(bytes, start + 4); left > 0 && at >= 0; left--) {
    at = cursor.read(at);
    if (at < 0 && !isCut) break;
    const type = at >= 0 && at + 2 <= end ? wordAt(bytes, at) : undefined;
    const method = type === undefined ? undefined : RECORD_TYPES[type] ?? `TYPE${type}`;
    questions.push({ name: at < 0 ? undefined : cursor.name || ".", method });
    if (at >= 0) at += 4;
  }
  if (bytes[start + 2]! < 0x80) return { id: wordAt(bytes, start), requests: questions, reply: undefined };
  const answerCount = wordAt(bytes, start + 6), recordCount = recordCountOf(bytes, start);
  let count = 0, length = 0;
  for (; count < recordCount && length < LONGEST_ANSWERS && at >= 0 && (at = cursor.skip(at)) >= 0; count++) {
    const type = wordAt(bytes, at), dataAt = at + 10, size = wordAt(bytes, at + 8);
    if (dataAt > end || dataAt + size > end) break;
    // EDNS keeps the upper bits of the response code where other records have their time to live.
    if (type === OPT) code |= bytes[at + 4]! << 4;
    at = dataAt + size;
    if (count >= answerCount) continue;
    const isAddress = (type === A && size === 4) || (type === AAAA && size === 16);
    if (isAddress) answers.push(formatAddress(bytes.subarray(dataAt, at)));
    else if ((type === CNAME || type === DNAME || type === PTR) && cursor.readInto(answers, dataAt) < 0) break;
    length += answers.at(-1)?.length ?? 0;
  }
  if (count < answerCount) answers.push(CUT_MARK);
  const reply = { status: RCODES[code] ?? `RCODE${code}`, isError: code !== 0, answers };
  return { id: wordAt(bytes, start), requests: questions, reply };
}

/** How many records the sections of answers, authorities and additions have. */
function recordCountOf(bytes: Uint8Array, start: number): number {
  return wordAt(bytes, start + 6) + wordAt(bytes, start + 8) + wordAt(bytes, start + 10);
}

/** The classes that are in use: Internet, Chaos and Hesiod, and the "none" and "any" of updates. */
const CLASSES = [1, 3, 4, 254, 255];

/** The operations that are in use: a query, a notification and an update. */
const OPCODES = [0, 4, 5];

/**
 * Whether a message has the usual header and first entry, as the middle of one or another protocol's bytes do not;
 * `undefined` if more bytes are needed to tell. Without `isOnDnsPort` it must have one question, for a plain name.
 */
function isUsual(
  bytes: Uint8Array,
  start: number,
  end: number,
  statedEnd: number,
  isOnDnsPort: boolean,
): boolean | undefined {
  if (start + HEADER_BYTES > end) return undefined;
  const flags = wordAt(bytes, start + 2), questionCount = wordAt(bytes, start + 4);
  // Only the further messages of a zone's transfer have no question, and they are plain responses.
  if (questionCount !== 1 && !(isOnDnsPort && questionCount === 0 && (flags & 0xf87f) === 0x8000)) return false;
  // A question takes 5 bytes at least, and a record 11.
  const recordCount = recordCountOf(bytes, start);
  if (start + HEADER_BYTES + 5 * questionCount + 11 * recordCount > statedEnd) return false;
  const cursor = new NameCursor(bytes, start, Math.min(end, statedEnd)), nameEnd = cursor.read(start + HEADER_BYTES);
  if (nameEnd === INVALID || nameEnd + 4 > statedEnd) return false;
  if (nameEnd === SHORT || nameEnd + 4 > end) return end < statedEnd && (isOnDnsPort && questionCount > 0 || undefined);
  if (!CLASSES.includes(wordAt(bytes, nameEnd + 2) & 0x7fff)) return false;
  // NetBIOS's name service has the same layout, but spells each name in 32 letters.
  return isOnDnsPort || (OPCODES.includes(flags >> 11 & 15) && (recordCount > 0 || nameEnd + 4 === statedEnd) &&
    /^(?![a-p]{32}(\.|$))[\w*.-]{2,}$/.test(cursor.name) && nameEnd - start - HEADER_BYTES === cursor.name.length + 2);
}

/** In TCP, a message's length comes first. Where one is due, an unusual one is read too. */
function readStream(bytes: Uint8Array, at: number, end: number, context: StreamContext): Message | undefined {
  const start = at + 2;
  // Every packet that no other protocol wants comes here, and hardly any has a zero where questions are counted.
  if (start + 4 < end && bytes[start + 4] !== 0 && context.due === undefined) return undefined;
  const isOnDnsPort = hasDnsPort(context.ports);
  const isDue = context.due === NEXT_MESSAGE || (isOnDnsPort && context.due === "start");
  // Elsewhere, a few bytes wait for more only if they may be the length of a question.
  if (start + HEADER_BYTES > end && !isDue && !isOnDnsPort && bytes[at]! > 1) return undefined;
  if (start > end) return UNCERTAIN;
  const statedEnd = start + wordAt(bytes, at), isLikely = isUsual(bytes, start, end, statedEnd, isOnDnsPort);
  if (!isLikely && !isDue) return isLikely === false || statedEnd < start + HEADER_BYTES ? undefined : UNCERTAIN;
  let message = readDns(bytes, start, end, statedEnd, context);
  if (message && context.readsDetails && end < statedEnd) message = { ...message, end: undefined };
  return isLikely ? message : message && { ...message, service: null };
}

function readDatagram(bytes: Uint8Array, at: number, end: number, context: DatagramContext): Message | undefined {
  const { ports, statedEnd } = context;
  const isDns = hasDnsPort(ports) || isUsual(bytes, at, end, statedEnd, false);
  // Whether it counts as cut must not depend on who reads it, or the stored tables would differ from a scan.
  const reading = end < statedEnd ? { ...context, readsAnswers: true } : context;
  return isDns ? readDns(bytes, at, end, statedEnd, reading) : undefined;
}

export const DNS: Analyzer = { service: "dns", readStream, readDatagram };
