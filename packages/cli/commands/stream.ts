import fs from "node:fs";
import { type Command, Option } from "commander";
import type { Warning } from "@capseek/codec";
import { openForReading } from "@capseek/capseek/read";
import type { Capture } from "@capseek/reader";
import { conversation, conversations, type SelectedConversation, type SideName } from "@capseek/streams";
import { parsed, position, UsageError, wholeNumber } from "../arguments.ts";
import { captureOf, INPUT_HELP, type InputFlags, reading, readOptions, splitLast } from "../input.ts";
import { checkInRange, selecting, type SelectionFlags, selectionOf, timeFormatterOf } from "../selection.ts";
import { isTerminal, say, stdout } from "../terminal.ts";
import { formatCount, plural } from "../text/format.ts";
import { hexPrinter, jsonPrinter, type PartPrinter, rawPrinter, textPrinter } from "../text/stream.ts";
import { startsTlsRecord, tlsHint } from "../text/tls_hint.ts";

interface Flags extends InputFlags, SelectionFlags {
  readonly side?: SideName;
  readonly hex?: boolean;
  readonly raw?: boolean;
  readonly times?: boolean;
  readonly count?: number;
}

const TEXT_HELP = `
With a selection, each conversation that has a selected packet is shown, whole and in turn.
Lines that start with ">" are the client's, and those with "<" the server's. In text, a byte that cannot be shown is a
dot. A gap has a line of its own, which starts with ">!" or "<!".`;

/** TLS is looked for in so many of a conversation's first parts, since STARTTLS or a proxy's greeting may come first. */
const PROBED_PARTS = 16;

/** The keys of a selection that select nothing by themselves, and so may go with N. */
const MODIFIERS = ["timeZone", "deep", "ignoreCase", "whole"];

/** A message names so many conversations. */
const MOST_NAMED = 10;

/** Adds `stream`. */
export function define(program: Command): void {
  const command = program.command("stream")
    .argument("<input...>", `${INPUT_HELP}. Then, unless there is a selection, N: any of the conversation's packets`)
    .usage("[options] <input...> [n]")
    .addOption(new Option("--side <side>", "only what one side said").choices(["client", "server"]))
    .addOption(new Option("--hex", "a hex dump").conflicts("json"))
    .addOption(new Option("--raw", "the captured bytes alone, for a file or a pipe").conflicts(["hex", "json"]))
    .addOption(new Option("--times", "give each line the time of the packet in which it begins").conflicts("raw"))
    .option("-c, --count <n>", "in place of N: stop after this many conversations", wholeNumber(0))
    .addHelpText("after", TEXT_HELP);
  reading(selecting(command), [
    "capseek stream huge.pcapng 47",
    "capseek stream huge.pcapng --name example.com --count 3 --times",
    "capseek stream rotated/ 47 --side server --raw > reply.bin",
  ]).action(run);
}

/** The inputs, and N unless there is a selection. With a selection, a number can only be the name of a file or a folder. */
function splitWords(words: string[], flags: Flags): [inputs: string[], number?: number] {
  const selects = Object.entries(selectionOf(flags)).some(([key, it]) => it !== undefined && !MODIFIERS.includes(key));
  if (!selects && flags.count === undefined) {
    const [inputs, last] = splitLast(words, "a selection or N");
    return [inputs, parsed("N", last, position)];
  }
  const last = words.at(-1)!;
  if (words.length === 1 || !/^-?\d+$/.test(last) || fs.existsSync(last)) return [words];
  throw new UsageError(`Cannot use both N (${last}) and a selection or --count: leave one out`);
}

/** The conversation of packet N, or else those of the selection. */
async function* chosen(capture: Capture, flags: Flags, number?: number): AsyncGenerator<SelectedConversation, void> {
  const { side, deep, raw, count: limit = Infinity } = flags;
  if (number !== undefined) {
    await using found = await conversation(capture, number, { deep });
    return yield { ...found, said: found.parts({ side }) };
  }
  let total = 0;
  const onFound = (numbers: readonly number[], count: number): void => {
    total = count;
    if (!raw || numbers.length < 2) return;
    const named = numbers.slice(0, MOST_NAMED).join(", ") + (total > Math.min(limit, MOST_NAMED) ? ", …" : "");
    throw new UsageError(
      `Cannot use --raw on ${plural(total, "conversation")} (${named}): give one of these numbers in place of the ` +
        "selection, or take the first with --count 1",
    );
  };
  yield* conversations(capture, { ...selectionOf(flags), side, limit, onFound });
  if (total > limit) say(`Showed ${formatCount(limit)} of ${plural(total, "conversation")}`);
}

async function run(words: string[], flags: Flags): Promise<void> {
  const [inputs, number] = splitWords(words, flags), { side, raw, hex, json } = flags;
  if (raw && isTerminal(1)) {
    throw new UsageError("Cannot write raw bytes from the wire to a terminal: redirect them, or use --hex");
  }
  const timeText = flags.times ? await timeFormatterOf(flags) : undefined, options = readOptions(flags);
  let printer: PartPrinter | undefined, noMatch: Warning | undefined, hint: string | undefined;
  // The line that is open is ended first, so that a warning cannot be read as a part of what was said.
  const onWarning = (warning: Warning): void => {
    printer?.end();
    if (warning.code === "NO_MATCH") noMatch = warning;
    else options.onWarning!(warning);
  };
  await using capture = await openForReading(captureOf(inputs), { ...options, onWarning });
  const empty: number[] = [];
  try {
    for await (const found of chosen(capture, flags, number)) {
      if (printer && !json) stdout.line();
      printer = raw ? rawPrinter() : json ? jsonPrinter(found) : (hex ? hexPrinter : textPrinter)(found, timeText);
      let partCount = 0;
      for await (const part of found.said) {
        const isTls = partCount++ < PROBED_PARTS && found.protocol === "TCP" && startsTlsRecord(part.data);
        if (isTls) hint ??= tlsHint(found, inputs, flags);
        printer.print(part);
      }
      printer.end();
      if (partCount === 0) empty.push(found.number);
    }
  } finally {
    printer?.end();
    if (hint) say(hint);
  }
  const which = empty.length === 1 ? `conversation ${empty[0]}` : `${formatCount(empty.length)} of the conversations`;
  if (empty.length > 0) say(`The capture has no data ${side ? `from the ${side} of` : "in"} ${which}`);
  if (!noMatch) return;
  await checkInRange(capture, selectionOf(flags));
  options.onWarning!(noMatch);
}
