import { type Command, CommanderError } from "commander";
import { CaptureError, InvalidSelection } from "@capseek/codec";
import { withEscapes } from "@capseek/handlers";
import { Interrupted, refuseEmptyPaths, UsageError, warnOfRepeats } from "./arguments.ts";
import { OutputClosed, say, stderr, stdout } from "./terminal.ts";

/** Lets `define` add a command, runs the program, and returns its exit status. */
export async function run(program: Command, args: readonly string[], define: () => Promise<void>): Promise<number> {
  program.configureOutput({
    writeOut: (text) => stdout.write(text),
    writeErr: (text) => stderr(text),
    outputError: (text) => say(text.replace(/^error: /, "").trim().replaceAll("\n", " ")),
  });
  try {
    await define();
    program.commands.forEach(warnOfRepeats);
    program.commands.forEach(refuseEmptyPaths);
    await program.parseAsync(withEscapes(args), { from: "user" }).finally(() => stdout.flush());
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
