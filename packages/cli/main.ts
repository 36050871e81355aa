import { Command, CommanderError } from "commander";
import { CaptureError, InvalidSelection, version } from "@capseek/codec";
import { UsageError, warnOfRepeats } from "./arguments.ts";
import { Interrupted } from "./output.ts";
import { OutputClosed, say, stderr, stdout } from "./terminal.ts";

// deno-fmt-ignore
const COMMANDS = [
  "info", "view", "index", "blocks", "packets", "show", "slice", "split", "append", "merge", "annotate", "verify", "repair", "flows",
  "endpoints", "sql", "export", "devices", "capture",
];

/**
 * Only the command that is run gets loaded: start-up is most of a seek. Deno reads every module that an import names
 * outright, even a dynamic one, so the name is resolved at run time. For the same reason, commands import the packages
 * that they need rather than the whole library.
 */
function loadCommand(name: string): Promise<{ define(program: Command): void }> {
  return import(import.meta.resolve(`./commands/${name}.ts`));
}

const EXAMPLES = `
Examples:
  capseek info huge.pcapng
  capseek packets huge.pcapng --reverse --count 10
  capseek show huge.pcapng 3000000

"capseek COMMAND --help" has each command's options and examples.
An input is a file, a folder, a quoted glob, an http(s) URL, or "-" for standard input.
It may be compressed with gzip, zstd, LZ4, xz or bzip2.
Exit status: 0 done, warnings included; 1 failed; 2 wrong usage;
128 plus the signal when Ctrl-C ended a stream and its packets were kept.`;

/** Runs the command line and returns its exit status. */
export async function main(args: readonly string[]): Promise<number> {
  const program = new Command("capseek")
    .description("Go straight to any section, block, packet or instant of a pcapng or pcap capture.")
    .version(version)
    .exitOverride()
    .configureOutput({
      writeOut: (text) => stdout.write(text),
      writeErr: (text) => stderr(text),
      outputError: (text) => say(text.replace(/^error: /, "").trim().replaceAll("\n", " ")),
    })
    .addHelpText("after", EXAMPLES);
  const wanted = COMMANDS.includes(args[0] ?? "") ? [args[0]!] : COMMANDS;
  try {
    for (const name of wanted) (await loadCommand(name)).define(program);
    program.commands.forEach(warnOfRepeats);
    await program.parseAsync(args, { from: "user" }).finally(() => stdout.flush());
    return 0;
  } catch (error) {
    return report(error);
  }
}

/** Says what went wrong in one line, and returns the exit status for it. */
function report(error: unknown): number {
  if (error instanceof OutputClosed || (error instanceof Error && error.cause instanceof OutputClosed)) return 0;
  if (error instanceof CommanderError) return error.exitCode === 0 ? 0 : 2;
  const message = error instanceof Error ? error.message : String(error);
  const expected = [CaptureError, UsageError, Interrupted].some((kind) => error instanceof kind);
  say(expected ? message : `internal error: ${message}`);
  return error instanceof Interrupted
    ? error.exitStatus
    : error instanceof UsageError || error instanceof InvalidSelection
    ? 2
    : 1;
}
