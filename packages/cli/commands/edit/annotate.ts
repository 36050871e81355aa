import { readFile } from "node:fs/promises";
import { type Command, InvalidArgumentError } from "commander";
import { CaptureError } from "@capseek/codec";
import { annotate, type AnnotateOptions, type CaptureTarget } from "@capseek/edit";
import { localFileAt } from "@capseek/handlers/folder";
import { notAnInput } from "@capseek/handlers/sink";
import { UsageError, wholeNumber } from "../../arguments.ts";
import { captureOf, INPUT_HELP, type InputFlags, reading, readOptions } from "../../input.ts";
import { editing, isStandardOutput, type OutputFlags, outputOf, writeOptions, writing } from "../../output.ts";
import { stdout } from "../../terminal.ts";

interface Flags extends InputFlags, OutputFlags {
  readonly set?: Partial<CaptureTarget>;
  readonly secrets?: string;
}

const KEYS = new Map<string, keyof CaptureTarget>([
  ["container-name", "containerName"],
  ["container-type", "containerType"],
  ["node-name", "nodeName"],
  ["cluster.uid", "clusterUid"],
  ["capture-filter", "captureFilter"],
  ["no-promiscuous-mode", "noPromiscuousMode"],
]);

/** Adds `annotate`. */
export function define(program: Command): void {
  const given: (string | number)[] = [];
  const command = writing(program.command("annotate"))
    .argument("<input...>", INPUT_HELP)
    .option("--comment <text>", "a comment for the first section; may be repeated", (text) => given.push(text))
    .option(
      "--packet <n>",
      "put the comments on this packet instead; may be repeated, each before its own comments",
      (text) => given.push(wholeNumber(1)(text)),
    )
    .option(
      "--set <key=value>",
      `write the capture target anew; may be repeated, with the keys ${[...KEYS.keys()].join(", ")}`,
      setting,
    ).option("--secrets <keylog>", "embed this TLS key log (SSLKEYLOGFILE), so that Wireshark decrypts the copy", once);
  reading(command, [
    'capseek annotate in.pcapng --packet 42 --comment "first bad reply" -o out.pcapng',
    "capseek annotate in.pcapng --packet 7 --comment request --packet 9 --comment reply -o out.pcapng",
    "capseek annotate in.pcap --secrets keys.log -o decryptable.pcapng",
    "dumpcap -i lo -w - | capseek annotate - --set container-name=web --set node-name=edge1 -o - > out.pcapng",
  ]).action((inputs: string[], flags: Flags) => run(inputs, flags, given));
}

function once(path: string, earlier: string | undefined): string {
  if (earlier !== undefined) throw new InvalidArgumentError("Expected one key log: join several with cat.");
  return path;
}

function readKeyLog(path: string, output: string): Promise<Uint8Array> {
  const idOf = (name: string): unknown => isStandardOutput(name) ? "-" : localFileAt(name)?.fileId;
  notAnInput([{ reads: (fileId) => fileId === idOf(path) }])({ name: path, fileId: idOf(output) });
  return readFile(path).catch((error) => {
    const [code, state] = error.code === "ENOENT"
      ? ["NOT_FOUND", "no such file"] as const
      : ["IO", error.message] as const;
    throw new CaptureError(code, `Cannot read the key log ${path}: ${state}`);
  });
}

function setting(text: string, earlier: Partial<CaptureTarget> = {}): Partial<CaptureTarget> {
  const [, name = "", value = ""] = /^([^=]+)=([^]*)$/.exec(text) ?? [];
  const key = KEYS.get(name === "cluster" ? "cluster.uid" : name);
  if (!key) throw new InvalidArgumentError(`Expected KEY=VALUE with one of: ${[...KEYS.keys()].join(", ")}.`);
  if (key !== "noPromiscuousMode") return { ...earlier, [key]: value };
  if (value !== "true" && value !== "false") throw new InvalidArgumentError("Expected true or false.");
  return { ...earlier, [key]: value === "true" };
}

/**
 * Pairs the values of --packet (numbers) and --comment (text), in the order they were given. Packets come before their
 * comments throughout, or after them throughout; with one --packet, the order does not matter.
 */
function commentsOf(given: readonly (string | number)[]): Pick<AnnotateOptions, "comments" | "packetComments"> {
  const packets = given.filter((item) => typeof item === "number");
  const comments = given.filter((item) => typeof item === "string");
  if (packets.length === 0) return { comments };
  if (comments.length === 0) throw new UsageError("Nothing to add: give --comment");
  if (packets.length === 1) return { packetComments: { [packets[0]!]: comments } };
  if (typeof given[0] === typeof given.at(-1)) {
    throw new UsageError("Cannot tell which --comment is for which packet: put each --packet before its comments");
  }
  const starts = [...given.keys()].filter((at) =>
    typeof given[at] === typeof given[0] && typeof given[at - 1] !== typeof given[0]
  );
  const packetComments: Record<number, string[]> = {};
  for (const group of starts.map((start, at) => given.slice(start, starts[at + 1]))) {
    for (const packet of group.filter((item) => typeof item === "number")) {
      (packetComments[packet] ??= []).push(...group.filter((item) => typeof item === "string"));
    }
  }
  return { packetComments };
}

function run(inputs: string[], flags: Flags, given: readonly (string | number)[]): Promise<void> {
  if (given.length === 0 && !flags.set && flags.secrets === undefined) {
    throw new UsageError("Nothing to add: give --comment or --set, or --secrets");
  }
  const options = { ...readOptions(flags), ...writeOptions(flags), ...commentsOf(given), target: flags.set };
  return editing(flags.output, async (interrupt) => {
    const secrets = flags.secrets === undefined ? undefined : await readKeyLog(flags.secrets, flags.output);
    await annotate(captureOf(inputs), outputOf(flags.output), { ...options, secrets, interrupt });
    if (flags.json && !isStandardOutput(flags.output)) stdout.json({ path: flags.output });
  });
}
