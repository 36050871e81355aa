import { type Command, Option } from "commander";
import type { Warning } from "@capseek/codec";
import { openForReading } from "@capseek/capseek/read";
import type { Capture, Selection } from "@capseek/reader";
import { wholeNumber } from "../arguments.ts";
import { csvLine, type CsvValue } from "./csv.ts";
import { captureOf, type InputFlags, readOptions } from "../input.ts";
import type { Cells } from "./line_buffer.ts";
import { checkInRange } from "../selection.ts";
import { Table } from "./table.ts";
import { stdout } from "../terminal.ts";

/** How many rows a table's widths are chosen by. */
const TABLE_BATCH = 1000;

/** The options that say how a listing is printed. */
export interface ListingFlags extends InputFlags {
  readonly csv?: boolean;
}

/** The options that `ranked` adds. */
export interface RankFlags<Sort> {
  readonly sort?: Sort;
  readonly reverse?: boolean;
  readonly limit?: number;
  readonly c?: number;
}

/** `--csv`. */
export function csvOption(): Option {
  return new Option("--csv", "print CSV, with the keys of --json as columns").conflicts("json");
}

/** Adds the options of a listing that can be sorted. */
export function ranked(command: Command, sortHelp: string, orders: readonly string[]): Command {
  return command
    .addOption(new Option("--sort <key>", sortHelp).choices(orders))
    .option("--reverse", "reverse the order")
    .option("--count, --limit <n>", "stop after this many", wholeNumber(0))
    .option("-c <n>", "the same as --count", wholeNumber(0))
    .addOption(csvOption());
}

/** The part of a query that those options give. */
export function rankingOf<Sort>({ sort, reverse, limit, c }: RankFlags<Sort>): Omit<RankFlags<Sort>, "c"> {
  return { sort, reverse, limit: limit ?? c };
}

/** Opens the inputs for `list`. If the selection matches nothing, it says why afterwards. */
export async function withSelection(
  inputs: readonly string[],
  flags: InputFlags,
  selection: Selection,
  list: (capture: Capture) => Promise<unknown>,
): Promise<void> {
  // A number that is out of range is an error, and says all that the warning about an empty result would.
  let noMatch: Warning | undefined;
  const options = readOptions(flags);
  await using capture = await openForReading(captureOf(inputs), {
    ...options,
    onWarning: (warning) => warning.code === "NO_MATCH" ? noMatch = warning : options.onWarning!(warning),
  });
  await list(capture);
  if (!noMatch) return;
  await checkInRange(capture, selection);
  options.onWarning!(noMatch);
}

/** How one kind of record is printed. */
export interface Layout<Item> {
  /** The columns of CSV. */
  readonly keys: readonly (keyof Item & string)[];
  /** The columns of the table, as `Table` takes them. */
  readonly titles: readonly string[];
  readonly write: (item: Item, cells: Cells) => void;
}

/** Prints records that hold no text from the capture as a table, JSON or CSV. Returns their count. */
export async function printListing<Item extends Record<keyof Item, CsvValue>>(
  items: AsyncIterable<Item>,
  { keys, titles, write }: Layout<Item>,
  { json, csv }: ListingFlags,
): Promise<number> {
  const table = new Table(titles), waiting: Item[] = [];
  let count = 0;
  // The header waits for the first record, so that a command that fails prints nothing.
  let header = csv ? `${csvLine(keys)}\n` : "";
  for await (const item of items) {
    if (json) {
      const record: Record<string, unknown> = {};
      for (const key of keys) record[key] = typeof item[key] === "bigint" ? String(item[key]) : item[key];
      stdout.line(JSON.stringify(record));
    } else if (csv) stdout.line(header + csvLine(keys.map((key) => item[key])));
    else if (waiting.push(item) === TABLE_BATCH) table.printEach(waiting.splice(0), write);
    header = "";
    count++;
  }
  if (waiting.length > 0) table.printEach(waiting, write);
  stdout.write(header);
  stdout.flush();
  return count;
}
