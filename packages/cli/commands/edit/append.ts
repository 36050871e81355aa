import type { Command } from "commander";
import { append } from "@capseek/edit/append";
import { UsageError } from "../../arguments.ts";
import { type InputFlags, inputsOf, reading, readOptions } from "../../input.ts";
import { editing, ignoringWriters, printWritten } from "../../output.ts";

interface Flags extends InputFlags {
  readonly sameSection?: boolean;
  readonly repairTail?: boolean;
  readonly ignoreWriters?: boolean;
}

/** Adds `append`. */
export function define(program: Command): void {
  const command = program.command("append")
    .argument("<target>", "created if it is missing")
    .argument(
      "<source...>",
      "files, folders, quoted globs, URLs or -; the files of a folder or glob go by their first packets",
    )
    .option("--same-section", "continue the last section and reuse its interfaces, as tcpdump prefers")
    .option("--repair-tail", "move a half-written last block of TARGET to a side file, and go on");
  reading(ignoringWriters(command), [
    "capseek append week.pcapng today.pcapng",
    "capseek append week.pcapng a.pcap b.pcap --same-section",
  ])
    .action(run);
}

function run(target: string, sources: string[], flags: Flags): Promise<void> {
  if (target === "-") throw new UsageError("Cannot append to standard output: TARGET must be a file");
  const { sameSection, repairTail, ignoreWriters, json } = flags;
  return editing(target, async (interrupt) => {
    const report = await append(target, inputsOf(sources), {
      ...readOptions(flags),
      sameSection,
      repairTail,
      ignoreWriters,
      interrupt,
    });
    printWritten("Appended", report, { output: target, json });
  });
}
