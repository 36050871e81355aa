import { type Command, Option } from "commander";
import { conversation, type SideName } from "@capseek/streams";
import { parsed, position, UsageError } from "../arguments.ts";
import { INPUT_HELP, type InputFlags, reading, splitLast, withCapture } from "../input.ts";
import { isTerminal } from "../terminal.ts";
import { hexPrinter, jsonPrinter, rawPrinter, textPrinter } from "../text/stream.ts";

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

function run(words: string[], flags: Flags): Promise<void> {
  const [inputs, last] = splitLast(words, "N");
  const number = parsed("N", last, position);
  const { side, deep, raw, hex, json } = flags;
  if (raw && isTerminal(1)) {
    throw new UsageError("Cannot write raw bytes from the wire to a terminal: redirect them, or use --hex");
  }
  return withCapture(inputs, flags, async (capture) => {
    await using found = await conversation(capture, number, { deep });
    const printer = raw ? rawPrinter() : json ? jsonPrinter() : hex ? hexPrinter(found) : textPrinter(found);
    try {
      for await (const part of found.parts({ side })) printer.print(part);
    } finally {
      printer.end();
    }
  });
}
