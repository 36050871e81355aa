import { type Command, Option } from "commander";
import type { Format } from "@capseek/codec";
import { merge } from "@capseek/edit";
import { type InputFlags, inputsOf, reading, readOptions } from "../input.ts";
import { editing, type OutputFlags, outputOf, printWritten, writeOptions, writing } from "../output.ts";

/** Adds `merge`. */
export function define(program: Command): void {
  const command = writing(program.command("merge"))
    .description("Interleave captures by time")
    .argument("<input...>", "files, folders or globs")
    .addOption(new Option("--format <format>", "by default as OUT's name says, or pcapng").choices(["pcap", "pcapng"]));
  reading(command, [
    "capseek merge client.pcap server.pcapng -o both.pcapng",
    "capseek merge probe1/ probe2/ -o all.pcapng",
  ]).action(run);
}

function run(files: string[], flags: InputFlags & OutputFlags & { format?: Format }): Promise<void> {
  return editing(flags.output, async (interrupt) => {
    const options = { ...readOptions(flags), format: flags.format, ...writeOptions(flags), interrupt };
    printWritten("Wrote", await merge(inputsOf(files), outputOf(flags.output), options), flags);
  });
}
