import { SECOND_NS } from "@capseek/codec";
import { describeKey } from "@capseek/dissect";
import type { ConversationState } from "@capseek/streams/internal";
import { joinTime } from "@capseek/tables";
import { CUT_MARK } from "./analyzers/message.ts";
import { type Domains, isAddress, MOST_TRIED_TERMS } from "./domains.ts";
import { counts, MessageText } from "./rows/message_row.ts";
import { EARLIEST, FIRST, type Row } from "./rows/row.ts";
import type { SegmentTests, Wanted } from "./rows/wanted.ts";

/** Programs keep an address for longer than DNS allows, but seldom for longer than this. */
const KEPT_NS = 86_400n * SECOND_NS;

/** The addresses that DNS gave for some names, and when. */
export class Resolutions {
  /** For each address, the periods in which a conversation may begin. Without times, the first packet counts. */
  readonly #given = new Map<string, { firstPacket: number; periods: { from: bigint; to: bigint }[] }>();
  #hasCutAnswers = false;

  /** The listener that collects them for some domains. */
  wantedFor(domains: Domains): Wanted {
    const message = (row: Row): void => {
      const answers = row.lines(MessageText.ANSWERS), names = row.lines(MessageText.NAMES);
      // A reply of mDNS repeats no question.
      const asked = names.length > 0 ? names : row.lines(MessageText.RECORDS);
      if (!counts(row) || ![...asked, ...answers].some((name) => domains.has(name))) return;
      this.#add(answers, row.get(FIRST), joinTime(row.get(EARLIEST), row.get(EARLIEST + 1)));
    };
    return { message, readsDns: "answers", mayBeIn: (segment) => domains.mayBeIn(segment) };
  }

  #add(answers: readonly string[], packet: number, ns: bigint | null): void {
    this.#hasCutAnswers ||= answers.includes(CUT_MARK);
    for (const address of answers.filter(isAddress)) {
      const given = this.#given.get(address) ?? { firstPacket: packet, periods: [] }, last = given.periods.at(-1);
      this.#given.set(address, given);
      if (ns === null) continue;
      if (!last || ns < last.from || ns > last.to) given.periods.push({ from: ns, to: ns + KEPT_NS });
      else if (ns + KEPT_NS > last.to) last.to = ns + KEPT_NS;
    }
  }

  /** Whether any of some names is more than an address, which HTTP's Host may be. */
  hasOtherName(names: readonly string[]): boolean {
    return !names.every(isAddress);
  }

  /** The one of the addresses that a message asks a proxy for. */
  askedIn(hosts: readonly string[]): string | undefined {
    return hosts.find((host) => this.#given.has(host));
  }

  /** False only if no message in a stored segment passes `askedIn`. */
  mayBeAskedIn(segment: SegmentTests): boolean {
    return this.#given.size > MOST_TRIED_TERMS || [...this.#given.keys()].some((it) => segment.mayHaveTerm(it));
  }

  /** Those of the addresses that a conversation is with, or has `asked` for. */
  addressesOf(key: Int32Array, asked?: string): string[] {
    const { source, destination } = describeKey(key);
    return [destination, source, asked ?? ""].filter((address) => this.#given.has(address));
  }

  /** Whether a conversation began soon after an address was given. */
  ledTo(address: string, { number, earliestHigh, earliestLow }: ConversationState): boolean {
    const { firstPacket, periods } = this.#given.get(address)!, ns = joinTime(earliestHigh, earliestLow);
    if (ns === null || periods.length === 0) return number > firstPacket;
    return periods.some(({ from, to }) => ns >= from && ns <= to);
  }

  /** Whether a conversation has a packet after an address was first given. */
  goesOnAfter(address: string, { lastPacket }: ConversationState): boolean {
    return lastPacket > this.#given.get(address)!.firstPacket;
  }

  hints(): string[] {
    if (this.#hasCutAnswers) return ["Some of DNS's answers for the name were cut short, so an address may be hidden"];
    return this.#given.size === 0 ? ["The capture has no answer of DNS with an address for the name"] : [];
  }
}
