import { type Command, InvalidArgumentError } from "commander";
import { annotate, type CaptureTarget } from "@capseek/edit";
import { repeated, UsageError, wholeNumber } from "../arguments.ts";
import { type InputFlags, inputOf, reading, readOptions } from "../input.ts";
import { type OutputFlags, outputOf, untilInterrupted, writing } from "../output.ts";
import { stdout } from "../terminal.ts";

interface Flags extends InputFlags, OutputFlags {
  readonly comment?: string[];
  readonly packet?: number;
  readonly set?: Partial<CaptureTarget>;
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
  const command = writing(program.command("annotate"))
    .description("Copy a pcapng capture with comments added")
    .argument("<file>")
    .option("--comment <text>", "a comment for the first section; may be repeated", repeated)
    .option("--packet <n>", "put the comments on this packet instead", wholeNumber(1))
    .option("--set <key=value>", `write the capture target anew; keys: ${[...KEYS.keys()].join(", ")}`, setting);
  reading(command, [
    'capseek annotate in.pcapng --packet 42 --comment "first bad reply" -o out.pcapng',
    "dumpcap -i lo -w - | capseek annotate - --set container-name=web --set node-name=edge1 -o - > out.pcapng",
  ]).action(run);
}

function setting(text: string, earlier: Partial<CaptureTarget> = {}): Partial<CaptureTarget> {
  const [, name = "", value = ""] = /^([^=]+)=([^]*)$/.exec(text) ?? [];
  const key = KEYS.get(name === "cluster" ? "cluster.uid" : name);
  if (!key) throw new InvalidArgumentError(`Expected KEY=VALUE with one of: ${[...KEYS.keys()].join(", ")}.`);
  if (key !== "noPromiscuousMode") return { ...earlier, [key]: value };
  if (value !== "true" && value !== "false") throw new InvalidArgumentError("Expected true or false.");
  return { ...earlier, [key]: value === "true" };
}

async function run(file: string, flags: Flags): Promise<void> {
  const { comment: comments, packet, set: target, force: overwrite } = flags;
  if (!comments && (!target || packet)) {
    throw new UsageError(`Nothing to add: give --comment${packet ? "" : " or --set"}`);
  }
  await untilInterrupted((signal) =>
    annotate(inputOf(file), outputOf(flags.output), {
      ...readOptions(flags),
      comments,
      packet,
      target,
      overwrite,
      signal,
    })
  );
  if (flags.json && flags.output !== "-") stdout.json({ path: flags.output });
}
