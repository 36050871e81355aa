import { Command, CommanderError } from "commander";
import { CaptureError, version } from "@capseek/capseek";
import { UsageError } from "./arguments.ts";
import { Interrupted } from "./output.ts";
import { OutputClosed, say, stderr, stdout } from "./terminal.ts";

/** Only the command that is run gets loaded: start-up is most of a seek. */
const COMMANDS: Record<string, () => Promise<{ define(program: Command): void }>> = {
  info: () => import("./commands/info.ts"),
  index: () => import("./commands/index.ts"),
  blocks: () => import("./commands/blocks.ts"),
  packets: () => import("./commands/packets.ts"),
  show: () => import("./commands/show.ts"),
  slice: () => import("./commands/slice.ts"),
  append: () => import("./commands/append.ts"),
  merge: () => import("./commands/merge.ts"),
  annotate: () => import("./commands/annotate.ts"),
  verify: () => import("./commands/verify.ts"),
  repair: () => import("./commands/repair.ts"),
  flows: () => import("./commands/flows.ts"),
  sql: () => import("./commands/sql.ts"),
  devices: () => import("./commands/devices.ts"),
  capture: () => import("./commands/capture.ts"),
};

const EXAMPLES = `
Examples:
  capseek info huge.pcapng
  capseek packets huge.pcapng --reverse --count 10
  capseek show huge.pcapng 3000000

"capseek COMMAND --help" has each command's options and examples.
FILE may be compressed (gzip, zstd, LZ4), an http(s) URL, or "-" for standard input.
Exit status: 0 done, warnings included; 1 failed; 2 wrong usage.`;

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
  const wanted = Object.hasOwn(COMMANDS, args[0] ?? "") ? [COMMANDS[args[0]!]!] : Object.values(COMMANDS);
  try {
    for (const load of wanted) (await load()).define(program);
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
  return error instanceof UsageError ? 2 : 1;
}
