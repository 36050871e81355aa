import type { Command } from "commander";
import { TABLE_NAMES, type TableName, TABLES } from "@capseek/schema";

/** A command's line in the help, and its module. */
interface Listed {
  readonly summary: string;
  /** `define` is told whether the help is asked for, in case that needs more to be loaded. */
  load(): Promise<{ define(program: Command, wantsHelp?: boolean): void | Promise<void> }>;
}

async function tableCommand(name: TableName): ReturnType<Listed["load"]> {
  const [{ defineTable }, table] = await Promise.all([import("./commands/table.ts"), TABLES[name].load()]);
  if (name === "files") return { define: (await import("./commands/files.ts")).definerOf(table) };
  return { define: (program) => void defineTable(program, table) };
}

// deno-fmt-ignore
const LIST: [name: string, load: Listed["load"], summary: string][] = [
  ["info", () => import("./commands/info.ts"), "Sections, interfaces, counts, time span, drops and comments"],
  ["summary", () => import("./commands/summary.ts"), "A first look: services, talkers, names, failures, and what is worth a look"],
  ["view", () => import("./commands/view.ts"), "Look through a capture of any size in the browser"],
  ["index", () => import("./commands/index.ts"), "Build the index, or extend it if the capture has grown"],
  ["blocks", () => import("./commands/blocks.ts"), "List blocks, section headers included"],
  ["packets", () => import("./commands/packets.ts"), "List packets"],
  ["show", () => import("./commands/show.ts"), "One packet or block: its fields, every option, its layers, and a hex dump"],
  ["slice", () => import("./commands/edit/slice.ts"), "Copy a selection into a capture that stands alone, or convert between pcap and pcapng"],
  ["split", () => import("./commands/edit/split.ts"), "Split a selection into captures that each stand alone"],
  ["append", () => import("./commands/edit/append.ts"), "Append captures to TARGET: all of them, or on any failure none"],
  ["merge", () => import("./commands/edit/merge.ts"), "Interleave captures by time"],
  ["annotate", () => import("./commands/edit/annotate.ts"), "Copy a pcapng capture with comments or TLS keys added"],
  ["pseudonym", () => import("./commands/pseudonym.ts"), "The pseudonyms that --anonymize gives addresses, or with --reverse the real ones"],
  ["verify", () => import("./commands/verify.ts"), "Check every block, option and interface reference; exit 1 on damage"],
  ["repair", () => import("./commands/edit/repair.ts"), "Write all that is whole to a new file, and say which bytes were left out"],
  ...TABLE_NAMES.map((name): (typeof LIST)[0] => [name, () => tableCommand(name), TABLES[name].summary]),
  ["stream", () => import("./commands/stream.ts"), "Show what was said in the conversations of a selection, or in that of packet N"],
  ["sql", () => import("./commands/sql.ts"), "Run a read-only SQL query over packets, connections, names and the other tables"],
  ["export", () => import("./commands/export.ts"), "Write the packets, or another table, as Parquet"],
  ["devices", () => import("./commands/devices.ts"), "List the devices that can be captured on"],
  ["capture", () => import("./commands/capture.ts"), "Capture live into pcapng (pcap if OUT ends in .pcap), until Ctrl-C or a limit"],
  ["worker", () => import("./commands/worker.ts"), "Index, scan and export for the commands that name the same --queue"],
];

/** The commands, in the order of the help. */
export const COMMANDS = new Map<string, Listed>(LIST.map(([name, load, summary]) => [name, { load, summary }]));
