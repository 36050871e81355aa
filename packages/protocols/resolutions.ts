import { SECOND_NS } from "@capseek/codec";
import { describeKey } from "@capseek/dissect";
import { joinTime } from "@capseek/tables";
import { CUT_MARK } from "./analyzers/message.ts";
import { type Domains, isAddress } from "./domains.ts";
import { counts, MessageText } from "./rows/message_row.ts";
import { EARLIEST, FIRST, type Row } from "./rows/row.ts";
import type { Wanted } from "./rows/wanted.ts";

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

  /** Whether a conversation is with one of the addresses, and began soon after that was given. */
  ledTo(key: Int32Array, number: number, earliestHigh: number, earliestLow: number): boolean {
    const { source, destination } = describeKey(key);
    return [this.#given.get(source), this.#given.get(destination)].some((given) => {
      const ns = given ? joinTime(earliestHigh, earliestLow) : null;
      if (ns === null || given!.periods.length === 0) return given !== undefined && number > given.firstPacket;
      return given!.periods.some(({ from, to }) => ns >= from && ns <= to);
    });
  }

  /** The one of the addresses that a conversation is with, if that has a packet after the address was first given. */
  addressIn(key: Int32Array, lastPacket: number): string | undefined {
    const { source, destination } = describeKey(key);
    return [destination, source].find((address) => lastPacket > (this.#given.get(address)?.firstPacket ?? Infinity));
  }

  hints(): string[] {
    if (this.#hasCutAnswers) return ["Some of DNS's answers for it were cut short, so an address may be hidden"];
    return this.#given.size === 0 ? ["The capture has no answer of DNS with an address for it"] : [];
  }
}
