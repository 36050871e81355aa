import { type Command, Option } from "commander";
import type { Warning } from "@capseek/codec";
import { openForReading } from "@capseek/capseek/read";
import { conversation, type SideName } from "@capseek/streams";
import { parsed, position, UsageError } from "../arguments.ts";
import { captureOf, INPUT_HELP, type InputFlags, reading, readOptions, splitLast } from "../input.ts";
import { isTerminal, say } from "../terminal.ts";
import { hexPrinter, jsonPrinter, type PartPrinter, rawPrinter, textPrinter } from "../text/stream.ts";

interface Flags extends InputFlags {
  readonly side?: SideName;
  readonly hex?: boolean;
  readonly raw?: boolean;
  readonly deep?: boolean;
}

const TEXT_HELP = `
Lines that start with ">" are the client's, and those with "<" the server's. In text, a byte that cannot be shown is a
dot. A gap has a line of its own, which starts with ">!" or "<!".`;

/** Adds `stream`. */
export function define(program: Command): void {
  const command = program.command("stream")
    .argument("<input...>", `${INPUT_HELP}. Then N, the number of any of the conversation's packets`)
    .usage("[options] <input...> <n>")
    .addOption(new Option("--side <side>", "only what one side said").choices(["client", "server"]))
    .addOption(new Option("--hex", "a hex dump").conflicts("json"))
    .addOption(new Option("--raw", "the captured bytes alone, for a file or a pipe").conflicts(["hex", "json"]))
    .option("--deep", "the conversation inside a tunnel, in place of the tunnel")
    .addHelpText("after", TEXT_HELP);
  reading(command, [
    "capseek stream huge.pcapng 47",
    "capseek stream rotated/ 47 --side server --raw > reply.bin",
  ]).action(run);
}

async function run(words: string[], flags: Flags): Promise<void> {
  const [inputs, last] = splitLast(words, "N");
  const number = parsed("N", last, position);
  const { side, deep, raw, hex, json } = flags;
  if (raw && isTerminal(1)) {
    throw new UsageError("Cannot write raw bytes from the wire to a terminal: redirect them, or use --hex");
  }
  let printer: PartPrinter | undefined = undefined;
  const options = readOptions(flags);
  // The line that is open is ended first, so that a warning cannot be read as a part of what was said.
  const onWarning = (warning: Warning): void => {
    printer?.end();
    options.onWarning!(warning);
  };
  await using capture = await openForReading(captureOf(inputs), { ...options, onWarning });
  await using found = await conversation(capture, number, { deep });
  printer = raw ? rawPrinter() : json ? jsonPrinter() : hex ? hexPrinter(found) : textPrinter(found);
  let isEmpty = true;
  try {
    for await (const part of found.parts({ side })) {
      printer.print(part);
      isEmpty = false;
    }
  } finally {
    printer.end();
  }
  if (isEmpty) say(`The capture has no data ${side ? `from the ${side} of` : "in"} conversation ${found.number}`);
}
