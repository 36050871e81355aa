import { type Command, Option } from "commander";
import type { Format } from "@capseek/codec";
import { merge } from "@capseek/capseek/edits";
import { wholeNumber } from "../../arguments.ts";
import { type InputFlags, inputsOf, reading, readOptions } from "../../input.ts";
import { editing, type OutputFlags, outputOf, printWritten, writeOptions, writing } from "../../output.ts";
import { selecting, type SelectionFlags, selectionOf, timeFormatterOf } from "../../selection.ts";
import { type TransformFlags, transforming, transformOptions } from "../../transforms.ts";

const ORDER_HELP = `
A selection picks the packets that "capseek packets" lists for the same inputs,
so --packets, --flow, --section, --last N and -c count file after file. Those
packets are then interleaved, and the changes are made in the merged order.`;

/** Adds `merge`. */
export function define(program: Command): void {
  const command = writing(program.command("merge"))
    .argument("<input...>", "files, folders, quoted globs or URLs; - is standard input")
    .option("-c, --count <n>", "select no more than this many packets", wholeNumber(1))
    .addOption(new Option("--format <format>", "by default as OUT's name says, or pcapng").choices(["pcap", "pcapng"]));
  reading(transforming(selecting(command)).addHelpText("after", ORDER_HELP), [
    "capseek merge client.pcap server.pcapng -o both.pcapng",
    "capseek merge probe1/ probe2/ -o all.pcapng",
    "capseek merge probe1/ probe2/ --last 5m --port 53 --dedupe -o dns.pcapng",
  ]).action(run);
}

function run(
  files: string[],
  flags: InputFlags & OutputFlags & SelectionFlags & TransformFlags & { format?: Format; count?: number },
): Promise<void> {
  const asked = { ...selectionOf(flags), ...transformOptions(flags), format: flags.format, limit: flags.count };
  return editing(flags.output, async (interrupt) => {
    await timeFormatterOf(flags);
    const options = { ...readOptions(flags), ...writeOptions(flags), ...asked, interrupt };
    printWritten("Wrote", await merge(inputsOf(files), outputOf(flags.output), options), flags);
  });
}
