import { type Command, Option } from "commander";
import type { SplitOptions } from "@capseek/capseek";
import { split } from "@capseek/capseek/edits";
import { UsageError, wholeNumber } from "../../arguments.ts";
import { plural, visible } from "../../text/format.ts";
import { captureOf, INPUT_HELP, type InputFlags, reading, readOptions } from "../../input.ts";
import { editing, type OutputFlags, writeOptions, writing } from "../../output.ts";
import { selecting, type SelectionFlags, selectionOf, timeFormatterOf } from "../../selection.ts";
import { stdout } from "../../terminal.ts";
import { changesText, type TransformFlags, transforming, transformOptions } from "../../transforms.ts";

type SplitFlags = Pick<SplitOptions, "every" | "size" | "interval" | "by" | "format" | "compress">;

/** What the options of every command that writes mean here. */
const MEANINGS: Record<string, string> = {
  "--output": "or -w: the folder for the parts, which is made if need be",
  "--force": "replace an earlier split's parts and, with a warning, any other file whose name a new part needs",
  "--seekable": "write zstd that can be entered midway, which Wireshark 4.0 cannot read",
};

/** Adds `split`. */
export function define(program: Command): void {
  const command = writing(program.command("split"))
    .argument("<input...>", INPUT_HELP)
    .addOption(new Option("--format <format>", "by default as the input is").choices(["pcap", "pcapng"]))
    .addOption(new Option("--compress <method>", "compress each part").choices(["gzip", "zstd"]))
    .optionsGroup("Where parts end, exactly one of:")
    .option("--every <n>", "after this many packets", wholeNumber(1))
    .option("--size <size>", "before they exceed this size, uncompressed: 500k, 100MB, 2GiB")
    .option("--interval <duration>", "this often from the first packet; one that goes back in time stays where it is")
    .addOption(
      new Option("--by <what>", "a part for each; packets without IP go into part 0")
        .choices(["flow", "conversation", "interface", "section"]),
    )
    .optionsGroup("Options:");
  for (const option of command.options) option.description = MEANINGS[option.long!] ?? option.description;
  reading(transforming(selecting(command)), [
    "capseek split huge.pcapng --size 100MB --compress zstd -o pieces",
    "capseek split huge.pcapng --interval 1m -o minutes",
    "capseek split huge.pcapng --by conversation --port 443 -o conversations",
  ]).action(run);
}

function run(
  inputs: string[],
  flags: InputFlags & OutputFlags & SelectionFlags & TransformFlags & SplitFlags,
): Promise<void> {
  const { output, every, size, interval, by, format, compress } = flags;
  if ([every, size, interval, by].filter((value) => value !== undefined).length !== 1) {
    throw new UsageError("Cannot split: expected exactly one of --every, --size, --interval and --by");
  }
  if (output === "-") throw new UsageError("Cannot split to standard output: name a folder");
  const own = { ...selectionOf(flags), ...transformOptions(flags), every, size, interval, by, format, compress };
  return editing(output, async (interrupt) => {
    await timeFormatterOf(flags);
    const options = { ...readOptions(flags), ...writeOptions(flags), ...own, interrupt };
    const { packetCount, duplicateCount, anonymized, partCount } = await split(captureOf(inputs), output, options);
    const changes = { ...duplicateCount !== undefined && { duplicateCount }, ...anonymized && { anonymized } };
    if (flags.json) return stdout.json({ path: output, packetCount, ...changes, partCount });
    const where = `${plural(partCount, "part")} in ${visible(output)}`;
    stdout.line(`Wrote ${plural(packetCount, "packet")} to ${where}${changesText(changes)}`);
  });
}
