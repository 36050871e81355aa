import { type Command, Option } from "commander";
import type { ExportedPart, ExportOptions } from "@capseek/capseek";
import { exportTable } from "@capseek/capseek/export";
import { TABLE_NAMES, TABLES } from "@capseek/schema";
import { plural, visible } from "../text/format.ts";
import { Interrupted } from "../arguments.ts";
import { captureOf, INPUT_HELP, type InputFlags, reading, readOptions } from "../input.ts";
import { editing, isStandardOutput, type OutputFlags, outputOf, writing } from "../output.ts";
import { selecting, type SelectionFlags, selectionOf, timeFormatterOf } from "../selection.ts";
import { stdout } from "../terminal.ts";

type Flags = InputFlags & OutputFlags & SelectionFlags & Pick<ExportOptions, "table">;

/** What the options that commands share mean here. */
const MEANINGS: Record<string, string> = {
  "--output": 'or -w: the Parquet file; FOLDER/ for a part from each input file alone; "-" for standard output',
  "--force": "replace OUT if it exists; in a folder, write every part anew",
  "--jobs": "threads that share one large file or read many; or that write parts (1)",
};

/** Adds `export`. */
export function define(program: Command): void {
  const command = writing(program.command("export"), { capture: false })
    .argument("<input...>", INPUT_HELP)
    .addOption(new Option("--table <name>", "which table (packets)").choices(["packets", ...TABLE_NAMES]));
  reading(selecting(command), [
    "capseek export huge.pcapng -o packets.parquet",
    "capseek export huge.pcapng --table flows -o flows.parquet",
    "capseek export rotated/ -o parts/    # again later, for the new and changed files",
  ]).action(run);
  for (const option of command.options) option.description = MEANINGS[option.long!] ?? option.description;
}

function run(inputs: string[], flags: Flags): Promise<void> {
  const { output, table = "packets", force: overwrite, ignoreWriters } = flags;
  return editing(output, async (interrupt) => {
    await timeFormatterOf(flags);
    const options = { ...readOptions(flags), ...selectionOf(flags), table, overwrite, ignoreWriters, interrupt };
    const report = await exportTable(captureOf(inputs), outputOf(output, "Parquet"), options).catch((error) => {
      if (!(error instanceof Interrupted)) throw error;
      const unfinished = flags.queue === undefined
        ? "no unfinished file was left"
        : "workers drop or finish their parts";
      throw new Interrupted(`Interrupted; ${unfinished}, and parts that were finished are kept`);
    });
    if (isStandardOutput(output)) return;
    if (flags.json) return stdout.json({ path: output, table, ...report });
    const rows = plural(report.rowCount, table === "packets" ? "packet" : (await TABLES[table].load()).noun);
    stdout.line(`Wrote ${rows} to ${visible(output)}${report.parts ? partsText(report.parts) : ""}`);
  });
}

function partsText(parts: readonly ExportedPart[]): string {
  const counts = ["new", "replaced", "unchanged", "stale"].flatMap((wanted) => {
    const { length } = parts.filter(({ state }) => state === wanted);
    return length === 0 ? [] : [`${length} ${wanted}`];
  });
  return `, which has ${plural(parts.length, "part")}: ${counts.join(", ")}`;
}
