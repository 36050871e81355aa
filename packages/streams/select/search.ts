import type { Warning } from "@capseek/codec";
import { allOf, type MatchQuery } from "@capseek/reader";
import { type Finder, finderFor } from "@capseek/search";
import type { StreamData } from "../follower.ts";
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
        const { packets, passedOver } = await choose(reader, search, scope);
        const warnings = explains ? [search.warning(), scope.flows ? undefined : passedOver.warning()] : [];
        for (const warning of warnings) if (warning) reader.context.warn(warning);
        return { packets, hints: search.hints() };
      },
    };
  });
}

/** Where a conversation has the bytes: in a stream, or only in a packet that was resent with other content. */
type Finding = "stream" | "resent";

/** Finds the conversations in which one side sent some bytes in a row. */
class StreamSearch implements ConversationTest<Finding> {
  /** As many bytes as a match can take, so that a resend which would have changed one is noticed. */
  readonly historyBytes: number;
  readonly #finder: Finder;
  /** By a byte's value, whether a match may have it, and whether one may begin with it. */
  readonly #inMatch: Uint8Array;
  readonly #beginsMatch: Uint8Array;
  /** Finds the header with which HTTP announces a compressed body. */
  readonly #encodingFinder = finderFor("\ncontent-encoding:", true).finder;
  /** Whether any of the bytes that were searched were encrypted, or announced as compressed. */
  readonly #seen = { tls: false, encoding: false };
  /** About the conversations that did not match. */
  readonly #missed = { gapCount: 0, gapBytes: 0, oneSidedCount: 0, lateBytes: 0, strayBytes: 0, differingCount: 0 };

  constructor(wanted: string | Uint8Array, ignoreCase: boolean) {
    const isText = typeof wanted === "string", { finder, longest } = finderFor(wanted, ignoreCase && isText);
    this.#finder = finder;
    this.historyBytes = longest;
    this.#inMatch = bytesOfMatches(wanted, ignoreCase);
    this.#beginsMatch = isText && /\P{ASCII}/u.test(wanted)
      ? this.#inMatch
      : bytesOfMatches(wanted.slice(0, 1), ignoreCase);
  }

  packet(conversation: ConversationState<Finding>, segment: Segment): void {
    const { side, flags, position, isResent, isLate, bytes, at, end } = segment;
    if (at === end || conversation.notes === "stream") return;
    // These bytes have no place in the stream that is given, but they were sent.
    const isOutside = isLate || (flags & Flag.RST) !== 0 || position < conversation.sides[side]!.statedStart!;
    if (!(isOutside || isResent) || !this.#contains(bytes, at, end)) return;
    if (isOutside) this.#found(conversation);
    else conversation.notes = "resent";
  }

  data(conversation: ConversationState<Finding>, { bytes, at, newAt, end }: StreamData): number {
    if (this.#contains(bytes, at, end)) return this.#found(conversation);
    this.#notice(conversation, bytes, newAt, end);
    // The last bytes are left over if they may be the beginning of a match.
    let done = end;
    for (let place = end - 1; place >= at && place > end - this.historyBytes && this.#inMatch[bytes[place]!]; place--) {
      if (this.#beginsMatch[bytes[place]!]) done = place;
    }
    return done;
  }

  holds({ notes, sides, missingBytes }: ConversationState<Finding>, counts: boolean): boolean {
    if (notes === "stream" || !counts) return notes === "stream";
    const missed = this.#missed;
    let differs = notes === "resent";
    for (const side of sides) {
      missed.strayBytes += side.strayBytes;
      missed.oneSidedCount += +(side.packetCount === 0 && side.missingBytes > 0);
      missed.lateBytes += side.stream?.reassembler.lateBytes ?? 0;
      differs ||= side.stream !== undefined && side.stream.reassembler.differingBytes > 0;
    }
    missed.gapBytes += missingBytes;
    missed.gapCount += +(missingBytes > 0);
    missed.differingCount += +differs;
    return false;
  }

  /** Says what the conversations that did not match lack; `undefined` if they are whole. */
  warning(): Warning | undefined {
    const { gapCount, gapBytes, oneSidedCount, lateBytes, strayBytes, differingCount } = this.#missed;
    const parts = [
      gapCount > 0 && `${bytesText(gapBytes)} missing from the capture, in ${countText(gapCount, "conversation")}`,
      oneSidedCount > 0 && `${countText(oneSidedCount, "connection")} of which only one side was captured`,
      lateBytes > 0 && `${bytesText(lateBytes)} too far out of order to be joined to their neighbours`,
      strayBytes > 0 && `${bytesText(strayBytes)} numbered before their SYN, and so not joined`,
      differingCount > 0 &&
      `${
        countText(differingCount, "conversation")
      } with bytes that were sent again with other content, of which the first was searched (--contains sees each packet as it is)`,
    ].filter(Boolean);
    if (parts.length === 0) return undefined;
    const message = `--stream-contains could not search all of the conversations that did not match: ${
      parts.join("; ")
    }`;
    return { code: "NOT_EXAMINED", message };
  }

  /** What may hide the bytes, for a user who has found none. */
  hints(): string[] {
    return [
      this.#seen.encoding && "Some HTTP bodies are compressed: --body-contains searches those decoded",
      this.#seen.tls && "TLS and QUIC hide what they carry: with a key log, give `capseek slice -o -` to " +
        "`tshark -r - -o tls.keylog_file:FILE`",
    ].filter((hint) => hint !== false);
  }

  #notice({ isTcp }: ConversationState<Finding>, bytes: Uint8Array, at: number, end: number): void {
    const seen = this.#seen;
    if (end - at < 6) return;
    // These begin a record of TLS with a handshake or with data, and a long header of QUIC's version 1.
    seen.tls ||= isTcp
      ? bytes[at]! >> 1 === 11 && bytes[at + 1] === 3 && bytes[at + 2]! <= 4
      : bytes[at]! >= 0xc0 && (bytes[at + 1]! | bytes[at + 2]! | bytes[at + 3]!) === 0 && bytes[at + 4] === 1;
    if (seen.encoding || !isTcp) return;
    this.#encodingFinder.open(bytes, 0);
    seen.encoding = this.#encodingFinder.contains(at, end);
  }

  #contains(bytes: Uint8Array, at: number, end: number): boolean {
    this.#finder.open(bytes, 0);
    return this.#finder.contains(at, end);
  }

  #found(conversation: ConversationState<Finding>): number {
    conversation.notes = "stream";
    for (const side of conversation.sides) side.isIgnored = true;
    return Infinity;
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
  return isText && ignoreCase && /\P{ASCII}/u.test(wanted) ? values.fill(1, 0x80) : values;
}
