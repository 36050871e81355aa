import { type Entry, type Facts, hasCompressionDamage } from "../catalogue/entry.ts";
import { checksum } from "../storage/checksum.ts";
import type { Shard } from "./format.ts";

/** An object's entry, by its key without the prefix. */
export interface Named {
  readonly name: string;
  readonly entry: Entry;
}

/** A shard ends after one name in so many, by the name alone, so most shards stay the same as objects come and go. */
const USUAL_ROWS = 512;
const MOST_ROWS = 2048;

const SUMMED = ["length", "sectionCount", "interfaceCount", "blockCount", "packetCount", "timedCount"] as const;

/** Whether a query that passes a capture by has nothing to say of it. */
function isSound(facts: Entry["facts"]): facts is Facts {
  return "blockCount" in facts && facts.earliestNs !== null && !facts.stop && !hasCompressionDamage(facts) &&
    facts.warnings.length === 0;
}

/** Divides objects, which are in the order of a set, into shards. The rows without totals are read by every query. */
export function* shardsOf<Item extends Named>(items: readonly Item[]): Generator<[Item[], Shard["totals"]], void> {
  const loose: Item[] = [];
  let group: Item[] = [];
  for (const [at, item] of items.entries()) {
    const [{ facts }, next] = [item.entry, items[at + 1]?.entry.facts];
    const before = items[at - 1]?.entry.facts;
    // It may be a compressed copy of the one before, which a query has to find out.
    const mayBeCopy = before && isSound(before) && isSound(facts) && before.compression !== facts.compression &&
      (before.firstNs ?? before.earliestNs) === (facts.firstNs ?? facts.earliestNs);
    if (!isSound(facts) || mayBeCopy) {
      loose.push(item);
      continue;
    }
    group.push(item);
    const isDue = group.length >= MOST_ROWS || (checksum(0, item.name) >>> 0) % USUAL_ROWS === 0;
    // Captures that begin at the same time are ordered by name, which takes the rows of both.
    if (next && isSound(next) && !(isDue && next.earliestNs !== facts.earliestNs)) continue;
    yield [group, totalsOf(group.map(({ entry }) => entry.facts as Facts))];
    group = [];
  }
  if (group.length > 0) yield [group, totalsOf(group.map(({ entry }) => entry.facts as Facts))];
  for (let at = 0; at < loose.length; at += MOST_ROWS) yield [loose.slice(at, at + MOST_ROWS), undefined];
}

/** What routing a query needs of the captures, as if they were one. */
function totalsOf(all: readonly Facts[]): Shard["totals"] {
  const [first] = all as [Facts];
  const keyBlocks: Facts["keyBlocks"] = {};
  for (const [type, count] of all.flatMap((it) => Object.entries(it.keyBlocks))) {
    keyBlocks[Number(type)] = (keyBlocks[Number(type)] ?? 0) + count;
  }
  const facts: Facts = {
    ...first,
    keyBlocks,
    ...Object.fromEntries(SUMMED.map((key) => [key, all.reduce((sum, it) => sum + it[key], 0)])),
    latestNs: String(all.map(({ latestNs }) => BigInt(latestNs!)).reduce((a, b) => a > b ? a : b)),
    format: all.every(({ format }) => format === "pcap") ? "pcap" : "pcapng",
    compression: all.every(({ compression }) => compression === first.compression) ? first.compression : undefined,
  };
  return { facts, lastStartNs: all.at(-1)!.earliestNs! };
}
