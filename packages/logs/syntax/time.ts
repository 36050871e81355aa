/**
 * Finds and reads the times of records.
 *
 * @module
 */
import { InvalidSelection } from "@capseek/codec";
import { readTime, ZONE_ABBREVIATIONS } from "@capseek/times";
import { Unreadable } from "../unreadable.ts";

/** The times of a capture's earliest and latest packets. */
export interface Span {
  readonly earliestNs: bigint;
  readonly latestNs: bigint;
}

const MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split(" ");
const MONTH = `(?:${MONTHS.join("|")})[a-z]*`;
const OFFSET = String.raw`(?: ?[+-](?:\d\d:?\d\d\b|(?:0\d|1[0-4])(?![\w:./-]))| ?(?:UTC|GMT) ?[+-]\d\d?(?::?\d\d)?\b)`;
const REGION = "(?:Africa|America|Asia|Atlantic|Australia|Europe|Indian|Pacific|Etc|US)";
const ZONE_NAME = String.raw`(?:UTC|GMT|${ZONE_ABBREVIATIONS.join("|").toUpperCase()}|${REGION}/[\w/+-]+)`;
/** In lower case, most abbreviations are words too. Some of these name no one offset, and are then refused. */
const LOOSE_ZONE = String
  .raw`utc|gmt|[ecmp][sd]t|ces?t|[A-Z]{3}\d[A-Z]{3}|[ECMP]T(?! [A-Z]{2})|(?:[A-Z][a-z.]+ ){1,4}Time`;
const ZONE = String.raw`(?:Z|${OFFSET}| [[(]${ZONE_NAME}[\])]| (?:${LOOSE_ZONE}|${ZONE_NAME})(?![\w=:]))`;
const CLOCK = String.raw`\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)?(?![\d:]\d)(?: ?(?:[AP]M|[ap]m|[ap]\.m\.)(?![\w=]))?${ZONE}?`;

/** The ways to write a time amid text. A sensor's own come before those of what has passed its line on. */
const FORMS = [
  String.raw`(?<![\d/])\d\d/\d\d(?:/\d\d|/\d{4})?-${CLOCK}`,
  String.raw`(?<![\w.])\d{9,10}\.\d+(?![\w.])`,
  String.raw`\b\d{4}[-/:]\d\d[-/:]\d\d(?:[T_-]|,? +)${CLOCK}`,
  String
    .raw`\b(?:${MONTH} +\d\d?(?:st|nd|rd|th)?(?:,? \d{4})?|\d\d?[-/ ]${MONTH}[-/ ]\d{4})(?::|,? (?:@ )?)${CLOCK}(?: 20\d\d\b)?`,
  String.raw`\b\d\d?[-/.]\d\d?[-/.](?:\d{4}|\d\d),? ${CLOCK}`,
  String.raw`\b\d{8}T\d{6}(?:\.\d+)?${ZONE}?`,
  String.raw`(?<![^\s,])[12]\d{9}(?:\d{3}){0,3}(?![^\s,])`,
  String.raw`(?<![^\s[(])(?=\d\d?:\d\d(?::\d\d|\s))${CLOCK}(?![\w:])`,
];
const [AMID_TEXT, AT_START] = [FORMS.map((form) => new RegExp(form)), new RegExp(`^(?:${FORMS.join("|")})`)];

/** The time in some text, as it is written. */
export function findTime(text: string): string | undefined {
  for (const form of AMID_TEXT) {
    const found = form.exec(text);
    if (found) return found[0];
  }
}

/** The time with which some text begins. */
export function leadingTime(text: string): string | undefined {
  return AT_START.exec(text)?.[0];
}

/** How many seconds a time was cut to; 0 if it has a fraction. */
export function precisionOf(text: string): number {
  return /:\d\d[.,]\d|^[\d.e+]{11,}$/i.test(text) ? 0 : /^\d+$|\d:\d\d:\d\d|T\d{6}/.test(text) ? 1 : 60;
}

/** What a time with a date in slashes may mean. Snort and Suricata put the month first; Snort 3 the year before it. */
function spellingsOf(text: string): string[] {
  const [, a, b, c, gap, clock] = /^(\d\d?)\/(\d\d?)(?:\/(\d{4}|\d\d))?(-|,? )(.*)/.exec(text) ?? [];
  if (!a) return [text.replace(/^(\d{4}):(\d\d):(\d\d)-/, "$1-$2-$3 ")];
  const on = (year: string | undefined, month: string, day: string): string[] =>
    MONTHS[+month - 1] ? [`${MONTHS[+month - 1]} ${day} ${year?.padStart(4, "20") ?? ""} ${clock}`] : [];
  const others = gap !== "-" ? on(c, b!, a) : c?.length === 2 ? on(a, b!, c) : [];
  const spellings = [...new Set([...on(c, a, b!), ...others])];
  return spellings.length > 0 ? spellings : [text];
}

/** Turns times into seconds since 1970. */
export class TimeReader {
  /** Whether a time has lacked its year or its day, or was ambiguous, so that only a capture's span can settle it. */
  needsSpan = false;
  readonly #zone: string | undefined;
  readonly #span: Span | undefined;
  /** Records come in order, and many share their second. */
  #last = { text: "", seconds: NaN };

  /** `zone` is for times that name none. */
  constructor(zone: string | undefined, span: Span | undefined) {
    this.#zone = zone;
    this.#span = span;
  }

  /** NaN if there is no time, or no span to settle it. */
  secondsOf(text: string | undefined): number {
    if (text === undefined) return NaN;
    if (/^\d+(\.\d+)?(e\+?\d+)?$/i.test(text)) {
      // Seconds, milliseconds, microseconds and nanoseconds are told apart by their size.
      const number = Number(text);
      return number / 1000 ** [1e11, 1e14, 1e17].filter((limit) => number >= limit).length;
    }
    const [, before = text, fraction = "", after = ""] = /^(.*?\d:\d\d:\d\d)[.,](\d+)(.*)/.exec(text) ?? [];
    const whole = before + after;
    if (whole !== this.#last.text) this.#last = { text: whole, seconds: this.#read(whole) };
    return this.#last.seconds + Number(`0.${fraction}`);
  }

  #read(text: string): number {
    const span = this.#span, readings: number[] = [], problems: string[] = [];
    for (const spelling of spellingsOf(text)) {
      try {
        const time = readTime(spelling, this.#zone);
        if (typeof time === "bigint") readings.push(Number(time) / 1e9);
        else if ("within" in time) readings.push(span ? Number(time.within(span)) / 1e9 : NaN);
      } catch (error) {
        if (!(error instanceof InvalidSelection)) throw error;
        problems.push(error.message.replace(/^Cannot/, "cannot").replace(spelling, text));
      }
    }
    if (readings.length === 0) throw new Unreadable(problems[0] ?? `its time "${text}" has no date`);
    if (readings.length === 1 && !Number.isNaN(readings[0])) return readings[0]!;
    this.needsSpan = true;
    if (!span) return NaN;
    const distance = (seconds: number): number =>
      Math.max(0, Number(span.earliestNs) / 1e9 - seconds, seconds - Number(span.latestNs) / 1e9);
    return readings.reduce((a, b) => distance(b) < distance(a) ? b : a);
  }
}
