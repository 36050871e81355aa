import { type Command, Option } from "commander";
import { type Flow, type FlowQuery, flows } from "@capseek/flows";
import { wholeNumber } from "../arguments.ts";
import { endpointText, unmatchedText } from "../describe.ts";
import { plural } from "../format.ts";
import { INPUT_HELP, type InputFlags, reading, withCapture } from "../input.ts";
import { timeFormatterOf, zoned, type ZoneFlags } from "../selection.ts";
import { Table } from "../table.ts";
import { say, stdout } from "../terminal.ts";

type Flags = InputFlags & ZoneFlags & { c?: number } & Pick<FlowQuery, "sort" | "reverse" | "limit">;

/** Adds `flows`. */
export function define(program: Command): void {
  const orders = ["number", "packets", "bytes", "duration", "earliest", "latest"];
  const command = program.command("flows")
    .description("List two-way conversations, with the number that --flow takes")
    .argument("<input...>", INPUT_HELP)
    .addOption(new Option("--sort <key>", "packets, bytes and duration sort largest first").choices(orders))
    .option("--reverse", "reverse the order")
    .option("--count, --limit <n>", "stop after this many", wholeNumber(0))
    .option("-c <n>", "the same as --count", wholeNumber(0));
  reading(zoned(command), [
    "capseek flows huge.pcapng --sort bytes --count 10",
    "capseek slice huge.pcapng --flow 47 -o one.pcapng",
  ])
    .action(run);
}

function run(inputs: string[], flags: Flags): Promise<void> {
  return withCapture(inputs, flags, async (capture) => {
    let totals = "";
    const { sort, reverse, limit = flags.c } = flags;
    const timeText = await timeFormatterOf(flags);
    const onTotals: FlowQuery["onTotals"] = (counts) =>
      totals = `${plural(counts.flowCount, "flow")}; ${unmatchedText(counts)}`;
    const table = new Table([">Flow", "Protocol", "Source", "Destination", ">Packets", ">Bytes", "Earliest", "Latest"]);
    for await (const flow of flows(capture, { sort, reverse, limit, onTotals })) {
      if (flags.json) stdout.json(flow);
      else table.add(row(flow, timeText));
    }
    table.flush();
    stdout.flush();
    say(totals);
  });
}

function row(flow: Flow, timeText: (ns: bigint | null) => string): string[] {
  return [
    String(flow.number),
    flow.protocol,
    endpointText(flow.source, flow.sourcePort),
    endpointText(flow.destination, flow.destinationPort),
    String(flow.packetCount),
    String(flow.bytes),
    timeText(flow.earliestNs),
    timeText(flow.latestNs),
  ];
}
