import { formatTime, invalid } from "@capseek/codec";
import { type Reader, resolveTimes, type Selection } from "@capseek/reader";
import type { Setup } from "./setup.ts";
import { splitWords } from "./words.ts";

/** The search field and the timeline's window as one selection. */
export interface Chosen {
  /** Its times are instants. */
  readonly selection: Selection & { since?: bigint; until?: bigint };
  /** What the text was taken for. */
  readonly meaning: string;
  /** The flags that were typed, or that the text stands for. */
  readonly typed: readonly (readonly string[])[];
  /** The flags that give the whole selection in any time zone. */
  readonly flags: readonly (readonly string[])[];
}

/** A request's parameter as a whole number. */
export function integerIn(query: URLSearchParams, name: string, most: number = Number.MAX_SAFE_INTEGER): number {
  const text = query.get(name) ?? "";
  if (/^\d+$/.test(text) && Number(text) <= most) return Number(text);
  throw invalid(`Cannot use "${text}" as ${name}: expected a whole number up to ${most}`);
}

/** A request's parameter as nanoseconds, if it is there. */
export function instantIn(query: URLSearchParams, name: string): bigint | undefined {
  const text = query.get(name);
  if (text === null || /^-?\d{1,30}$/.test(text)) return text === null ? undefined : BigInt(text);
  throw invalid(`Cannot use "${text}" as ${name}: expected nanoseconds since 1970`);
}

/** What a request's `q`, `since`, `until` and `zone` select. */
export async function chosenBy(query: URLSearchParams, reader: Reader, setup: Setup): Promise<Chosen> {
  const { meaning, words, rest } = setup.readPasted(query.get("q") ?? "");
  const { selection, flags: typed } = setup.readSearch([...words, ...splitWords(rest)]);
  const own = await resolveTimes(reader, { ...selection, timeZone: selection.timeZone ?? query.get("zone") ?? "UTC" });
  const [from, to] = [instantIn(query, "since"), instantIn(query, "until")];
  const since = from === undefined || (own.since !== undefined && own.since > from) ? own.since : from;
  let until = to === undefined || (own.until !== undefined && own.until < to) ? own.until : to;
  if (since !== undefined && until !== undefined && until < since) until = since;
  const flags = [
    ...typed.filter(([name]) => !["--since", "--until", "--tz"].includes(name!)),
    ...since === undefined ? [] : [["--since", formatTime(since)]],
    ...until === undefined ? [] : [["--until", formatTime(until)]],
  ];
  return { selection: { ...selection, since, until }, meaning, typed, flags };
}
