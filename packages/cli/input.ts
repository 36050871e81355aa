import { type Command, Option } from "commander";
import { openForReading } from "@capseek/capseek/read";
import type { Input, Inputs } from "@capseek/handlers";
import type { Capture, ReadOptions } from "@capseek/reader";
import { repeated, UsageError, wholeNumber } from "./arguments.ts";
import type { SelectionFlags } from "./selection.ts";
import { STANDARD_INPUT } from "./standard_input.ts";
import { isTerminal, onProgress, onWarning } from "./terminal.ts";

/** How the help describes INPUT. */
export const INPUT_HELP = "files, folders, quoted globs or URLs, read as one capture; - is standard input";

/** The options of every command that reads a capture. */
export interface InputFlags
  extends Pick<ReadOptions, "index" | "writeIndex" | "jobs" | "queue" | "allowDamage" | "signal"> {
  readonly header?: readonly string[];
  readonly maxBlockLength?: number;
  readonly maxInterfaceBytes?: number;
  readonly json?: boolean;
  readonly listAll?: boolean;
}

/** Commander would store `--no-index` in the place of `--index`, and the two may be given together. */
class NoIndexOption extends Option {
  override attributeName(): string {
    return "writeIndex";
  }
}

/** The commands whose work can go to a queue. */
const QUEUED = ["index", "slice", "split", "packets", "export"];

/** Adds the options of every command that reads a capture, and its examples. */
export function reading(command: Command, examples: readonly string[]): Command {
  command
    .option("--json", "print one JSON object a line")
    .optionsGroup("Reading:")
    .option(
      "--index <path>",
      "keep the index here, not in FILE.capseek (for many files, a folder); or a published one's URL",
    )
    .addOption(new NoIndexOption("--no-index", "write no index anywhere; one that exists is still read"))
    .option(
      "--jobs <n>",
      "threads that read one large file or many (by default one for each core, up to 3, where they pay)",
      wholeNumber(1, 1024),
    );
  if (QUEUED.includes(command.name())) {
    command.option("--queue <url>", 'leave the work to "capseek worker" processes, through this redis:// server');
  }
  if (command.options.some(({ long }) => long === "--since")) {
    const help = "list all of a published s3:// prefix, even for a short time window; without this, an object " +
      "uploaded after publishing, under a key far from its time, can be missed";
    command.option("--list-all", help);
  }
  // Finding damage is what verify is for, and repair always goes on past it.
  if (command.name() !== "verify") {
    const help = "read each damaged file up to its damage, warn, and exit with 0";
    command.addOption(new Option("--allow-damage", help).hideHelp(command.name() === "repair"));
  }
  return command
    .option("-H, --header <name: value>", "send this header to a URL; may be repeated", repeated)
    .option("--max-block-length <bytes>", "the largest block to accept (160 MiB)", wholeNumber(32, 2_000_000_000))
    .option("--max-interface-bytes <bytes>", "room for a section's interfaces (64 MiB)", wholeNumber(20, 2 ** 30))
    .addHelpText("after", examplesText(examples));
}

/** The closing part of a command's help. */
export function examplesText(examples: readonly string[]): string {
  return `\nExamples:\n${examples.map((example) => `  ${example}`).join("\n")}`;
}

/** What the library needs to know from the flags. */
export function readOptions(flags: InputFlags & Pick<SelectionFlags, "since" | "until" | "tz">): ReadOptions<never> {
  const { index, writeIndex, jobs, queue, allowDamage, maxBlockLength, maxInterfaceBytes, signal } = flags;
  const { since, until, tz: timeZone, listAll } = flags;
  const headers = Object.fromEntries((flags.header ?? []).map(headerOf));
  const limits = { maxBlockLength, maxInterfaceBytes };
  return {
    index,
    ...(writeIndex === false && { writeIndex }),
    ...(jobs !== undefined && { jobs }),
    ...(queue !== undefined && { queue }),
    ...((since ?? until) !== undefined && !listAll && { listWindow: { since, until, timeZone } }),
    allowDamage,
    http: { headers },
    limits,
    signal,
    onWarning,
    onProgress,
  };
}

/** Checked here and not by the parser, whose message would repeat the value: it is often a secret. */
function headerOf(text: string): [string, string] {
  const [, name, value] = /^([\w!#$%&'*+.^`|~-]+):\s*(.*)$/.exec(text) ?? [];
  if (name === undefined) throw new UsageError('Cannot use a --header: expected "Name: value"');
  return [name, value!];
}

/** A FILE argument as the library takes it. */
export function inputOf(file: string): Input {
  if (file !== "-") return file;
  if (isTerminal(0)) throw new UsageError("Cannot read a capture from a terminal: pipe one in, or name a file");
  return STANDARD_INPUT;
}

/** Several FILE arguments, of which one may be standard input. */
export function inputsOf(files: readonly string[]): Input[] {
  if (files.indexOf("-") !== files.lastIndexOf("-")) throw new UsageError("Cannot read standard input twice");
  return files.map(inputOf);
}

/** The INPUT arguments of a command that reads them as one capture. */
export function captureOf(inputs: readonly string[]): Inputs {
  return inputs.length === 1 ? inputOf(inputs[0]!) : inputsOf(inputs);
}

/** Takes the argument that follows a command's inputs off their end. */
export function splitLast(words: readonly string[], name: string): [inputs: string[], last: string] {
  if (words.length < 2) throw new UsageError(`Cannot go on without ${name}, which follows the inputs`);
  return [words.slice(0, -1), words.at(-1)!];
}

/** With a queue, Ctrl-C has to wait until the jobs are withdrawn, so `work` gets flags with a signal. */
export async function cancellable<Flags extends InputFlags>(
  flags: Flags,
  work: (flags: Flags) => Promise<void>,
): Promise<void> {
  if (flags.queue === undefined) return await work(flags);
  const { untilInterrupted } = await import("./output.ts");
  await untilInterrupted((signal) => work({ ...flags, signal }));
}

/** Opens the INPUT arguments as one capture, runs `work` on it and closes it. */
export async function withCapture<Result>(
  inputs: readonly string[],
  flags: InputFlags & { indexing?: Parameters<typeof openForReading>[2] },
  work: (capture: Capture) => Promise<Result>,
): Promise<Result> {
  await using capture = await openForReading(captureOf(inputs), readOptions(flags), flags.indexing);
  return await work(capture);
}
