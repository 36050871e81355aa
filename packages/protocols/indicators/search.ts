import type { Warning } from "@capseek/codec";
import { reverse } from "@capseek/dissect";
import { PacketSet } from "@capseek/reader";
import { CONVERSATION_ROW, ConversationText, isConnection, keptNameOf } from "../rows/conversation_row.ts";
import { counts, hostsIn, MessageText, namesIn } from "../rows/message_row.ts";
import { hashesOf } from "../rows/request_rows.ts";
import { ID, type Row } from "../rows/row.ts";
import type { Unseen } from "../rows/unseen.ts";
import type { Wanted } from "../rows/wanted.ts";
import type { IndicatorKind, Indicators } from "./indicators.ts";

const PAGE_IDS = 256;

/** A list of numbers for each conversation. Millions may have one, but few lists differ, so each is kept once. */
class Marks {
  readonly ids = new PacketSet();
  readonly #pages = new Map<number, Int32Array>();
  /** A list is a shorter one, and one more number. The first is empty. */
  readonly #lists = [{ rest: 0, mark: 0 }];
  readonly #places = new Map<string, number>();

  add(id: number, mark: number): void {
    if (this.of(id).includes(mark)) return;
    const number = Math.floor(id / PAGE_IDS), page = this.#pages.get(number) ?? new Int32Array(PAGE_IDS);
    const rest = page[id % PAGE_IDS]!, name = `${rest} ${mark}`;
    if (!this.#places.has(name)) this.#places.set(name, this.#lists.push({ rest, mark }) - 1);
    page[id % PAGE_IDS] = this.#places.get(name)!;
    this.#pages.set(number, page);
    this.ids.add(id);
  }

  of(id: number): number[] {
    const marks: number[] = [];
    for (let at = this.#pages.get(Math.floor(id / PAGE_IDS))?.[id % PAGE_IDS]; at; at = this.#lists[at]!.rest) {
      marks.push(this.#lists[at]!.mark);
    }
    return marks;
  }
}

/** Finds the conversations that have any of a list of indicators, in one pass through the rows. */
export class IndicatorSearch {
  readonly wanted: Wanted;
  readonly #indicators: Indicators;
  readonly #onFound: (conversation: Row, places: ReadonlySet<number>) => void;
  /** The places of the indicators that a conversation has, and of those that it nearly has. */
  readonly #seen = new Marks();
  readonly #near = new Marks();
  readonly #found = new Set<number>();

  /** `onFound` hears of each conversation that has indicators, with their places in the list. */
  constructor(list: Indicators, onFound: (conversation: Row, places: ReadonlySet<number>) => void) {
    const has = (...kinds: IndicatorKind[]): boolean => kinds.some((kind) => list.has(kind));
    this.#indicators = list;
    this.#onFound = onFound;
    this.wanted = {
      message: has("name", "address", "network") ? (row) => this.#addMessage(row) : undefined,
      request: has("url", "ja4") ? (row) => this.#mark(row, list.ofRequest(row), list.nearRequest(row)) : undefined,
      file: has("hash") ? (row, facts) => this.#mark(row, list.ofFile(hashesOf(row, facts))) : undefined,
      conversation: (row) => this.#addConversation(row),
      content: { hashes: list.hashNames },
      hashLists: [list],
      readsDns: has("address") ? "answers" : "records",
      readsTcp: has("name", "url", "hash", "ja4", "address", "network") ? undefined : "none",
      mayBeIn: (segment) =>
        segment.kind === CONVERSATION_ROW
          ? list.mayHaveFlowIn(segment) || segment.mayHaveAny(this.#seen.ids) || segment.mayHaveAny(this.#near.ids) ||
            segment.mayHavePartial()
          : list.mayHaveTextIn(segment),
    };
  }

  /** What may hide an indicator. Once any has been found, what nearly every capture has goes without saying. */
  hints(unseen: Unseen): string[] {
    const list = this.#indicators, ofUrls = list.hints(this.#found);
    const lacks = (...kinds: IndicatorKind[]): boolean =>
      list.all.some(({ kind }, place) => kinds.includes(kind) && !this.#found.has(place));
    const isBrief = this.#found.size > 0, ofFiles = lacks("hash") ? unseen.fileHints(isBrief) : [];
    return [...new Set([...ofUrls, ...ofFiles, ...lacks("name", "url", "ja4") ? unseen.requestHints(isBrief) : []])];
  }

  /** What a selection by the indicators says. If it is empty, its hints are part of saying that. */
  warnings(unseen: Unseen): Warning[] {
    const hints = this.#found.size > 0 ? this.hints(unseen) : [];
    return [
      ...this.#indicators.has("hash") ? unseen.warnings() : [],
      ...hints.map((message): Warning => ({ code: "NOT_EXAMINED", message })),
    ];
  }

  #mark(row: Row, seen: readonly number[], near: readonly number[] = []): void {
    for (const place of seen) this.#seen.add(row.get(ID), place);
    for (const place of near) this.#near.add(row.get(ID), place);
  }

  #addMessage(row: Row): void {
    const list = this.#indicators, names = list.has("name") && counts(row) ? namesIn(row) : [];
    const answers = list.has("address") && !isConnection(row) ? row.lines(MessageText.ANSWERS) : [];
    this.#mark(row, names.flatMap((name) => list.ofName(name)), list.nearAnswers(answers));
    this.#mark(row, hostsIn(row).flatMap((host) => list.ofNamedHost(host, row)));
  }

  #addConversation(row: Row): void {
    const list = this.#indicators,
      id = row.get(ID),
      places = [...this.#seen.of(id), ...list.ofFlow(row.key), ...list.ofName(keptNameOf(row))];
    for (const type of list.has("community-id") ? row.lines(ConversationText.ICMP_TYPES).map(Number) : []) {
      const { key } = row;
      if (type > 0xffff) reverse(key);
      places.push(...list.ofFlow(key, type & 0xffff));
    }
    list.noteNear(this.#near.of(id));
    for (const place of places) this.#found.add(place);
    if (places.length > 0) this.#onFound(row, new Set(places));
  }
}
