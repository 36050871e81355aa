import { cut, displayWidth } from "../display_width.ts";
import { say, stdout } from "../terminal.ts";

/** A column as its table asks for it. */
interface Heading {
  readonly title: string;
  readonly right: boolean;
  readonly reserved: number;
}

/** A column with what its cells have needed so far. */
interface Column extends Heading {
  readonly at: number;
  widest: number;
  /** The days of its times, of which two are enough to know; `undefined` once a cell is something else. */
  days: Set<string> | undefined;
}

/** The columns that are shown, each with its width, and the space between them. */
interface Layout {
  readonly widths: Map<Column, number>;
  readonly gap: number;
}

/** The only columns whose cells may be cut. */
const FREE_TEXT = /^(comments?|info|interface|content|description|finding)$/i;

/** The columns that are left out first. After them, the others go from the right. */
// deno-fmt-ignore
const EXPENDABLE = [
  "Interface", "Comment", "Description", "Info", "Latest", "Length", "Section", "Content", "Earliest", "Bytes", "Time",
  "Protocol",
];

const SHORT_TITLES = new Map([["Packet", "No."], ["Protocol", "Proto"], ["Length", "Len"], ["Interface", "If"]]);

/** Free text is of no use in less than the first width, and gets the second before times get their full length. */
const [LEAST_TEXT, FAIR_TEXT] = [8, 20];

const TIME = /^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d\.\d{9}Z$/;
const [TIME_WIDTH, DATE_WIDTH, NANOSECOND_DIGITS] = [30, 11, 3];

/** A table on a terminal. No line is wider than that, unless a single value is. */
export class FittedTable {
  readonly #columns: readonly Column[];
  readonly #room: number;
  readonly #said = new Set<string>();
  #shape: string | undefined;

  constructor(headings: readonly Heading[], room: number) {
    this.#columns = headings.map((heading, at) => ({ ...heading, at, widest: 0, days: new Set() }));
    this.#room = room;
  }

  /** Prints rows. The titles come first, and again whenever wider cells have changed what is shown. */
  print(rows: readonly (readonly string[])[], after?: (index: number) => void): void {
    for (const row of rows) for (const column of this.#columns) measure(column, row[column.at] ?? "");
    const layout = layOut(this.#columns, this.#room);
    const shown = this.#columns.filter((column) => layout.widths.has(column));
    const line = (textOf: (column: Column, width: number) => string): string =>
      shown.map((column) => {
        const width = layout.widths.get(column)!;
        const text = textOf(column, width);
        const padding = " ".repeat(Math.max(0, width - displayWidth(text)));
        return column.right ? padding + text : text + padding;
      }).join(" ".repeat(layout.gap)).trimEnd();
    this.#explain(layout);
    // Without its titles, a column that has taken another's place would be read as that one.
    const shape = `${layout.gap} ${shown.map((column) => [column.at, layout.widths.get(column)! < column.reserved])}`;
    if (shape !== this.#shape) stdout.line(line(titleText));
    this.#shape = shape;
    rows.forEach((row, index) => {
      stdout.line(line((column, width) => cellText(column, row[column.at] ?? "", width)));
      after?.(index);
    });
  }

  #explain({ widths }: Layout): void {
    const isNews = (fact: string): boolean => !this.#said.has(fact) && !!this.#said.add(fact);
    const omitted = this.#columns.flatMap((column) => {
      const width = widths.get(column);
      if (width === undefined) return column.title;
      if (!column.days?.size) return [];
      const { date, nanoseconds } = timeParts(width);
      return [...date ? [] : [`the date (${[...column.days][0]})`], ...nanoseconds ? [] : ["nanoseconds"]];
    }).filter(isNews);
    if (omitted.length === 0) return;
    stdout.flush();
    say(`left out to fit ${this.#room} columns: ${omitted.join(", ")}; a pipe gets everything`);
  }
}

function measure(column: Column, cell: string): void {
  column.widest = Math.max(column.widest, displayWidth(cell));
  if (!column.days || cell === "" || cell === "-") return;
  if (!TIME.test(cell)) column.days = undefined;
  else if (column.days.size < 2) column.days.add(cell.slice(0, DATE_WIDTH - 1));
}

/** Takes in the columns at their narrowest, the most important first, and then shares out the room that is left. */
function layOut(columns: readonly Column[], room: number): Layout {
  const rank = ({ title, widest, at }: Column): number =>
    widest === 0
      ? -1
      : EXPENDABLE.includes(title)
      ? EXPENDABLE.indexOf(title)
      : EXPENDABLE.length + columns.length - at;
  const widths = new Map<Column, number>();
  let spare = room + 1;
  for (const column of columns.toSorted((a, b) => rank(b) - rank(a))) {
    const width = leastWidth(column);
    // An empty column gets no room that text could use.
    const needed = column.widest === 0
      ? [...widths].reduce((sum, [other, has]) => sum + Math.max(0, other.widest - has), width)
      : width;
    if (needed >= spare && widths.size > 0) continue;
    widths.set(column, width);
    spare -= width + 1;
  }
  const widen = (wanted: (column: Column) => number): void => {
    for (const [column, width] of widths) {
      const lacking = wanted(column) - width;
      const given = FREE_TEXT.test(column.title) ? Math.min(lacking, spare) : lacking;
      if (given <= 0 || given > spare) continue;
      widths.set(column, width + given);
      spare -= given;
    }
  };
  widen(({ title, widest }) => FREE_TEXT.test(title) ? Math.min(widest, FAIR_TEXT) : 0);
  widen(({ days }) => days?.size ? TIME_WIDTH : 0);
  widen(({ widest }) => widest);
  widen(({ title }) => displayWidth(title));
  const gap = spare >= widths.size - 1 ? 2 : 1;
  spare -= (gap - 1) * (widths.size - 1);
  widen(({ reserved }) => reserved);
  return { widths, gap };
}

function leastWidth({ title, widest, days }: Column): number {
  const cells = days?.size
    ? TIME_WIDTH - NANOSECOND_DIGITS - (days.size === 1 ? DATE_WIDTH : 0)
    : FREE_TEXT.test(title)
    ? Math.min(widest, LEAST_TEXT)
    : widest;
  return Math.max(cells, displayWidth(SHORT_TITLES.get(title) ?? title));
}

function timeParts(width: number): { date: boolean; nanoseconds: boolean } {
  return { date: width >= TIME_WIDTH - NANOSECOND_DIGITS, nanoseconds: width >= TIME_WIDTH };
}

function titleText({ title }: Column, width: number): string {
  return displayWidth(title) <= width ? title : SHORT_TITLES.get(title)!;
}

function cellText(column: Column, cell: string, width: number): string {
  if (displayWidth(cell) <= width) return cell;
  if (!column.days?.size) return cut(cell, width);
  return `${cell.slice(timeParts(width).date ? 0 : DATE_WIDTH, -NANOSECOND_DIGITS - 1)}Z`;
}
