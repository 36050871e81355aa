/** The command of any table: it prints rows as text, JSON or CSV. */
import { type Command, Option } from "commander";
import {
  type AnyRow as Row,
  type ColumnType,
  type Heading,
  scanCapture,
  type Table,
  type TableTotals,
  type Value,
} from "@capseek/tables";
import { wholeNumber } from "../arguments.ts";
import { INPUT_HELP, reading } from "../input.ts";
import { selecting, type SelectionFlags, selectionOf, timeFormatterOf } from "../selection.ts";
import { say, stdout } from "../terminal.ts";
import { csvLine } from "../text/csv.ts";
import { plural, visible } from "../text/format.ts";
import type { Cells, TimeFormatter } from "../text/line_buffer.ts";
import { csvOption, type ListingFlags, withSelection } from "../text/listing.ts";
import { Table as TextTable } from "../text/table.ts";

export interface Flags extends ListingFlags, SelectionFlags {
  readonly sort?: string;
  readonly reverse?: boolean;
  readonly limit?: number;
  readonly c?: number;
}

interface Printer {
  add(row: Row): void;
  end?(): void;
}

/** How many rows the widths of the text are chosen by. */
const FITTED_ROWS = 1000;

const NUMBER_TYPES: readonly ColumnType[] = ["integer", "int32", "bytes", "port", "duration"];

/** Adds a table's command. A command that does more than list has another `action`, which calls `list`. */
export function defineTable<More>(
  program: Command,
  table: Table,
  action: (table: Table, inputs: string[], flags: Flags & More) => Promise<void> = list,
): Command {
  const { sortHelp, help = "", examples } = table.command;
  const command = program.command(table.name)
    .argument("<input...>", INPUT_HELP)
    .addOption(new Option("--sort <key>", sortHelp).choices(Object.keys(table.orders)))
    .option("--reverse", "reverse the order")
    .option("--count, --limit <n>", "stop after this many", wholeNumber(0))
    .option("-c <n>", "the same as --count", wholeNumber(0))
    .addOption(csvOption())
    .addHelpText("after", help);
  for (const { flag, help } of Object.values(table.filters ?? {})) command.option(flag, help);
  return reading(selecting(command), examples).action((inputs, flags) => action(table, inputs, flags));
}

/** Prints a table's rows. `more` is added to the query. */
export async function list(table: Table, inputs: string[], flags: Flags, more?: object): Promise<void> {
  const selection = selectionOf(flags), timeText = await timeFormatterOf(flags), keys = Object.keys(table.columns);
  const usedKeys = flags.json || flags.csv ? undefined : table.command.headings.map(({ key }) => key);
  const filters = Object.fromEntries(Object.entries(flags).filter(([name]) => table.filters?.[name]));
  const { sort, reverse, limit = flags.c } = flags,
    query = { ...selection, ...filters, ...more, sort, reverse, limit, usedKeys };
  const printer = flags.json ? JSON_PRINTER : flags.csv ? csvPrinter(keys) : textPrinter(table, timeText);
  const { footer = ({ rowCount }: TableTotals) => plural(rowCount, table.noun) } = table.command;
  let summary: string | undefined;
  const onTotals = (totals: TableTotals): void => {
    summary = footer(totals);
    keys.push(...Object.keys(totals.placeColumns));
  };
  await withSelection(inputs, flags, selection, async (capture) => {
    for await (const rows of scanCapture(capture, table, query, onTotals)) {
      for (const row of rows) printer.add(row);
    }
    printer.end?.();
    stdout.flush();
  });
  if (summary) say(summary);
}

const JSON_PRINTER: Printer = {
  add(row) {
    for (const key in row) if (typeof row[key] === "bigint") row[key] = String(row[key]);
    stdout.line(visible(JSON.stringify(row)));
  },
};

/** A flag or a list as text. */
function plain(value: Row[string]): Value {
  return typeof value === "boolean" ? String(value) : typeof value === "object" ? value?.join(" ") ?? null : value;
}

/** The header waits for the first row, so that a command that fails prints nothing, and all `keys` are known. */
function csvPrinter(keys: readonly string[]): Printer {
  let hasHeader = false;
  const begin = (): void => {
    if (!hasHeader) stdout.line(csvLine(keys));
    hasHeader = true;
  };
  return {
    add(row) {
      begin();
      stdout.line(csvLine(keys.map((key) => plain(row[key]!))));
    },
    end: begin,
  };
}

function durationText(ns: number, isLong = false): string {
  return isLong ? `${(ns / 1e9).toFixed(3)} s` : `${(ns / 1e6).toFixed(3)} ms`;
}

function textPrinter({ columns, command: { headings } }: Table, timeText: TimeFormatter): Printer {
  const isNumber = ({ key }: Heading<Row>): boolean => NUMBER_TYPES.includes(columns[key]!);
  const text = new TextTable(headings.map((heading) => (isNumber(heading) ? ">" : "") + heading.title));
  const types = headings.map(({ key }) => columns[key]!), waiting: Row[] = [];
  const write = (row: Row, cells: Cells): void => {
    for (let at = 0; at < headings.length; at++) {
      const heading = headings[at]!,
        type = types[at],
        value = heading.value ? heading.value(row) : plain(row[heading.key]!);
      if (typeof value === "number") cells.number(value);
      else if (typeof value === "string") cells.text(type === "text" ? visible(value) : value);
      else if (type === "time") cells.time(value, timeText);
      else if (value !== null) cells.text(durationText(Number(value), heading.isLong));
      cells.end();
    }
  };
  const flush = (): void => {
    if (waiting.length > 0) text.printEach(waiting.splice(0), write);
  };
  return {
    add(row) {
      if (waiting.push(row) === FITTED_ROWS) flush();
    },
    end: flush,
  };
}
