import { type Command, Option } from "commander";
import type { Format } from "@capseek/codec";
import { slice } from "@capseek/edit";
import { wholeNumber } from "../arguments.ts";
import { type InputFlags, reading, readOptions, withCapture } from "../input.ts";
import { type OutputFlags, outputOf, printWritten, untilInterrupted, writing } from "../output.ts";
import { checkInRange, selecting, type SelectionFlags, selectionOf } from "../selection.ts";

/** Adds `slice`. */
export function define(program: Command): void {
  const command = writing(program.command("slice"))
    .description("Copy a selection into a capture that stands alone, or convert between pcap and pcapng")
    .argument("<file>")
    .option("--count <n>", "stop after this many packets", wholeNumber(1))
    .addOption(
      new Option("--format <format>", "by default as OUT's name says, or as FILE is").choices(["pcap", "pcapng"]),
    );
  reading(selecting(command), [
    "capseek slice huge.pcapng --since +1h --until +61m -o minute.pcapng",
    "capseek slice huge.pcapng --interface 1 --format pcap -o - | tcpdump -r -",
  ]).action(run);
}

function run(
  file: string,
  flags: InputFlags & OutputFlags & SelectionFlags & { format?: Format; count?: number },
): Promise<void> {
  const selection = selectionOf(flags);
  return untilInterrupted((signal) =>
    withCapture(file, { ...flags, signal }, async (capture) => {
      const { from = 1, section = 1 } = selection;
      if (capture.seekable && !capture.compression && (from > 1 || section !== 1)) {
        await checkInRange(capture, selection);
      }
      const options = {
        ...readOptions(flags),
        ...selection,
        format: flags.format,
        limit: flags.count,
        overwrite: flags.force,
        signal,
      };
      printWritten("Wrote", await slice(capture, outputOf(flags.output), options), flags);
    })
  );
}
