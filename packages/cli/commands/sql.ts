import { type Command, Option } from "commander";
import { CaptureError } from "@capseek/codec";
import { columnNames, sql, type SqlValue } from "@capseek/capseek/sql";
import { repeated, UsageError } from "../arguments.ts";
import { readLists, type SelectionFlags, selectionOf } from "../selection.ts";
import { csvField } from "../text/csv.ts";
import { formatValue, visible } from "../text/format.ts";
import { INPUT_HELP, type InputFlags, reading, splitLast, withCapture } from "../input.ts";
import { Table } from "../text/table.ts";
import { stdout } from "../terminal.ts";

const NOTES = `
Conditions on number, time, timestamp_ns and section use the index, and "=" on addresses and ports
the flow index. time is UTC. With many files, sections and packets also have file.
The hidden columns from_packet, to_packet, since, until, from_block and to_block take a range with "=".`;

async function tablesHelp(): Promise<string> {
  const indent = " ".repeat(15);
  const lines = (await columnNames()).map(([table, names]) =>
    `  ${table}`.padEnd(indent.length) + names.join(" ").match(/\S.{0,84}(?!\S)/g)!.join(`\n${indent}`)
  );
  return `\nTables:\n${lines.join("\n")}\n${NOTES}`;
}

/** Adds `sql`. */
export async function define(program: Command, wantsHelp = false): Promise<void> {
  const command = program.command("sql")
    .argument("<input...>", `${INPUT_HELP}. Then the query`)
    .usage("[options] <input...> <query>")
    .addOption(new Option("--csv", "print CSV").conflicts("json"))
    .option("--deep", "look inside tunnels, in every table")
    .option("--indicator <values>", "what the table hits is about, or @FILE; may be repeated", repeated)
    .hook("preAction", readLists)
    .addHelpText("after", wantsHelp ? await tablesHelp() : "");
  reading(command, [
    "capseek sql huge.pcapng 'select destination_port, sum(original_length) from packets group by 1 order by 2 desc limit 5'",
    "capseek sql huge.pcapng 'select time, comment from packets where number between 1000 and 2000' --csv",
    "capseek sql huge.pcapng 'select name, sum(server_bytes) from connections group by 1 order by 2 desc limit 5'",
  ]).action(run);
}

function run(words: string[], flags: InputFlags & SelectionFlags & { csv?: boolean }): Promise<void> {
  const [inputs, query] = splitLast(words, "a query");
  return withCapture(inputs, flags, async (capture) => {
    let columns: readonly string[] = [];
    let table: Table | undefined;
    const onColumns = (names: readonly string[]): void => {
      columns = names;
      if (flags.csv) stdout.line(names.map(csvField).join(","));
    };
    const tableFor = (values: SqlValue[]): Table =>
      new Table(
        columns.map((name, at) => (["number", "bigint"].includes(typeof values[at]) ? ">" : "<") + visible(name)),
      );
    try {
      for await (
        const row of sql(capture, query, { onColumns, deep: flags.deep, indicator: selectionOf(flags).indicator })
      ) {
        const values = columns.map((name) => row[name]!);
        if (flags.json) stdout.json(row);
        else if (flags.csv) stdout.line(values.map(csvField).join(","));
        else (table ??= tableFor(values)).add(values.map((value) => value === null ? "" : formatValue(value)));
      }
      if (!flags.json && !flags.csv && !table) tableFor([]).print([]);
    } catch (error) {
      throw error instanceof CaptureError && error.code === "INVALID_ARGUMENT" ? new UsageError(error.message) : error;
    } finally {
      table?.flush();
    }
  });
}
