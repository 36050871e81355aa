import type { Command } from "commander";
import { type NameCount, type NameQuery, names } from "@capseek/names";
import { INPUT_HELP, reading } from "../input.ts";
import { selecting, type SelectionFlags, selectionOf, timeFormatterOf } from "../selection.ts";
import { say } from "../terminal.ts";
import {
  type Layout,
  type ListingFlags,
  printListing,
  ranked,
  type RankFlags,
  rankingOf,
  withSelection,
} from "../text/listing.ts";

type Flags = ListingFlags & SelectionFlags & RankFlags<NameQuery["sort"]>;

/** Adds `names`. */
export function define(program: Command): void {
  const command = program.command("names")
    .argument("<input...>", INPUT_HELP);
  reading(selecting(ranked(command, "count sorts largest first, and name by domain", ["first", "count", "name"])), [
    "capseek names huge.pcapng --sort count --count 10",
    "capseek names huge.pcapng --host 10.0.0.7 --last 5m",
    "capseek slice huge.pcapng --name example.com -o example.pcapng",
  ]).action(run);
}

async function run(inputs: string[], flags: Flags): Promise<void> {
  const selection = selectionOf(flags);
  const layout = layoutOf(await timeFormatterOf(flags));
  const query = { ...selection, ...rankingOf(flags) };
  let count = 0;
  await withSelection(inputs, flags, selection, async (capture) => {
    count = await printListing(names(capture, query), layout, flags);
  });
  if (count === 0 && query.limit !== 0) say("0 names");
}

function layoutOf(timeText: (ns: bigint | null) => string): Layout<NameCount> {
  return {
    keys: ["name", "kind", "count", "firstPacket", "earliestNs", "latestNs"],
    titles: [">First packet", "Kind", ">Count", "Earliest", "Latest", "Name"],
    write({ name, kind, count, firstPacket, earliestNs, latestNs }, cells) {
      cells.number(firstPacket).end().text(kind).end().number(count).end();
      cells.time(earliestNs, timeText).end().time(latestNs, timeText).end().text(name).end();
    },
  };
}
