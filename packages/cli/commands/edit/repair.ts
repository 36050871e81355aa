import type { Command } from "commander";
import { repair } from "@capseek/edit";
import { plural, visible } from "../../text/format.ts";
import { captureOf, INPUT_HELP, type InputFlags, reading, readOptions } from "../../input.ts";
import {
  editing,
  isStandardOutput,
  type OutputFlags,
  outputOf,
  printWritten,
  writeOptions,
  writing,
} from "../../output.ts";
import { say, stdout } from "../../terminal.ts";

/** Adds `repair`. */
export function define(program: Command): void {
  const command = writing(program.command("repair"))
    .argument("<input...>", INPUT_HELP);
  reading(command, ["capseek repair broken.pcapng -o saved.pcapng"]).action(run);
}

function run(inputs: string[], flags: InputFlags & OutputFlags): Promise<void> {
  return editing(flags.output, async (interrupt) => {
    const options = { ...readOptions(flags), ...writeOptions(flags), interrupt };
    const report = await repair(captureOf(inputs), outputOf(flags.output), options);
    const tell = isStandardOutput(flags.output)
      ? say
      : flags.json
      ? () => {}
      : (line: string) => stdout.line(visible(line));
    for (const { file, offset, length, reason } of report.leftOut) {
      const range = `Left out ${plural(length, "byte")}, from offset ${offset} up to ${offset + length}`;
      tell(`${file === undefined ? "" : `${file}: `}${length === 0 ? `At offset ${offset}` : range}: ${reason}`);
    }
    if (report.standInCount > 0) {
      tell(`Made up ${plural(report.standInCount, "header")} for lost sections or interfaces`);
    }
    if (report.leftOut.length === 0) tell("Nothing was left out");
    printWritten("Wrote", report, flags);
  });
}
