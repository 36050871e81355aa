import { type Command, Option } from "commander";
import type { Format } from "@capseek/codec";
import { slice } from "@capseek/capseek/edits";
import type { EditInput } from "@capseek/edit";
import { type Input, namesMany, pathOf, sizeAt } from "@capseek/handlers";
import { wholeNumber } from "../../arguments.ts";
import { captureOf, INPUT_HELP, type InputFlags, reading, readOptions, withCapture } from "../../input.ts";
import { editing, type OutputFlags, outputOf, printWritten, writeOptions, writing } from "../../output.ts";
import { checkInRange, selecting, type SelectionFlags, selectionOf, timeFormatterOf } from "../../selection.ts";
import { type TransformFlags, transforming, transformOptions } from "../../transforms.ts";

/** Adds `slice`. */
export function define(program: Command): void {
  const command = writing(program.command("slice"))
    .argument("<input...>", INPUT_HELP)
    .option("-c, --count <n>", "stop after this many packets", wholeNumber(1))
    .addOption(
      new Option("--format <format>", "by default as OUT's name says, or as the input is").choices(["pcap", "pcapng"]),
    );
  reading(transforming(selecting(command)), [
    "capseek slice huge.pcapng --since +1h --until +61m -o minute.pcapng",
    "capseek slice huge.pcapng --host 10.0.0.7 --anonymize case.key -o shared.pcapng",
    "capseek slice huge.pcapng --interface 1 --format pcap -o - | tcpdump -r -",
  ]).action(run);
}

function run(
  inputs: string[],
  flags: InputFlags & OutputFlags & SelectionFlags & TransformFlags & { format?: Format; count?: number },
): Promise<void> {
  const selection = selectionOf(flags);
  return editing(flags.output, async (interrupt) => {
    // A zone that is wrong is refused even if no time needs it.
    await timeFormatterOf(flags);
    const options = {
      ...readOptions(flags),
      ...writeOptions(flags),
      ...selection,
      ...transformOptions(flags),
      format: flags.format,
      limit: flags.count,
    };
    const copy = async (input: EditInput): Promise<void> =>
      printWritten("Wrote", await slice(input, outputOf(flags.output), { ...options, interrupt }), flags);
    const { from = 1, section = 1 } = selection;
    const input = captureOf(inputs);
    const path = pathOf(input);
    const isPipe = !namesMany(input) && (inputs[0] === "-" || (path !== undefined && sizeAt(path) === undefined));
    if (!Array.isArray(input) && (isPipe || (from === 1 && section === 1))) return await copy(input as Input);
    await withCapture(inputs, { ...flags, signal: interrupt }, async (capture) => {
      if (capture.seekable && !capture.compression && (from !== 1 || section !== 1)) {
        await checkInRange(capture, selection);
      }
      await copy(capture);
    });
  });
}
