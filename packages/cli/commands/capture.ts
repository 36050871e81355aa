import { type Command, Option } from "commander";
import { linkTypeName, record, type RecordOptions } from "@capseek/capseek";
import { readDuration } from "@capseek/times";
import { UsageError, wholeNumber } from "../arguments.ts";
import { formatCount, plural, visible } from "../text/format.ts";
import { examplesText } from "../input.ts";
import { isStandardOutput, type OutputFlags, outputOf, untilInterrupted, writeOptions, writing } from "../output.ts";
import { onProgress, onWarning, say, stdout } from "../terminal.ts";

interface Flags
  extends OutputFlags, Pick<RecordOptions, "filter" | "append" | "repairTail" | "snapLength" | "promiscuous"> {
  readonly interface: string;
  readonly count?: number;
  readonly duration?: string;
}

/** Adds `capture`. */
export function define(program: Command): void {
  writing(program.command("capture"))
    .requiredOption("-i, --interface <device>", 'one of those that "capseek devices" lists')
    .option("--filter <expression>", "a tcpdump expression")
    .option("-c, --count <n>", "stop after this many packets", wholeNumber(1))
    .option("--duration <time>", "stop after this long: 90s, 5m, 2h")
    .addOption(new Option("--append", "add a section to OUT").conflicts("force"))
    .option("--repair-tail", "with --append: move a half-written last block of OUT to a side file, and go on")
    .option("--snap-length <bytes>", "keep this much of each packet (262144)", wholeNumber(0, 0x7fffffff))
    .option("--promiscuous", "also capture what is addressed to other hosts")
    .option("--json", "print the counts as JSON")
    .addHelpText("after", examplesText(["capseek capture -i lo --filter 'udp port 53' --duration 60s -o dns.pcapng"]))
    .action(run);
}

async function run(flags: Flags): Promise<void> {
  const { interface: device, output, filter, append, repairTail, snapLength, promiscuous } = flags;
  if (append && isStandardOutput(output)) throw new UsageError("Cannot append to standard output");
  const report = await untilInterrupted((signal) =>
    record(device, outputOf(output), {
      ...{ filter, append, repairTail, snapLength, promiscuous, signal, onWarning, onProgress },
      ...writeOptions(flags),
      limit: flags.count,
      durationMs: flags.duration === undefined ? undefined : Number(readDuration(flags.duration) / 1_000_000n),
      onStart: ({ linkType }) => say(`Capturing on ${device} (${linkTypeName(linkType)}); Ctrl-C stops`),
    })
  );
  const dropped = `${formatCount(report.dropped + report.interfaceDropped)} dropped`;
  const text = `Captured ${plural(report.packetCount, "packet")} to ${output}, ${dropped}`;
  if (isStandardOutput(output)) say(text);
  else if (flags.json) stdout.json({ path: output, ...report });
  else stdout.line(visible(text));
}
