import fs from "node:fs";
import process from "node:process";
import { type Command, Option } from "commander";
import { CaptureError } from "@capseek/codec";
import type { EditReport } from "@capseek/edit";
import type { Output } from "@capseek/handlers/sink";
import { Interrupted, UsageError } from "./arguments.ts";
import { plural, visible } from "./text/format.ts";
import { isTerminal, regularFileStats, say, stdout, writeFully } from "./terminal.ts";
import { changesText } from "./transforms.ts";

/** The options of every command that makes a file. */
export interface OutputFlags {
  readonly output: string;
  readonly force?: boolean;
  readonly ignoreWriters?: boolean;
  readonly seekable?: boolean;
  readonly json?: boolean;
}

/** A shell reports the end by a signal as 128 plus its number. */
const SIGNAL_NUMBERS: Record<string, number> = { SIGHUP: 1, SIGINT: 2, SIGTERM: 15 };

/** Adds `--ignore-writers`. */
export function ignoringWriters(command: Command): Command {
  return command.option("--ignore-writers", "go on although another program has the output open for writing");
}

/** Commander allows an option one short flag, and tcpdump and tshark have taught everyone `-w`. */
class OutputOption extends Option {
  /** Commander asks this of each option to find the one that an argument names. */
  is(flag: string): boolean {
    return [this.short, this.long, "-w"].includes(flag);
  }
}

/** Adds `-o` or `-w`, `--force`, `--ignore-writers`, and if the output is a capture, `--seekable`. */
export function writing(command: Command, { capture = true } = {}): Command {
  const description = 'or -w: the file to write, compressed if it ends in .gz or .zst; "-" for standard output';
  command
    .addOption(new OutputOption("-o, --output <out>", description).makeOptionMandatory())
    .option("--force", "replace OUT if it exists");
  const seekable = "write zstd that can be entered midway (OUT ends in .zst, or is -); " +
    "not the default, because Wireshark 4.0 cannot read it";
  return ignoringWriters(capture ? command.option("--seekable", seekable) : command);
}

/** What the library needs to know from the flags. */
export function writeOptions(
  { force, ignoreWriters, seekable }: OutputFlags,
): { overwrite?: boolean; ignoreWriters?: boolean; seekable?: boolean } {
  return { overwrite: force, ignoreWriters, seekable };
}

/** Whether a path leads to where a descriptor does, as /dev/stdout does. Nothing is read back from /dev/null. */
function leadsTo(name: string, fd: 1 | 2): boolean {
  try {
    const [named, open] = [fs.statSync(name, { bigint: true }), fs.fstatSync(fd, { bigint: true })];
    return named.ino !== 0n && named.ino === open.ino && named.dev === open.dev &&
      (!named.isCharacterDevice() || isTerminal(fd));
  } catch {
    // Deno keeps /dev and /proc from a script that lacks some permissions.
    return name === ["/dev/stdout", "/dev/stderr"][fd - 1] || name.endsWith(`/fd/${fd}`);
  }
}

/** Whether the capture goes to standard output, where nothing else may then be printed. */
export function isStandardOutput(name: string): boolean {
  return name === "-" || leadsTo(name, 1);
}

/** An OUT argument as the library takes it. */
export function outputOf(name: string, what = "a capture"): Output {
  const standard = isStandardOutput(name);
  if (standard && isTerminal(1)) {
    throw new UsageError(`Cannot write ${what} to a terminal: redirect it, or name a file`);
  }
  if (!standard && leadsTo(name, 2)) {
    throw new UsageError(`Cannot write ${what} to standard error: warnings go there`);
  }
  if (name !== "-" && !(standard && /^\/(dev|proc)\//.test(name))) return name;
  return {
    name: "standard output",
    write: (bytes) => (writeFully(1, bytes), bytes.length),
    stat: () => regularFileStats(1),
  };
}

/** Runs `work` with a signal that Ctrl-C aborts, so that it can finish or undo what it has written. */
export async function untilInterrupted<Result>(
  work: (signal: AbortSignal, received: () => string | undefined) => Promise<Result>,
): Promise<Result> {
  const controller = new AbortController();
  let received: string | undefined;
  const names = process.platform === "win32" ? ["SIGINT"] : Object.keys(SIGNAL_NUMBERS);
  const listeners = names.map((name) => (): void => {
    received ??= name;
    controller.abort(new Interrupted("Interrupted; nothing was changed"));
  });
  names.forEach((name, at) => process.on(name, listeners[at]!));
  try {
    return await work(controller.signal, () => received);
  } catch (error) {
    if (error instanceof CaptureError && error.code === "INVALID_ARGUMENT" && error.message.includes("seekable zstd")) {
      throw new UsageError(error.message);
    }
    if (!(error instanceof CaptureError && error.code === "EXISTS" && !error.message.includes("index"))) throw error;
    throw new CaptureError("EXISTS", `${error.message}; --force replaces it`);
  } finally {
    names.forEach((name, at) => process.off(name, listeners[at]!));
  }
}

/** Runs an edit that Ctrl-C interrupts. If it finishes its output even so, as it does from a stream, that is said. */
export function editing(output: string, edit: (interrupt: AbortSignal) => Promise<void>): Promise<void> {
  return untilInterrupted(async (interrupt, received) => {
    await edit(interrupt);
    const signal = received();
    if (signal === undefined) return;
    const place = isStandardOutput(output) ? "the output" : output;
    const message = `Interrupted by ${signal}; ${place} is finished, with every whole packet that was read`;
    throw new Interrupted(message, 128 + SIGNAL_NUMBERS[signal]!);
  });
}

/** Says how many packets went where, unless the capture itself went to standard output. */
export function printWritten(verb: string, report: EditReport, flags: Omit<OutputFlags, "force">): void {
  if (isStandardOutput(flags.output)) {
    return report.anonymized && changesText(report).split("\n").slice(1).forEach((line) => say(line));
  }
  if (flags.json) stdout.json({ path: flags.output, ...report });
  else stdout.line(`${verb} ${plural(report.packetCount, "packet")} to ${visible(flags.output)}${changesText(report)}`);
}
