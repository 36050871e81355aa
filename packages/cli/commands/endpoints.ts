import type { Command } from "commander";
import { type EndpointQuery, endpoints, type EndpointTraffic } from "@capseek/flows";
import { formatCount, plural } from "../text/format.ts";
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

type Flags = ListingFlags & SelectionFlags & RankFlags<EndpointQuery["sort"]>;

const LAYOUT: Layout<EndpointTraffic> = {
  keys: ["address", "sentPackets", "sentBytes", "receivedPackets", "receivedBytes"],
  titles: ["Address", ">Packets", ">Bytes", ">Sent packets", ">Sent bytes", ">Received packets", ">Received bytes"],
  write({ address, sentPackets, sentBytes, receivedPackets, receivedBytes }, cells) {
    cells.text(address).end().number(sentPackets + receivedPackets).end().number(sentBytes + receivedBytes).end();
    cells.number(sentPackets).end().number(sentBytes).end().number(receivedPackets).end().number(receivedBytes).end();
  },
};

/** Adds `endpoints`. */
export function define(program: Command): void {
  const orders = ["bytes", "packets", "sent", "received", "address"];
  const command = program.command("endpoints")
    .argument("<input...>", INPUT_HELP);
  reading(selecting(ranked(command, "sent and received are bytes; all but address sort largest first", orders)), [
    "capseek endpoints huge.pcapng --count 10",
    "capseek endpoints huge.pcapng --port 53 --last 5m --sort sent --csv",
  ]).action(run);
}

async function run(inputs: string[], flags: Flags): Promise<void> {
  const selection = selectionOf(flags);
  // No time is shown, but a zone that does not exist is still wrong.
  await timeFormatterOf({ tz: flags.tz });
  let totals = "";
  const onTotals: EndpointQuery["onTotals"] = ({ endpointCount, nonIpPackets, shortPackets }) => {
    const short = shortPackets > 0 ? `, ${formatCount(shortPackets)} of them cut short before it` : "";
    const without = plural(nonIpPackets + shortPackets, "packet");
    totals = `${plural(endpointCount, "endpoint")}; ${without} without a decoded IP address${short}`;
  };
  const query = { ...selection, ...rankingOf(flags), onTotals };
  await withSelection(inputs, flags, selection, (capture) => printListing(endpoints(capture, query), LAYOUT, flags));
  say(totals);
}
