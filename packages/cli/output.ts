import process from "node:process";
import type { Command } from "commander";
import { CaptureError } from "@capseek/codec";
import type { Output } from "@capseek/handlers";
import { UsageError } from "./arguments.ts";
import { plural, visible } from "./format.ts";
import { isTerminal, regularFileStats, stdout, writeFully } from "./terminal.ts";

/** The options of every command that makes a file. */
export interface OutputFlags {
  readonly output: string;
  readonly force?: boolean;
  readonly json?: boolean;
}

/** The command was stopped by a signal, and has cleaned up. */
export class Interrupted extends Error {}

/** Adds `-o` and `--force`. */
export function writing(command: Command): Command {
  return command
    .requiredOption(
      "-o, --output <out>",
      'the file to write, compressed if it ends in .gz or .zst; "-" for standard output',
    )
    .option("--force", "replace OUT if it exists");
}

/** An OUT argument as the library takes it. */
export function outputOf(name: string): Output {
  if (name !== "-") return name;
  if (isTerminal(1)) throw new UsageError("Cannot write a capture to a terminal: redirect it, or name a file");
  return {
    name: "standard output",
    write: (bytes) => (writeFully(1, bytes), bytes.length),
    stat: () => regularFileStats(1),
  };
}

/** Runs `work` with a signal that Ctrl-C aborts, so that it can finish or undo what it has written. */
export async function untilInterrupted<Result>(work: (signal: AbortSignal) => Promise<Result>): Promise<Result> {
  const controller = new AbortController();
  const abort = (): void => controller.abort(new Interrupted("Interrupted; nothing was changed"));
  const names = process.platform === "win32" ? ["SIGINT"] : ["SIGINT", "SIGTERM", "SIGHUP"];
  for (const name of names) process.on(name, abort);
  try {
    return await work(controller.signal);
  } catch (error) {
    if (!(error instanceof CaptureError && error.code === "EXISTS" && !error.message.includes("index"))) throw error;
    throw new CaptureError("EXISTS", `${error.message}; --force replaces it`);
  } finally {
    for (const name of names) process.off(name, abort);
  }
}

/** Says how many packets went where, unless the capture itself went to standard output. */
export function printWritten(verb: string, report: { packetCount: number }, flags: Omit<OutputFlags, "force">): void {
  if (flags.output === "-") return;
  if (flags.json) stdout.json({ path: flags.output, ...report });
  else stdout.line(`${verb} ${plural(report.packetCount, "packet")} to ${visible(flags.output)}`);
}
