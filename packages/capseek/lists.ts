import { checkOptions, invalid, InvalidSelection, parseRanges, type WarningListener } from "@capseek/codec";
import { type Input, readLines } from "@capseek/handlers";

/** The conditions that can be read from a file. */
export type ListKind = "host" | "port" | "name" | "log" | "communityId";

/** How a list is read. */
export interface ListOptions {
  /** For a log's times that name no zone, as in a selection. */
  readonly timeZone?: string;
  /** Hears of each line that cannot be read, with its number. Without it, such a line is an error. */
  readonly onWarning?: WarningListener;
  /** Stops the work, which then throws the signal's reason. */
  readonly signal?: AbortSignal;
}

/** Adds a line's values to `values`, and returns what is wrong with the line, if anything. */
type LineReader = (line: string, values: string[]) => string | undefined;

/** So many unreadable lines are told in full. Of the others, only the numbers are. */
const TOLD_LINES = 5;
const LISTED_NUMBERS = 50;

/** Lines of values with commas or spaces between them, and perhaps quotes around them and a comment after them. */
function readerOfValues(check: (value: string) => unknown, separator = /[\s,]+/): LineReader {
  return (line, values) => {
    let problem: string | undefined;
    const text = line.replace(/(^|\s)(#|\/\/).*|;.*/s, "").replace(/[\u200b-\u200d\u2060]/g, "").replace(
      / ?([[({](?:\.|dot)[\])}]) ?/gi,
      "$1",
    );
    for (const item of text.split(separator)) {
      const value = item.trim().replace(/^["'“‘](.*)["'”’]$/, "$1");
      if (value === "") continue;
      try {
        check(value);
        values.push(value);
      } catch (error) {
        if (!(error instanceof InvalidSelection)) throw error;
        problem ??= error.message.replace(/^Cannot/, "cannot");
      }
    }
    return problem;
  };
}

async function readerOfLog(timeZone: string | undefined): Promise<LineReader> {
  const { LogReader, Unreadable } = await import("@capseek/logs");
  const reader = new LogReader(timeZone), held: string[] = [];
  return (line, values) => {
    held.push(line);
    try {
      reader.add(line);
      if (!reader.isOpen) values.push(held.splice(0).join("\n"));
      return undefined;
    } catch (error) {
      if (!(error instanceof Unreadable)) throw error;
      held.length = 0;
      return error.message;
    }
  };
}

async function readerFor(kind: ListKind, timeZone: string | undefined): Promise<LineReader> {
  if (kind === "log") return await readerOfLog(timeZone);
  if (kind === "host") return readerOfValues((await import("@capseek/flows/parts")).hostOf);
  if (kind === "name") return readerOfValues((await import("@capseek/names")).formsOf, /[,\t]/);
  if (kind === "communityId") return readerOfValues((await import("@capseek/logs")).readCommunityId);
  if (kind === "port") {
    return readerOfValues(
      (text) => parseRanges(text, { name: "a port", min: 0, max: 0xffff }),
      /[,\t]| (?![-–])(?<![-–] )/,
    );
  }
  throw invalid(`Cannot read a list of "${kind}": expected host, port, name, log or communityId`);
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
  for await (const lines of readLines(input, { signal, onCut, onOpen: (opened) => name = opened })) {
    for (const line of lines) {
      const problem = read(line, values);
      number++;
      if (problem === undefined) continue;
      if (problems.length < TOLD_LINES) {
        problems.push(`Line ${number} of ${name} is left out: ${problem.slice(0, 300)}`);
      } else untold.push(number);
    }
  }
  if (untold.length > 0) {
    const more = untold.length > LISTED_NUMBERS ? ` and ${untold.length - LISTED_NUMBERS} more` : "";
    problems.push(
      `Of ${name}, these lines cannot be read either: ${untold.slice(0, LISTED_NUMBERS).join(", ")}${more}`,
    );
  }
  const isEmpty = !values.some((value) => !/^\s*(#|$)/.test(value));
  if (isEmpty || (problems.length > 0 && !onWarning)) {
    const why = problems[0]?.replace(/^Line (\d+) of .*? is left out/, "line $1") ??
      "it has nothing but comments and blank lines";
    throw new InvalidSelection(`Cannot select by ${name}: ${why}`);
  }
  for (const message of problems) onWarning!({ code: "UNREADABLE_LINE", message });
  return values;
}
