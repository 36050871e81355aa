import type { Warning } from "@capseek/codec";
import { allOf, type MatchQuery } from "@capseek/reader";
import { type Finder, finderFor } from "@capseek/search";
import { Reassembler, ReassemblyMemory, type StreamSink } from "../tcp/reassembler.ts";
import { Flag } from "../tcp/side.ts";
import type { ConversationState } from "../tracking/conversation.ts";
import type { Segment } from "../tracking/segment.ts";
import { bytesText, countText } from "../words.ts";
import { choose, type ConversationTest } from "./choose.ts";
import type { Stage } from "./stages.ts";

/** The stages for a selection's `streamContains`. */
export function searchStages({ streamContains, ignoreCase = false }: MatchQuery): Stage[] {
  return allOf(streamContains).map((wanted) => {
    const search = new StreamSearch(wanted, ignoreCase);
    return {
      async apply({ reader, explains, scope }) {
        const { packets, tracker } = await choose(reader, search, scope);
        const warnings = explains ? [search.warning(), scope.flows ? undefined : tracker.passedOver.warning()] : [];
        for (const warning of warnings) if (warning) reader.context.warn(warning);
        return { packets };
      },
    };
  });
}

/** The state of a search in a conversation: a `SideSearch` for each side that has data, or that it has been found. */
type Own = (SideSearch | undefined)[] | "found";

/**
 * Finds the conversations in which one side sent some bytes in a row. Each segment is searched where it lies. A match
 * that no segment has whole lies within the needle's length of their ends, so only those are put in order.
 */
class StreamSearch implements ConversationTest<Own> {
  readonly edge: number;
  readonly #inSegments: Finder;
  readonly #boundaries: BoundarySearch;
  readonly #memory = new ReassemblyMemory();
  /** About the conversations that did not match. */
  readonly #missed = { gapCount: 0, gapBytes: 0, oneSidedCount: 0, lateBytes: 0, strayBytes: 0, differingBytes: 0 };

  constructor(wanted: string | Uint8Array, ignoreCase: boolean) {
    const { finder, longest } = finderFor(wanted, ignoreCase && typeof wanted === "string");
    this.#inSegments = finder;
    this.edge = longest - 1;
    this.#boundaries = new BoundarySearch(finder, this.edge, bytesOfMatches(wanted, ignoreCase));
  }

  inspect(segment: Segment): void {
    if (segment.captured === 0) return;
    this.#inSegments.open(segment.bytes, 0);
    if (this.#inSegments.contains(segment.at, segment.end)) segment.mark = 1;
  }

  add(conversation: ConversationState<Own>, segment: Segment, position: number): void {
    const { own } = conversation, { side, captured, bytes, at, end } = segment, { edge } = this;
    if (captured === 0 || own === "found") return;
    // A reset's payload has no place in the stream, but it was sent.
    if (segment.mark === 1 && (position === position || segment.flags & Flag.RST)) return this.#found(conversation);
    if (position !== position || (edge === 0 && segment.differingBytes === 0)) return;
    const search = (conversation.own = own ?? [undefined, undefined])[side] ??= new SideSearch(
      this.#boundaries,
      this.#memory,
    );
    const { reassembler } = search, { statedStart } = conversation.sides[side]!;
    if (statedStart !== undefined) reassembler.begin(statedStart);
    reassembler.differingBytes += segment.differingBytes;
    if (captured <= 2 * edge) search.add(position, bytes, at, end);
    else {
      search.add(position, bytes, at, at + edge);
      reassembler.add(position + edge, undefined, 0, captured - 2 * edge);
      search.add(position + captured - edge, bytes, end - edge, end);
    }
    // What is missing from a datagram never comes.
    if (!conversation.isTcp) reassembler.finish(0, position + segment.length);
    if (search.isFound) this.#found(conversation);
  }

  holds(conversation: ConversationState<Own>, _: Int32Array, counts: boolean): boolean {
    const { own, sides, missingBytes } = conversation, missed = this.#missed;
    if (own === "found") return true;
    own?.forEach((search, side) => search?.finish(sides[side]!.start, sides[side]!.end));
    if (own?.some((search) => search?.isFound)) return true;
    if (!counts) return false;
    missed.strayBytes += sides[0].strayBytes + sides[1].strayBytes;
    missed.gapBytes += missingBytes;
    missed.gapCount += +(missingBytes > 0);
    missed.oneSidedCount += +sides.some((side) => side.packetCount === 0 && side.missingBytes > 0);
    for (const search of own ?? []) {
      missed.lateBytes += search?.reassembler.lateBytes ?? 0;
      missed.differingBytes += search?.reassembler.differingBytes ?? 0;
    }
    return false;
  }

  /** Says what the conversations that did not match lack; `undefined` if they are whole. */
  warning(): Warning | undefined {
    const { gapCount, gapBytes, oneSidedCount, lateBytes, strayBytes, differingBytes } = this.#missed;
    const parts = [
      gapCount > 0 && `${bytesText(gapBytes)} missing from the capture, in ${countText(gapCount, "conversation")}`,
      oneSidedCount > 0 && `${countText(oneSidedCount, "connection")} of which only one side was captured`,
      lateBytes > 0 && `${bytesText(lateBytes)} too far out of order to be joined to their neighbours`,
      strayBytes > 0 && `${bytesText(strayBytes)} numbered before their SYN, and so not joined`,
      differingBytes > 0 && `${bytesText(differingBytes)} sent again with other content, of which the first was joined`,
    ].filter(Boolean);
    if (parts.length === 0) return undefined;
    const message = `--stream-contains could not search all of the conversations that did not match: ${
      parts.join("; ")
    }`;
    return { code: "NOT_EXAMINED", message };
  }

  #found(conversation: ConversationState<Own>): void {
    // This frees what waits.
    if (conversation.own !== "found") conversation.own?.forEach((search) => search?.finish(0, 0));
    conversation.own = "found";
  }
}

/** A 1 for each value that a byte of a match may have. */
function bytesOfMatches(wanted: string | Uint8Array, ignoreCase: boolean): Uint8Array {
  const values = new Uint8Array(256), isText = typeof wanted === "string";
  // Going through both cases leads from such letters as the Kelvin sign to their ASCII forms.
  const text = isText && ignoreCase
    ? wanted + wanted.toUpperCase().toLowerCase() + wanted.toLowerCase().toUpperCase()
    : wanted;
  for (const byte of typeof text === "string" ? new TextEncoder().encode(text) : text) values[byte] = 1;
  return isText && ignoreCase ? values.fill(1, 0x80) : values;
}

/** What the searches of all sides share. */
class BoundarySearch {
  readonly finder: Finder;
  readonly edge: number;
  /** By a byte's value, whether a match may have it. Most boundaries need no search, since a byte beside them may not. */
  readonly inMatch: Uint8Array;
  /** Where the bytes before and after a boundary are laid together. */
  readonly bytes: Uint8Array;
  /** The last `edge` bytes of each stream. An array for each would take many times that. */
  tails: Uint8Array = new Uint8Array(0);
  #used = 0;
  readonly freeTails: number[] = [];

  constructor(finder: Finder, edge: number, inMatch: Uint8Array) {
    this.finder = finder;
    this.inMatch = inMatch;
    this.edge = edge;
    this.bytes = new Uint8Array(2 * edge);
  }

  /** A place in `tails` that is not in use. */
  newTail(): number {
    if (this.freeTails.length > 0) return this.freeTails.pop()!;
    if ((this.#used += this.edge) > this.tails.length) {
      const larger = new Uint8Array(2 * this.#used);
      larger.set(this.tails);
      this.tails = larger;
    }
    return this.#used - this.edge;
  }
}

/** Searches where the pieces of one side's stream meet. */
class SideSearch implements StreamSink {
  isFound = false;
  readonly reassembler: Reassembler;
  readonly #search: BoundarySearch;
  /** Where the last bytes of the stream so far are. */
  readonly #tailAt: number;
  #tailLength = 0;

  constructor(search: BoundarySearch, memory: ReassemblyMemory) {
    this.#search = search;
    this.#tailAt = search.newTail();
    this.reassembler = new Reassembler(this, memory);
  }

  /** Adds bytes that stand at a position. Those that come again are compared with what is left of the first. */
  add(position: number, bytes: Uint8Array, from: number, to: number): void {
    const { reassembler } = this, next = reassembler.position ?? -Infinity, { tails } = this.#search;
    const end = Math.min(next, position + to - from), tailEnd = this.#tailAt + this.#tailLength;
    for (let at = Math.max(position, next - this.#tailLength); at < end; at++) {
      if (tails[tailEnd - (next - at)] !== bytes[from + at - position]) reassembler.differingBytes++;
    }
    reassembler.add(position, bytes, from, to);
  }

  data(from: Uint8Array, start: number, end: number): void {
    const { finder, edge, bytes, tails, inMatch } = this.#search, tailAt = this.#tailAt, before = this.#tailLength;
    const added = Math.min(edge, end - start), length = before + added;
    if (before > 0 && inMatch[tails[tailAt + before - 1]!]! & inMatch[from[start]!]!) {
      for (let at = 0; at < before; at++) bytes[at] = tails[tailAt + at]!;
      for (let at = 0; at < added; at++) bytes[before + at] = from[start + at]!;
      finder.open(bytes, 0);
      if (finder.contains(0, length)) this.isFound = true;
    }
    const kept = Math.min(before, edge - added);
    for (let at = 0; at < kept; at++) tails[tailAt + at] = tails[tailAt + before - kept + at]!;
    for (let at = 0; at < added; at++) tails[tailAt + kept + at] = from[end - added + at]!;
    this.#tailLength = kept + added;
  }

  /** Searches what still waits, and frees its memory. */
  finish(start: number, end: number): void {
    this.reassembler.finish(start, end);
    this.#search.freeTails.push(this.#tailAt);
  }

  gap(): void {
    this.#tailLength = 0;
  }

  skip(): void {
    this.#tailLength = 0;
  }
}
