import { cut, displayWidth } from "./display_width.ts";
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
  "Interface", "Comment", "Description", "Info", "Latest", "Length", "Section", "Content", "Zero windows",
  "Earliest", "Bytes", "Protocol", "Time",
];

/** These may use the room that a wider and more useful column could not. No other is shown while such a one is not. */
const STOPGAPS = ["Protocol", "Time"];

const SHORT_TITLES = new Map([["Packet", "No."], ["Protocol", "Proto"], ["Length", "Len"], ["Interface", "If"]]);

/** Free text is of no use in less than the first width, and gets the second before times get their full length. */
const [LEAST_TEXT, FAIR_TEXT] = [8, 20];

const TIME = /^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d\.\d{9}(Z|[+-][\d:]+)$/;
/** Where the time of day, the decimal point and the zone start in a time. */
const [CLOCK_AT, POINT_AT, ZONE_AT] = [11, 19, 29];

/** A way to show a time: the part of it from `start` to `end`, and then its zone. */
interface TimeForm {
  readonly start: number;
  readonly end: number;
  readonly width: number;
}

/** What a time lacks, by where it ends. */
const LOST_DIGITS = new Map([[26, "nanoseconds"], [23, "microseconds"], [POINT_AT, "fractions of a second"]]);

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
      const { start, end } = timeForm(column, width);
      return [start === 0 ? [] : `the date (${[...column.days][0]})`, LOST_DIGITS.get(end) ?? []].flat();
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
  else if (column.days.size < 2) column.days.add(cell.slice(0, CLOCK_AT - 1));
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
  let isFull = false;
  for (const column of columns.toSorted((a, b) => rank(b) - rank(a))) {
    if (isFull && !STOPGAPS.includes(column.title)) continue;
    const width = leastWidth(column, spare - 1);
    // An empty column gets no room that text could use.
    const needed = column.widest === 0
      ? [...widths].reduce((sum, [other, has]) => sum + Math.max(0, other.widest - has), width)
      : width;
    if (needed >= spare && widths.size > 0) {
      isFull = true;
      continue;
    }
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
  widen(({ days, widest }) => days?.size ? widest : 0);
  widen(({ widest }) => widest);
  widen(({ title }) => displayWidth(title));
  const gap = spare >= widths.size - 1 ? 2 : 1;
  spare -= (gap - 1) * (widths.size - 1);
  widen(({ reserved }) => reserved);
  return { widths, gap };
}

/** A time keeps its microseconds unless they would take more than `room`. */
function leastWidth(column: Column, room: number): number {
  const { title, widest, days } = column;
  const cells = days?.size
    ? timeForm(column, Math.min(room, widest - 1)).width
    : FREE_TEXT.test(title)
    ? Math.min(widest, LEAST_TEXT)
    : widest;
  return Math.max(cells, displayWidth(SHORT_TITLES.get(title) ?? title));
}

/** The longest form of a column's times that fits a width, or else the shortest. Times of several days keep the date. */
function timeForm({ widest, days }: Column, width: number): TimeForm {
  if (width >= widest) return { start: 0, end: ZONE_AT, width: widest };
  const start = days!.size === 1 ? CLOCK_AT : 0;
  const forms = [...LOST_DIGITS.keys()].map((end) => ({ start, end, width: end - start + widest - ZONE_AT }));
  return forms.find((form) => form.width <= width) ?? forms.at(-1)!;
}

function titleText({ title }: Column, width: number): string {
  return displayWidth(title) <= width ? title : SHORT_TITLES.get(title)!;
}

function cellText(column: Column, cell: string, width: number): string {
  if (displayWidth(cell) <= width) return cell;
  if (!column.days?.size) return cut(cell, width);
  const { start, end } = timeForm(column, width);
  return cell.slice(start, end) + cell.slice(ZONE_AT);
}
