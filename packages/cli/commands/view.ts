import { spawn } from "node:child_process";
import { homedir } from "node:os";
import { join } from "node:path";
import process from "node:process";
import { Command, InvalidArgumentError } from "commander";
import { readPasted } from "@capseek/capseek/pasted";
import { follow, openForReading } from "@capseek/capseek/read";
import { slice } from "@capseek/capseek/edits";
import { InvalidSelection, messageOf } from "@capseek/codec";
import { namesMany, pathOf } from "@capseek/handlers";
import { type SearchReader, serve } from "@capseek/viewer";
import { captureOf, INPUT_HELP, type InputFlags, reading, readOptions } from "../input.ts";
import { selecting, selectionOf } from "../selection.ts";
import { onWarning, say, stdout } from "../terminal.ts";

interface Flags extends InputFlags {
  readonly listen?: { host: string; port: number };
  readonly open: boolean;
  readonly key?: string;
}

/** Adds `view`. */
export function define(program: Command): void {
  const command = program.command("view")
    .argument("<input...>", INPUT_HELP)
    .option("--listen <address:port>", "a loopback address and a port (127.0.0.1 and a free one)", listenAddress)
    .option("--key <keyfile>", "for downloads that are anonymised; it is made when first needed (~/.capseek.key)")
    .option("--no-open", "only print the page's address");
  reading(command, ["capseek view huge.pcapng", "capseek view rotated/ --listen 127.0.0.1:8080 --no-open"]).action(run);
}

function listenAddress(text: string): Flags["listen"] {
  const [, host, port] = /^(?:(.*):)?(\d{1,5})$/.exec(text) ?? [];
  if (port === undefined || Number(port) > 0xffff) throw new InvalidArgumentError("Expected 127.0.0.1:PORT.");
  return { host: host || "127.0.0.1", port: Number(port) };
}

/** The page's search field takes the very flags that the commands take. */
const readSearch: SearchReader = (words) => {
  const command = selecting(new Command()).helpOption(false).exitOverride().configureOutput({ outputError() {} });
  const flags: string[][] = [];
  for (const option of command.options) {
    command.on(`option:${option.name()}`, (value?: string) => {
      const isRepeat = !option.description.includes("may be repeated") && flags.some(([name]) => name === option.long);
      if (isRepeat) throw new Error(`${option.long} can be given only once`);
      flags.push(value === undefined ? [option.long!] : [option.long!, value]);
    });
  }
  try {
    const [stray] = command.allowExcessArguments().parse(words, { from: "user" }).args;
    if (stray !== undefined) throw new Error(`"${stray}" follows no flag; a value with spaces needs quotes`);
    return { selection: selectionOf(command.opts()), flags };
  } catch (error) {
    throw new InvalidSelection(messageOf(error).replace(/^error: /, "").replaceAll("\n", " "));
  }
};

function openBrowser(url: string): void {
  const openers: Record<string, string[]> = { darwin: ["open"], win32: ["rundll32", "url.dll,FileProtocolHandler"] };
  const [program, ...rest] = openers[process.platform] ?? ["xdg-open"];
  const failed = (): void => say("Cannot open a browser: open the address yourself");
  spawn(program!, [...rest, url], { stdio: "ignore", detached: true })
    .on("error", failed).on("exit", (status) => status && failed());
}

async function run(inputs: string[], flags: Flags): Promise<void> {
  // The page says what damage has left out, so all that is whole is shown.
  const [input, options] = [captureOf(inputs), { ...readOptions(flags), allowDamage: true }];
  const { limits, allowDamage } = options;
  const { url } = await serve({
    ...{ inputs, slice, readPasted, readSearch, onWarning, host: "127.0.0.1", port: 0, ...flags.listen },
    keyFile: flags.key ?? join(homedir(), ".capseek.key"),
    open: (own) => openForReading(input, { ...options, ...own }),
    firstPackets: namesMany(input) && inputs.every((name) => pathOf(name) !== undefined)
      ? (own) => follow(inputs, { limits, allowDamage, writeIndex: false, onWarning() {}, ...own })
      : undefined,
  });
  if (flags.json) stdout.json({ url });
  else stdout.line(url);
  stdout.flush();
  say("Ctrl-C ends the viewer");
  if (flags.open) openBrowser(url);
  // Its index survives any end, so a signal may simply end the process.
  await new Promise(() => {});
}
