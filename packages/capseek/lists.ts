import { checkOptions, invalid, InvalidSelection, parseRanges, someOf, type WarningListener } from "@capseek/codec";
import { type Input, readLines } from "@capseek/handlers";

/** The conditions that can be read from a file. */
export type ListKind = "host" | "port" | "name" | "indicator" | "log" | "communityId";

/** How a list is read. */
export interface ListOptions {
  /** For a log's times that name no zone, as in a selection. */
  readonly timeZone?: string;
  /** Hears of each line that cannot be read, with its number. Without it, such a line is an error. */
  readonly onWarning?: WarningListener;
  /** Stops the work, which then throws the signal's reason. */
  readonly signal?: AbortSignal;
}

/** What is wrong with a line, or with a record of several lines that begins on `line`. */
interface Problem {
  readonly reason: string;
  readonly line?: number;
}

/** Adds a line's values to `values`, and returns what is wrong, if anything. After the last line, it gets `undefined`. */
type LineReader = (line: string | undefined, values: string[]) => Problem | undefined;

/** So many unreadable lines are told in full. Of the others, only the numbers are. */
const TOLD_LINES = 5;
const LISTED_NUMBERS = 50;

/** The values on a line, which may have quotes around them and a comment after them. */
function valuesOn(line: string, separator: RegExp): string[] {
  if (/^[\w.:-]+$/.test(line)) return [line];
  return line.replace(/[\u200b-\u200d\u2060]/g, "").replace(/(^|\s)(#|\/\/|;).*/s, "")
    .replace(/ ?([[({](?:\.|dot)[\])}]) ?/gi, "$1")
    .split(separator).map((item) => item.trim().replace(/^["'“‘](.*)["'”’]$/, "$1"));
}

function readerOfValues(check: (value: string) => unknown, separator = /[\s,;]+/): LineReader {
  return (line = "", values) => {
    let problem: Problem | undefined;
    for (const value of valuesOn(line, separator)) {
      if (value === "") continue;
      try {
        check(value);
        values.push(value);
      } catch (error) {
        if (!(error instanceof InvalidSelection)) throw error;
        problem ??= { reason: error.message.replace(/^Cannot/, "cannot") };
      }
    }
    return problem;
  };
}

async function readerOfLog(timeZone: string | undefined): Promise<LineReader> {
  const { LogReader, Unreadable } = await import("@capseek/logs");
  const reader = new LogReader(timeZone), held: string[] = [];
  return (line, values) => {
    try {
      if (line === undefined) return void reader.end();
      held.push(line);
      reader.add(line);
      if (!reader.isOpen) values.push(held.splice(0).join("\n"));
      return undefined;
    } catch (error) {
      if (!(error instanceof Unreadable)) throw error;
      held.length = 0;
      return { reason: error.message, line: reader.firstLine };
    }
  };
}

/** A block list in the form of a hosts file sends each of its names nowhere. */
function withoutSinkAddress(read: LineReader): LineReader {
  return (line, values) =>
    read(
      line?.replace(/^\s*(?:0\.0\.0\.0|127\.0\.0\.1|::1?)\s+([^#]*).*/, (_, names) => names.replace(/\s+/g, ",")),
      values,
    );
}

async function readerOfFeed(): Promise<LineReader> {
  const reader = new (await import("@capseek/protocols/feed")).FeedReader();
  return (line, values) => {
    const reason = line === undefined ? undefined : reader.add(line, values);
    return reason === undefined ? undefined : { reason };
  };
}

async function readerFor(kind: ListKind, timeZone: string | undefined): Promise<LineReader> {
  if (kind === "log") return await readerOfLog(timeZone);
  if (kind === "host") return readerOfValues((await import("@capseek/flows/internal")).hostOf);
  if (kind === "indicator") return withoutSinkAddress(await readerOfFeed());
  if (kind === "name") {
    return withoutSinkAddress(readerOfValues((await import("@capseek/protocols")).formsOf, /[,;\t]/));
  }
  if (kind === "communityId") return readerOfValues((await import("@capseek/protocols/community-id")).readCommunityId);
  if (kind === "port") {
    return readerOfValues(
      (text) => parseRanges(text, { name: "a port", min: 0, max: 0xffff }),
      /[,;\t]| (?![-–])(?<![-–] )/,
    );
  }
  throw invalid(`Cannot read a list of "${kind}": expected host, port, name, indicator, log or communityId`);
}

/**
 * Reads a list of indicators or a log as people save them, and gives the value for a selection's condition of that
 * kind. It may be compressed or in UTF-16, and have comments, blank lines and defanged indicators.
 *
 * @example Usage
 * ```ts
 * import { MemoryFile, open, readList } from "capseek";
 *
 * const host = await readList(new MemoryFile(new TextEncoder().encode("# seen today\n127.0.0[.]1\n")), "host");
 * await using capture = await open("huge.pcapng");
 * for await (const packet of capture.packets({ host, limit: 1 })) console.log(packet.number);
 * ```
 */
export async function readList(input: Input, kind: ListKind, options: ListOptions = {}): Promise<string[]> {
  const known = { timeZone: true, onWarning: true, signal: true } as const;
  const { timeZone, onWarning, signal } = checkOptions("readList()", options, known);
  const read = await readerFor(kind, timeZone), values: string[] = [], problems: string[] = [], untold: number[] = [];
  let [name, number] = ["", 0];
  const onCut = (problem: string): void => void problems.push(`${name} is read only up to line ${number}: ${problem}`);
  const take = (line: string | undefined): void => {
    const count = values.length, problem = read(line, values);
    number++;
    if (!problem) return;
    const { reason, line: at = number } = problem, extent = values.length > count ? "partly " : "";
    if (problems.length >= TOLD_LINES) untold.push(at);
    else problems.push(`Line ${at} of ${name} is ${extent}left out: ${reason.slice(0, 300)}`);
  };
  for await (const lines of readLines(input, { signal, onCut, onOpen: (opened) => name = opened })) lines.forEach(take);
  take(undefined);
  if (untold.length > 0) {
    problems.push(`Of ${name}, these lines cannot be read either: ${someOf(untold, LISTED_NUMBERS)}`);
  }
  const isEmpty = !values.some((value) => !/^\s*(#|$)/.test(value));
  if (isEmpty || (problems.length > 0 && !onWarning)) {
    const why = problems[0]?.replace(/^Line (\d+) of .*? is (partly )?left out/, "line $1") ??
      "it has nothing but comments and blank lines";
    throw new InvalidSelection(`Cannot select by ${name}: ${why}`);
  }
  for (const message of problems) onWarning!({ code: "UNREADABLE_LINE", message });
  return values;
}
