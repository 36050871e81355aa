import { type Command, Option } from "commander";
import { linkTypeName, record, type RecordOptions } from "@capseek/capseek";
import { bytesOf, limitsText, ringLimits } from "@capseek/capseek/ring_limits";
import { namesFolder } from "@capseek/handlers/folder";
import { readDuration } from "@capseek/times";
import { UsageError, wholeNumber } from "../arguments.ts";
import { formatCount, plural, visible } from "../text/format.ts";
import { examplesText } from "../input.ts";
import { isStandardOutput, type OutputFlags, outputOf, untilInterrupted, writeOptions, writing } from "../output.ts";
import { onProgress, onWarning, say, stdout } from "../terminal.ts";

interface Flags
  extends
    OutputFlags,
    Pick<RecordOptions, "filter" | "append" | "repairTail" | "snapLength" | "promiscuous">,
    Pick<RecordOptions, "rotate" | "keep" | "flows" | "names" | "tables"> {
  readonly bufferSize?: string;
  readonly interface: string;
  readonly count?: number;
  readonly duration?: string;
}

const RING_HELP = `
If OUT is a folder or ends in "/", it gets a ring of pcapng files that can be queried while they are written. The same
command goes on there after a restart. --keep counts the indexes too, and deletes and counts only files that capseek has
recorded. 5m is five minutes, and 5M five megabytes.
`;

const EXAMPLES = [
  "capseek capture -i lo --filter 'udp port 53' --duration 60s -o dns.pcapng",
  "capseek capture -i lo -o ring/ --rotate 5m --keep 500GB --keep 7d --tables",
];

const collect = (value: string, earlier: string[] = []): string[] => [...earlier, value];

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
    .option("--buffer-size <size>", "the kernel's buffer, which takes bursts (32MiB)")
    .option(
      "--rotate <size|time>",
      "for a folder: begin a new file after 500MB or 5m (1GB); may be repeated, for one of each",
      collect,
    )
    .option(
      "--keep <size|time>",
      "for a folder: delete the oldest files beyond 500GB or 7d; may be repeated, for one of each",
      collect,
    )
    .option("--flows", "for a folder: keep a flow index, as `index` does")
    .option("--tables", "for a folder: keep the stored tables too")
    .option("--names", "the same as --tables")
    .option("--json", "print the counts as JSON")
    .addHelpText("after", RING_HELP + examplesText(EXAMPLES))
    .action(run);
}

async function run(flags: Flags): Promise<void> {
  const { interface: device, output, filter, append, repairTail, snapLength, promiscuous } = flags;
  const { rotate, keep, flows, names, tables } = flags;
  if (append && isStandardOutput(output)) throw new UsageError("Cannot append to standard output");
  const ringText = namesFolder(output) ? `, ${limitsText(ringLimits(flags))}` : "";
  const report = await untilInterrupted((signal) =>
    record(device, outputOf(output), {
      ...{ filter, append, repairTail, snapLength, promiscuous, signal, onWarning, onProgress },
      ...{ rotate, keep, flows, names, tables },
      ...writeOptions(flags),
      bufferSize: flags.bufferSize === undefined ? undefined : bytesOf(flags.bufferSize),
      limit: flags.count,
      durationMs: flags.duration === undefined ? undefined : Number(readDuration(flags.duration) / 1_000_000n),
      onStart: ({ linkType }) => say(`Capturing on ${device} (${linkTypeName(linkType)})${ringText}; Ctrl-C stops`),
    })
  );
  const dropped = `${formatCount(report.dropped + report.interfaceDropped)} dropped`;
  const files = report.fileCount === undefined ? "" : `${plural(report.fileCount, "file")} in `;
  const deleted = report.deletedCount ? `; deleted the oldest ${plural(report.deletedCount, "file")}` : "";
  const text = `Captured ${plural(report.packetCount, "packet")} to ${files}${output}, ${dropped}${deleted}`;
  if (isStandardOutput(output)) say(text);
  else if (flags.json) stdout.json({ path: output, ...report });
  else stdout.line(visible(text));
}
