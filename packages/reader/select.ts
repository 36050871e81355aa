import { CaptureError, type Run } from "@capseek/codec";
import { locatePacket, type Lookup } from "@capseek/index";
import type { Engine } from "./engine.ts";
import { InterfaceMatcher } from "./interface_matcher.ts";
import { checkQuery, type Matcher, type PacketQuery } from "./selection.ts";
import { TimeWindow } from "./time_window.ts";
import { fromStart, indexedRuns, indexIsWorthwhile, scanRuns, type WalkOptions, withinSection } from "./walk.ts";

/** A run, and the block indexes of the packets in it that were selected, in the query's direction. */
export interface Picked {
  readonly run: Run;
  readonly indexes: Uint16Array;
  /** Whether runs may have been passed over to get here. */
  readonly indexed: boolean;
  /** False for a run of another section than the one asked for, which a scan has to go through. */
  readonly inSection: boolean;
}

/** How `select` reads. */
export interface SelectOptions extends WalkOptions {
  /** When scanning, read on to the end of the section after the last packet, for the blocks that come late. */
  readonly wholeSections?: boolean;
  /** Read the runs without packets too. Only for a query that selects by section alone, or not at all. */
  readonly everyRun?: boolean;
}

const NONE = new Uint16Array(0);

/** Each run that was read for a query, with its selected packets: possibly none. */
export async function* select(
  engine: Engine,
  query: PacketQuery,
  options: SelectOptions = {},
): AsyncGenerator<Picked, void> {
  checkQuery(query);
  const window = new TimeWindow(query);
  const matchers = await matchersFor(engine, query, window);
  const indexed = !options.waitForMore && usesIndex(engine, query, matchers);
  const walk = { ...options, signal: query.signal };
  let { from = 1, to = Infinity, section, limit: left = Infinity } = query;
  if (left === 0) return;
  if (indexed && !window.settled) {
    for await (const run of scanRuns(engine, walk)) if (window.settle(run)) break;
  }
  const { since, until } = window;

  const plan = (lookup: Lookup) => {
    const { packetCount, blockCount } = lookup.state;
    from = Math.max(1, fromStart(engine, lookup, query.from ?? 1, packetCount));
    to = fromStart(engine, lookup, query.to ?? Infinity, packetCount);
    section = undefined;
    const blockOf = (packet: number): number => locatePacket(lookup.runOfPacket(packet), packet).block;
    const blocks = options.everyRun
      ? { from: 1, to: blockCount }
      : from > Math.min(to, packetCount)
      ? { from: 1, to: 0 }
      : { from: blockOf(from), to: to >= packetCount ? blockCount : blockOf(to) };
    const route = { ...blocks, since, until, reverse: query.reverse, openEnded: to > packetCount };
    return withinSection(engine, lookup, route, query.section);
  };
  const narrow = matchers.find((matcher) => matcher.narrow)?.narrow;
  const action = query.reverse ? "read backwards" : "count from the end";
  const runs = indexed
    ? indexedRuns(engine, plan, { ...walk, action, narrow, packetsOnly: !options.everyRun })
    : scanRuns(engine, walk);

  let lastSection = section ?? Infinity;
  for await (const run of runs) {
    if (!indexed && run.section.number > lastSection) return;
    for (const matcher of matchers) matcher.see?.(run);
    const inSection = section === undefined || section === run.section.number;
    let indexes = inSection ? run.packetsNumbered(from, to) : NONE;
    for (const matcher of matchers) if (indexes.length > 0) indexes = matcher.pick(run, indexes);
    if (query.reverse) indexes = indexes.toReversed();
    if (indexes.length > left) indexes = indexes.subarray(0, left);
    left -= indexes.length;
    yield { run, indexes, indexed, inSection };
    if (left > 0 && (indexed || run.end.packet <= to)) continue;
    if (indexed || !options.wholeSections || run.section.pcap) return;
    lastSection = run.section.number;
  }
  for (const matcher of matchers) await matcher.atEnd?.();
}

async function matchersFor(engine: Engine, query: PacketQuery, window: TimeWindow): Promise<Matcher[]> {
  const matchers: Matcher[] = [];
  if (query.since !== undefined || query.until !== undefined) matchers.push(window);
  if (query.interfaceId !== undefined) matchers.push(new InterfaceMatcher(engine, query.interfaceId));
  if ([query.filter, query.host, query.port, query.flow].every((value) => value === undefined)) return matchers;
  if (engine.matchers) return [...matchers, ...await engine.matchers(query, engine)];
  throw new CaptureError("UNSUPPORTED", "Cannot select by content: the reader alone cannot, so use capseek's open()");
}

function usesIndex(engine: Engine, query: PacketQuery, matchers: Matcher[]): boolean {
  const { from = 1, to = 1, section = 1 } = query;
  if (query.reverse || from < 0 || to < 0 || section < 0 || matchers.some((matcher) => matcher.narrow)) return true;
  const skipsStart = from > 1 || section > 1 || query.since !== undefined;
  const skipsEnd = query.to !== undefined || query.until !== undefined;
  return (skipsStart || (skipsEnd && engine.index.exists)) && indexIsWorthwhile(engine);
}
