import { abbreviate } from "./abbreviations.ts";

/** A day of the calendar. Months count from 1. */
export interface Day {
  year: number | undefined;
  month: number;
  day: number;
}

/** What a text says, before the calendar and the zone are consulted. */
export interface TimeFields {
  /** None for a time of day, and two where day and month could be either way round. */
  days: Day[];
  /** 0 is Sunday. */
  weekday: number | undefined;
  /** Seconds since midnight. */
  seconds: number;
  fraction: string | undefined;
  /** The seconds in the last whole unit that was typed. */
  precision: number;
  /** An offset, an abbreviation or an IANA name. */
  zone: string | undefined;
}

const MONTHS = "january february march april may june july august september october november december".split(" ");
const WEEKDAYS = "sunday monday tuesday wednesday thursday friday saturday".split(" ");
const CLOCK = /(?<![\d+])(\d\d?)(?::(\d\d)(?::(\d\d)(?:[.,](\d+))?)?(?![\d:])|(?= ?[ap]\.?m\b))(?: ?([ap])\.?m\b\.?)?/;

function indexOfName(names: string[], word: string): number {
  return word.length < 3 ? -1 : names.findIndex((name) => name.startsWith(word));
}

/** A year of two digits is read as POSIX says: 69 is 1969, and 68 is 2068. */
function yearOf(digits: string | undefined): number | undefined {
  if (digits === undefined) return undefined;
  return Number(digits) + (digits.length > 2 ? 0 : Number(digits) < 69 ? 2000 : 1900);
}

function readDays(text: string): Day[] | undefined {
  const on = (year?: string, month?: string, day?: string): Day => ({
    year: yearOf(year),
    month: Number(month) || indexOfName(MONTHS, month!) + 1,
    day: Number(day),
  });
  if (text === "") return [];
  let m = /^(\d{4})([-/. ])(\d\d?|[a-z]+)\2(\d\d?)$/.exec(text);
  if (m) return [on(m[1], m[3], m[4])];
  m = /^(\d\d?)\. ?(\d\d?)\. ?(\d{4}|\d\d)$/.exec(text);
  if (m) return [on(m[3], m[2], m[1])];
  m = /^(\d\d?)([-/])(\d\d?)(?:\2(\d{4})|\/(\d\d))?$/.exec(text);
  if (m) return [on(m[4] ?? m[5], m[1], m[3]), on(m[4] ?? m[5], m[3], m[1])];
  m = /^([a-z]{3,})\.?[-/ ]?(\d\d?)(?:st|nd|rd|th)?(?:[-/ ](\d{4}))?$/.exec(text);
  if (m) return [on(m[3], m[1], m[2])];
  m = /^(\d\d?)(?:st|nd|rd|th|\.)?[-/ ]?([a-z]{3,})\.?(?:[-/ ]?(\d{4}|\d\d))?$/.exec(text);
  return m ? [on(m[3], m[2], m[1])] : undefined;
}

/** Rewrites the forms that run their fields together, so that spaces part the date, the clock and the zone. */
function separate(text: string): string {
  return text
    .replace(/^(\d{8})(\d{6})/, "$1t$2")
    .replace(/^(\d{4})[-/](\d{3})(?=[t ])/, (whole, year, ordinal) => {
      const date = new Date(Date.UTC(year, 0, ordinal)).toISOString().slice(0, 10);
      return date.startsWith(year) ? date : whole;
    })
    .replace(/^(\d{4})(\d\d)(\d\d)(?=[t _-]\d\d)/, "$1-$2-$3")
    .replace(/^(\d{4}-\d\d-\d\d)[t _](\d\d)(\d\d)(\d\d)?(?!\d)/, (_, d, h, m, s) => `${d} ${h}:${m}${s ? `:${s}` : ""}`)
    .replace(/^(\d{4}-\d\d-\d\d)[t _-](\d\d)([-.])(\d\d)\3(\d\d)(?![\d:])/, "$1 $2:$4:$5")
    .replace(/^(\d{4}-\d\d-\d\d) ?(z|[+-]\d\d:?\d\d)$/, "$1 00:00$2")
    .replace(/^(\d\d\/\d\d)-(?=\d\d:)/, "$1 ")
    .replace(/^(\d+[-/.]\w+[-/.]\d+)[t_:-](?=\d\d?:\d\d)/, "$1 ")
    // Beside an offset, the name that JavaScript, Java or Go adds says nothing more.
    .replace(/(:[\d.,]+ ?(?:gmt|utc)?[+-]\d\d:?\d\d)(?: ?[([].*| [a-z]{3,5}| [+-]\d+)$/, "$1")
    .replace(/ [([]([^()[\]]+)$/, " $1");
}

/** Splits a tidied text into its fields, or gives `undefined` if any part of it is not understood. */
export function readFields(text: string): TimeFields | undefined {
  const spaced = abbreviate(separate(text.toLowerCase()));
  const clock = CLOCK.exec(spaced);
  const [, hour = "0", minute = "0", second, fraction, half] = clock ?? [];
  const seconds = (half ? Number(hour) % 12 + (half === "p" ? 12 : 0) : Number(hour)) * 3600 + Number(minute) * 60 +
    Number(second ?? 0);
  if (Number(minute) > 59 || Number(second) > 60 || (half && Number(hour) > 12)) return undefined;
  // A leap second ends a minute in every zone, and nothing follows 24:00.
  if (second === "60" && Number(minute) % 15 !== 14) return undefined;
  if (Number(hour) > 23 && (seconds > 86_400 || Number(fraction) > 0)) return undefined;

  let zone: string | undefined;
  let weekday: number | undefined;
  const before = clock ? spaced.slice(0, clock.index) : spaced;
  const after = (clock ? spaced.slice(clock.index + clock[0].length) : "")
    .replace(/^ ?((?:utc|gmt)? ?[+-][\d:]+)(?= |$)/, (_, offset) => (zone = offset, ""));
  const words: string[] = [];
  for (const word of `${before} ${after}`.split(/[ ,]+/)) {
    if (["", "@", "at", "of"].includes(word)) continue;
    const named = indexOfName(WEEKDAYS, word.replace(/\.$/, ""));
    const isZone = /^[a-z]+(\/[a-z][\w/+-]*)?$/.test(word) && indexOfName(MONTHS, word) < 0;
    if (named >= 0 && weekday === undefined) weekday = named;
    else if (isZone && zone === undefined) zone = word;
    else words.push(word);
  }
  const days = readDays(words.join(" "));
  if (!days || (!clock && days.length === 0)) return undefined;
  return { days, weekday, seconds, fraction, precision: !clock ? 86_400 : second ? 1 : 60, zone };
}
