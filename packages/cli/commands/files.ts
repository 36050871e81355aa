import type { Command } from "commander";
import { FileFolder } from "@capseek/capseek/files";
import type { Table } from "@capseek/tables";
import { UsageError } from "../arguments.ts";
import { say } from "../terminal.ts";
import { plural } from "../text/format.ts";
import { defineTable, type Flags, list } from "./table.ts";

/** Gives the function that adds `files`, which is a table's command that can also save. */
export function definerOf(table: Table): (program: Command) => void {
  return (program) => {
    defineTable(program, table, run).option(
      "-o, --output <folder>",
      "save each complete file there, under its SHA-256",
    );
  };
}

async function run(table: Table, inputs: string[], flags: Flags & { output?: string }): Promise<void> {
  const { output } = flags;
  if (output === undefined) return await list(table, inputs, flags);
  if (output === "-") throw new UsageError("Cannot save files to standard output: name a folder");
  const { untilInterrupted } = await import("../output.ts"), folder = new FileFolder(output);
  try {
    await untilInterrupted((signal) => list(table, inputs, { ...flags, signal }, { folder }));
  } finally {
    folder.close();
  }
  const { savedCount, incompleteCount } = folder;
  const left = incompleteCount === 0
    ? ""
    : `; not the ${plural(incompleteCount, "incomplete file")}, whose bytes \`stream --raw\` gives`;
  say(`Saved ${plural(savedCount, "distinct file")} to ${output}${left}`);
}
