import { Buffer } from "node:buffer";
import { invalid } from "@capseek/codec";
import type { SideName, StreamPart } from "@capseek/streams";
import type { Piece } from "../../protocol.ts";
import { identityOfRow } from "../identity.ts";

/** A page has so many bytes, or so many pieces. */
const PAGE_BYTES = 32 * 1024;
const PAGE_PIECES = 500;

/** A page knows so many of each side's bytes before it, which is the longest that a match can be. */
const LONGEST_MATCH = 1024;

/** Of a page's matches, so many are marked. */
const MOST_MARKED = 1000;

/** What one side says without a break: parts that follow each other, or one gap. */
interface Turn {
  readonly first: Omit<StreamPart, "data">;
  readonly chunks: Uint8Array[];
  /** Whether it is the first from the chosen packet on. */
  readonly isChosen: boolean;
}

/** Some consecutive turns of a stream. Pages count from 1. */
export interface Page {
  readonly number: number;
  readonly turns: readonly Turn[];
  /** What each side had said last before it, in Latin-1, so that a match which began there is found. */
  readonly before: Readonly<Record<SideName, string>>;
  readonly isLast: boolean;
}

/** The last bytes that each side has said, once these turns have been added to what it said before. */
function endsOf({ turns, before }: Pick<Page, "turns" | "before">): Page["before"] {
  const ends = { ...before };
  for (const { first: { side, missingBytes }, chunks } of turns) {
    let [from, length] = [chunks.length, 0];
    while (from > 0 && length < LONGEST_MATCH) length += chunks[--from]!.length;
    const said = ends[side] + Buffer.concat(chunks.slice(from)).toString("latin1");
    ends[side] = missingBytes > 0 ? "" : said.slice(-LONGEST_MATCH);
  }
  return ends;
}

/** Cuts a conversation's parts into pages, of which there is at least one. Unless it `joins`, each part is a turn. The `chosen` packet begins one. */
export async function* pagesOf(
  parts: AsyncIterable<StreamPart>,
  { joins, chosen }: { joins: boolean; chosen: number },
): AsyncGenerator<Page, void> {
  let page = { number: 1, turns: [] as Turn[], before: { client: "", server: "" } };
  let room = PAGE_BYTES, isBeforeChosen = true;
  for await (const { data, ...part } of parts) {
    let at = 0;
    do {
      const last = page.turns.at(-1)?.first;
      const isChosen: boolean = isBeforeChosen && part.packet !== null && part.packet >= chosen;
      if (isChosen) isBeforeChosen = false;
      let goesOn = joins && !isChosen && last?.side === part.side && last.missingBytes + part.missingBytes === 0;
      if (room === 0 || (!goesOn && page.turns.length === PAGE_PIECES)) {
        yield { ...page, isLast: false };
        [page, room, goesOn] = [{ number: page.number + 1, turns: [], before: endsOf(page) }, PAGE_BYTES, false];
      }
      if (!goesOn) page.turns.push({ first: { ...part, offset: part.offset + at }, chunks: [], isChosen });
      const chunk = data.subarray(at, at + room);
      page.turns.at(-1)!.chunks.push(chunk);
      at += chunk.length;
      room -= chunk.length;
    } while (at < data.length);
  }
  yield { ...page, isLast: true };
}

/** The pattern, over bytes as Latin-1, for text in either case; or with `isHex`, for pairs of hexadecimal digits. */
export function patternFor(text: string, isHex: boolean): RegExp {
  const escaped = (bytes: Buffer): string => bytes.toString("hex").replace(/../g, "\\x$&");
  const digits = text.replace(/[\s:]/g, "");
  const isBytes = isHex && /^([\da-f]{2})+$/i.test(digits);
  if ((isBytes ? digits.length / 2 : Buffer.byteLength(text)) > LONGEST_MATCH / 2) {
    throw invalid(`Cannot search the stream for more than ${LONGEST_MATCH / 2} bytes`);
  }
  if (isBytes) return new RegExp(escaped(Buffer.from(digits, "hex")), "g");
  const cases = (letter: string): string[] => [...new Set([letter, letter.toLowerCase(), letter.toUpperCase()])];
  const letters = Array.from(text, (it) => `(?:${cases(it).map((form) => escaped(Buffer.from(form))).join("|")})`);
  return new RegExp(letters.join(""), "g");
}

/** For each turn, where it has a match or a part of one. A match is numbered on the page on which it ends. */
function marksIn({ turns, before }: Page, pattern: RegExp): Piece["marks"][] {
  const found: { turn: number; from: number; to: number }[][] = [];
  for (const side of ["client", "server"] as const) {
    let [text, spans] = [before[side], [] as { turn: number; from: number; to: number }[]];
    const search = (): void => {
      pattern.lastIndex = 0;
      for (let match, count = 0; count < MOST_MARKED && (match = pattern.exec(text));) {
        const [start, end] = [match.index, match.index + match[0].length];
        const parts = spans.filter(({ from, to }) => from < end && to > start)
          .map(({ turn, from, to }) => ({ turn, from: Math.max(start, from) - from, to: Math.min(end, to) - from }));
        if (parts.length > 0) count = found.push(parts);
      }
      [text, spans] = ["", []];
    };
    for (const [turn, { first, chunks }] of turns.entries()) {
      if (first.side !== side) continue;
      if (first.missingBytes > 0) search();
      const from = text.length;
      text += Buffer.concat(chunks).toString("latin1");
      if (text.length > from) spans.push({ turn, from, to: text.length });
    }
    search();
  }
  const marks = turns.map((): [number, number, number][] => []);
  found.sort(([a], [b]) => a!.turn - b!.turn || a!.from - b!.from).forEach((parts, match) => {
    for (const { turn, from, to } of parts) marks[turn]!.push([from, to, match + 1]);
  });
  return marks;
}

/** The number of a page's first match from a turn on. */
export function firstMatchIn(page: Page, pattern: RegExp, from = 0): number | undefined {
  return marksIn(page, pattern).slice(Math.max(0, from)).flat()[0]?.[2];
}

/** A page as it is sent. */
export function piecesOf(page: Page, pattern: RegExp | undefined, clientPort: number | null): Piece[] {
  const marks = pattern && marksIn(page, pattern);
  return page.turns.map(({ first: { side, offset, packet, timestampNs, missingBytes }, chunks, isChosen }, at) => ({
    ...{ side, offset, packet, missingBytes, isChosen, marks: marks?.[at] ?? [] },
    identity: identityOfRow(timestampNs, clientPort),
    timeNs: timestampNs?.toString() ?? null,
    data: Buffer.concat(chunks).toString("base64"),
  }));
}
