import { type Command, Option } from "commander";
import { CaptureError } from "@capseek/codec";
import { sql, type SqlValue } from "@capseek/sql";
import { UsageError } from "../arguments.ts";
import { csvField } from "../text/csv.ts";
import { formatValue, visible } from "../text/format.ts";
import { INPUT_HELP, type InputFlags, reading, splitLast, withCapture } from "../input.ts";
import { Table } from "../text/table.ts";
import { stdout } from "../terminal.ts";

const TABLES = `
Tables:
  sections    number offset length byte_order first_block block_count first_packet packet_count
              earliest_ns latest_ns hardware os application comment
  interfaces  section id name description link_type link_type_name snap_length ticks_per_second
              packet_count dropped_packets comment
  blocks      number section offset length type kind packet
  packets     number timestamp_ns time captured_length original_length section interface_id link_type
              block offset protocol source source_port destination destination_port comment
              application name
  flows       number protocol source source_port destination destination_port packet_count bytes
              earliest_ns latest_ns

Conditions on number, time, timestamp_ns and section use the index, and "=" on addresses and ports
the flow index. time is UTC. With many files, sections and packets also have file.
The hidden columns from_packet, to_packet, since, until, from_block and to_block take a range with "=".`;

/** Adds `sql`. */
export function define(program: Command): void {
  const command = program.command("sql")
    .argument("<input...>", `${INPUT_HELP}. Then the query`)
    .usage("[options] <input...> <query>")
    .addOption(new Option("--csv", "print CSV").conflicts("json"))
    .addHelpText("after", TABLES);
  reading(command, [
    "capseek sql huge.pcapng 'select destination_port, sum(original_length) from packets group by 1 order by 2 desc limit 5'",
    "capseek sql huge.pcapng 'select time, comment from packets where number between 1000 and 2000' --csv",
  ]).action(run);
}

function run(words: string[], flags: InputFlags & { csv?: boolean }): Promise<void> {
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
      for await (const row of sql(capture, query, { onColumns })) {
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
