import type { Command } from "commander";
import { type Flow, type FlowQuery, flows } from "@capseek/flows";
import { unmatchedText, writeEndpoint } from "../text/describe.ts";
import { plural } from "../text/format.ts";
import { INPUT_HELP, reading } from "../input.ts";
import {
  type Layout,
  type ListingFlags,
  printListing,
  ranked,
  type RankFlags,
  rankingOf,
  withSelection,
} from "../text/listing.ts";
import { selecting, type SelectionFlags, selectionOf, timeFormatterOf } from "../selection.ts";
import { say } from "../terminal.ts";

type Flags = ListingFlags & SelectionFlags & RankFlags<FlowQuery["sort"]>;

/** Adds `flows`. */
export function define(program: Command): void {
  const orders = ["number", "packets", "bytes", "duration", "earliest", "latest"];
  const command = program.command("flows")
    .argument("<input...>", INPUT_HELP);
  reading(selecting(ranked(command, "packets, bytes and duration sort largest first", orders)), [
    "capseek flows huge.pcapng --sort bytes --count 10",
    "capseek flows huge.pcapng --host 10.0.0.7 --last 5m --csv",
    "capseek slice huge.pcapng --flow 47 -o one.pcapng",
  ]).action(run);
}

async function run(inputs: string[], flags: Flags): Promise<void> {
  const selection = selectionOf(flags);
  const layout = layoutOf(await timeFormatterOf(flags));
  let totals = "";
  const onTotals: FlowQuery["onTotals"] = (counts) =>
    totals = `${plural(counts.flowCount, "flow")}; ${unmatchedText(counts)}`;
  const query = { ...selection, ...rankingOf(flags), onTotals };
  await withSelection(inputs, flags, selection, (capture) => printListing(flows(capture, query), layout, flags));
  say(totals);
}

function layoutOf(timeText: (ns: bigint | null) => string): Layout<Flow> {
  return {
    // deno-fmt-ignore
    keys: [
      "number", "protocol", "source", "sourcePort", "destination", "destinationPort", "packetCount", "bytes",
      "earliestNs", "latestNs",
    ],
    titles: [">Flow", "Protocol", "Source", "Destination", ">Packets", ">Bytes", "Earliest", "Latest"],
    write(flow, cells) {
      cells.number(flow.number).end().text(flow.protocol).end();
      writeEndpoint(cells, flow.source, flow.sourcePort);
      writeEndpoint(cells, flow.destination, flow.destinationPort);
      cells.number(flow.packetCount).end().number(flow.bytes).end();
      cells.time(flow.earliestNs, timeText).end().time(flow.latestNs, timeText).end();
    },
  };
}
