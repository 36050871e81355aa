import { CaptureError, checkInteger, type Run } from "@capseek/codec";
import { checkRequest, type Request } from "../plan/plan.ts";
import { walk } from "../plan/walk.ts";
import type { Reader, RunOptions } from "../reader.ts";
import { ContextBlocks } from "./context_blocks.ts";
import { InterfaceMatcher } from "./interface_matcher.ts";
import { firstOf, type Matcher, type PacketQuery } from "./selection.ts";
import { TimeWindow } from "./time_window.ts";

/** A run, and the block indexes of the packets in it that were selected, in the query's direction. */
export interface Picked {
  readonly run: Run;
  readonly indexes: Uint16Array;
  /** False for a run of another section than the one asked for, which a scan has to go through. */
  readonly inSection: boolean;
}

/** How `select` reads. */
export interface SelectOptions extends RunOptions {
  /** Among the runs, give every context block of each section that has a selected packet, once and in order. */
  readonly withContext?: boolean;
  /** With `withContext`, a scan reads on after the last packet, to the end of its section, for context that comes late. */
  readonly scanToSectionEnd?: boolean;
  /** Read the runs without packets too. Only for a query that selects by section alone, or not at all. */
  readonly everyRun?: boolean;
}

const NONE = new Uint16Array(0);

/** Runs that were read for a query, with their selected packets: possibly none. */
export async function* select(
  reader: Reader,
  query: PacketQuery,
  options: SelectOptions = {},
): AsyncGenerator<Picked, void> {
  const { from, to, section, reverse, signal } = query;
  const { everyRun, withContext, waitForMore } = options;
  const numbers = { packets: everyRun ? undefined : { from, to }, section };
  checkRequest(numbers);
  let left = query.limit === undefined ? Infinity : checkInteger("a limit", query.limit, 0);
  const window = new TimeWindow(query);
  const matchers = await matchersFor(reader, query, window);
  if (left === 0) return;
  if (!window.settled && reader.seekable && !waitForMore) {
    for await (const { run } of walk(reader, { signal })) if (window.settle(run)) break;
  }
  const request: Request = {
    ...numbers,
    ...window.settled && { since: window.since, until: window.until },
    reverse,
    signal,
    packetsOnly: !everyRun,
    narrowing: matchers.find((matcher) => matcher.narrowing)?.narrowing,
    scan: waitForMore !== undefined,
  };
  const context = withContext && !everyRun ? new ContextBlocks(reader, signal) : undefined;
  let lastSection = Infinity;
  let scanning = false;
  for await (const { run, split, bounds } of walk(reader, request, options)) {
    scanning = !split.fingerprint;
    if (run.section.number > Math.min(lastSection, bounds.section ?? Infinity)) return;
    for (const matcher of matchers) matcher.see?.(run);
    const inSection = (bounds.section ?? run.section.number) === run.section.number;
    let indexes = inSection ? run.packetsNumbered(bounds.packets.from, bounds.packets.to) : NONE;
    for (const matcher of matchers) if (indexes.length > 0) indexes = matcher.pick(run, indexes);
    indexes = firstOf(indexes, left, reverse);
    left -= indexes.length;
    if (context && !scanning) {
      if (indexes.length === 0) continue;
      yield* context.before(run, split);
    }
    yield { run, indexes, inSection };

    if (left > 0 && (!scanning || run.end.packet <= bounds.packets.to)) continue;
    if (scanning && options.scanToSectionEnd && !run.section.pcap) lastSection = run.section.number;
    else return yield* context?.rest() ?? [];
  }
  yield* context?.rest() ?? [];
  for (const matcher of matchers) await matcher.atEnd?.(!scanning);
}

async function matchersFor(reader: Reader, query: PacketQuery, window: TimeWindow): Promise<Matcher[]> {
  const matchers: Matcher[] = [];
  if (query.since !== undefined || query.until !== undefined) matchers.push(window);
  if (query.interfaceId !== undefined) {
    matchers.push(new InterfaceMatcher(reader, checkInteger("an interface ID", query.interfaceId, 0)));
  }
  if ([query.filter, query.host, query.port, query.flow].every((value) => value === undefined)) return matchers;
  const { extensions } = reader.context;
  if (extensions) return [...matchers, ...await extensions.matchersFor(query, reader)];
  throw new CaptureError("UNSUPPORTED", "Cannot select by content: the reader alone cannot, so use capseek's open()");
}
