import { CaptureError } from "./error.ts";

/** A selection that cannot be understood. The command line reports it as wrong usage. */
export class InvalidSelection extends CaptureError {
  constructor(message: string) {
    super("INVALID_ARGUMENT", message);
  }
}

/** The items of a list that is written with commas. */
export function splitList(text: string): string[] {
  return text.split(",").map((item) => item.trim());
}

/** Parses `N`, `A-B` and `A-`, with commas between, into ranges that include both ends. `A-` runs to `max`. */
export function parseRanges(
  text: string,
  what: { name: string; min: number; max: number },
): { from: number; to: number }[] {
  return splitList(text).map((item) => {
    const [, first, dash, last] = /^(\d{1,15})(?: ?([-–]) ?(\d{0,15}))?$/.exec(item) ?? [];
    const [from, to] = [Number(first), !dash ? Number(first) : last ? Number(last) : what.max];
    if (from >= what.min && from <= to && to <= what.max) return { from, to };
    const limits = what.max === Infinity ? `counting from ${what.min}` : `from ${what.min} to ${what.max}`;
    throw new InvalidSelection(
      `Cannot use "${item}" as ${what.name}: expected N, A-B or A-, ${limits}, with A not above B`,
    );
  });
}

/** An indicator as it was before it was made safe to click on, such as `evil[.]example` or `hxxp[://]`. */
export function refang(text: string): string {
  return text.trim().replace(/ ?[[({](\.|dot)[\])}] ?|\\\./gi, ".").replace(/\[(:(?:\/\/)?|\/)\]/g, "$1");
}

const cellPatterns = new Map<string, RegExp>();

/** The cells of a line of CSV, without their quotes. Any character of `separators` ends one. */
export function cellsOf(line: string, separators: string): string[] {
  let pattern = cellPatterns.get(separators);
  if (!pattern) {
    const any = separators.replace(/[\\\]^-]/g, "\\$&");
    // A quote in a cell is doubled, or else has a backslash before it.
    const cells = ['"([^"]*(?:""[^"]*)*)"', String.raw`"([^"\\]*(?:\\.[^"\\]*)*)"`, "'([^']*(?:''[^']*)*)'"];
    pattern = new RegExp(`(?:^|[${any}]) *(?:(?:${cells.join("|")}) *(?=[${any}]|$)|([^${any}]*))`, "g");
    cellPatterns.set(separators, pattern);
  }
  // The space keeps a first cell that is empty from being passed over.
  return Array.from(
    ` ${line}`.matchAll(pattern),
    ([, doubled, escaped, single, bare]) =>
      (doubled?.replaceAll('""', '"') ?? escaped?.replace(/\\(["\\])/g, "$1") ?? single?.replaceAll("''", "'") ?? bare!)
        .trim(),
  );
}
