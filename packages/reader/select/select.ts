import { CaptureError, checkInteger, InvalidSelection } from "@capseek/codec";
import { CaptureFile } from "../file/capture_file.ts";
import { intersection } from "../plan/intersection.ts";
import { checkRequest, type Request } from "../plan/plan.ts";
import { walk, type WalkStep } from "../plan/walk.ts";
import { type Reader, type RunOptions, totalsOf } from "../reader.ts";
import type { SharedOptions } from "../scan/handed.ts";
import type { SharedSteps, Walk } from "../scan/shared_walk.ts";
import { isWorthSharing, MATCH_COST } from "../scan/threads.ts";
import { seekableIf } from "../seekable.ts";
import { ContextBlocks, type Picked } from "./context_blocks.ts";
import { Explanation } from "./explain.ts";
import { InterfaceMatcher } from "./interface_matcher.ts";
import type { MatchQuery } from "./match_query.ts";
import type { Matcher } from "./matcher.ts";
import { matchersFor, pickWith } from "./matchers.ts";
import { firstOf, readsTwice, selectsBeyond, selectsConversations } from "./selection.ts";
import { rangesOf, readBounds, type SettledQuery, timesOf } from "./settled_query.ts";
import { TimeWindow } from "./time_window.ts";

/** How `select` reads. */
export interface SelectOptions extends SharedOptions {
  /** Among the runs, give every context block of each section that has a selected packet, once and in order. */
  readonly withContext?: boolean;
  /** With `withContext`, a scan reads on after the last packet, to the end of its section, for context that comes late. */
  readonly scanToSectionEnd?: boolean;
  /** Warn of what was passed over, and of why nothing was found. This is for selections that the user made. */
  readonly explains?: boolean;
  /** Read the runs without packets too. Only for a query that selects by section alone, or not at all. */
  readonly everyRun?: boolean;
}

const NONE = new Uint16Array(0);

/** Runs that a matcher cannot judge yet are held back until they take this much memory. */
const HELD_BYTES = 32 * 2 ** 20;

/** On a stream, which may never end, what has been passed over so far is told once after this long. */
const INTERIM_MS = 5000;

/** Runs that were read for a query, with their selected packets: possibly none. */
export async function* select(
  reader: Reader,
  query: MatchQuery,
  options: SelectOptions = {},
): AsyncGenerator<Picked, void> {
  if (reader.seekable && selectsConversations(query)) return yield* selectConversations(reader, query, options);
  if (!readsTwice(query) || reader.seekable) {
    return yield* selectSettled(reader, await settle(reader, query), options);
  }
  await using copy = await seekableIf(true, reader, query.signal);
  yield* select(copy.reader, query, options);
}

/** Follows conversations to find the packets, and then reads those. */
async function* selectConversations(
  reader: Reader,
  query: MatchQuery,
  options: SelectOptions,
): AsyncGenerator<Picked, void> {
  const { extensions } = reader.context;
  if (!extensions) {
    throw new CaptureError(
      "UNSUPPORTED",
      "Cannot follow conversations: the reader alone cannot, so use capseek's open()",
    );
  }
  if (options.explains && reader.context.options.queue !== undefined) {
    reader.context.warnOffQueue("conversations are followed through the packets in their order, by one process");
  }
  const { reverse, limit, signal, whole, last } = query;
  const { packets, hints = [], isExplained, packetCount } = await extensions.resolve(query, reader, options.explains);
  const found = { among: packets, last: whole ? undefined : last, reverse, limit, signal };
  yield* select(reader, found, { ...options, explains: false });
  if (!options.explains || !packets.isEmpty || isExplained) return;
  const asked = await settle(reader, { ...query, last: undefined });
  const window = new TimeWindow(asked);
  await window.settleOn(reader, signal);
  await new Explanation(reader, asked, window).give({ indexed: true, whole: true, found: false, hints, packetCount });
}

/** The same for a query that has been settled. */
export async function* selectSettled(
  reader: Reader,
  query: SettledQuery,
  options: SelectOptions,
): AsyncGenerator<Picked, void> {
  const { from, to, packets, section, reverse, signal, following } = query;
  const { everyRun, withContext, explains } = options;
  const numbers = { packets: everyRun ? undefined : { from, to }, among: query.among?.ranges() ?? packets, section };
  checkRequest(numbers);
  let left = query.limit === undefined ? Infinity : checkInteger("a limit", query.limit, 0);
  const window = new TimeWindow(query);
  const matchers = await matchersFor(reader, query, window);
  if (left === 0) return;
  if (reader.seekable && !following) await window.settleOn(reader, signal);
  const { since, until } = window;
  const narrowing = intersection(query.narrowing, matchers.find((matcher) => matcher.narrowing)?.narrowing);
  const { filter, contains, ignoreCase } = query;
  const content = !narrowing && (filter ?? contains) !== undefined ? { filter, contains, ignoreCase } : undefined;
  const how = { reverse, signal, narrowing, content, packetsOnly: !everyRun, scan: following };
  const request = { ...numbers, since, until, ...how };
  const context = withContext && !everyRun ? new ContextBlocks(reader, signal) : undefined;
  const explanation = explains ? new Explanation(reader, query, window) : undefined;
  const tellSoFar = (): void => matchers.forEach((matcher) => matcher.atLimit?.());
  let interimAt = explains && (following || !reader.seekable) ? Date.now() + INTERIM_MS : Infinity;
  let [lastSection, indexed, whole, found] = [Infinity, true, true, false];
  const byInterface = matchers.filter((matcher) => matcher instanceof InterfaceMatcher);
  // Output is made elsewhere only where nothing is left to decide here.
  const output = left < Infinity || reverse || query.among || byInterface.length > 0 ? undefined : options.output;
  const shared = (explains || narrowing || content) &&
    await sharedWalk({ reader, query, window, request, matchers, options: { ...options, output } });
  const steps: SharedSteps = shared || stepsFor(reader, request, { ...options, matchers });
  for await (const step of steps) {
    const { split, bounds } = step;
    indexed = split.fingerprint !== undefined;
    if (!step.run) {
      explanation?.skipTo(step.end);
      if (!step.output) continue;
      found = true;
      if (context && indexed) yield* context.before(step, split);
      await output!.write(step.output);
      continue;
    }
    const { run, matches } = step;
    whole = run.section.number <= Math.min(lastSection, bounds.section ?? Infinity);
    if (!whole) break;
    if (!indexed) explanation?.see(run);
    for (const matcher of matchers) matcher.see?.(run);
    const inSection = (bounds.section ?? run.section.number) === run.section.number;
    let indexes = inSection && left > 0 ? matches ?? run.packetsNumbered(bounds.packets.from, bounds.packets.to) : NONE;
    if (matchers.length > 0) indexes = await pickWith(matches ? byInterface : matchers, run, indexes);
    indexes = firstOf(indexes, left, reverse);
    left -= indexes.length;
    found ||= indexes.length > 0;
    if (Date.now() > interimAt) {
      tellSoFar();
      interimAt = Infinity;
    }
    if (context && indexed) {
      if (indexes.length === 0) continue;
      yield* context.before(run, split);
    }
    yield { run, indexes, inSection };

    if (left > 0 && (indexed || run.end.packet <= bounds.packets.to)) continue;
    if (!indexed && options.scanToSectionEnd && !run.section.pcap) lastSection = run.section.number;
    else {
      whole = false;
      break;
    }
  }
  yield* context?.rest() ?? [];
  if (!explanation) return;
  for (const matcher of matchers) await (whole ? matcher.atEnd?.(indexed) : matcher.atLimit?.());
  await explanation.give({
    indexed,
    whole,
    found: found || query.isPart === true,
    hints: matchers.flatMap((matcher) => matcher.hintIfNone?.() ?? []),
  });
}

/** The walk in which workers on a queue, or else threads, judge the packets; `undefined` if there is none. */
async function sharedWalk(walk: Walk): Promise<SharedSteps | undefined> {
  const { reader, reader: { context }, request: { narrowing, content }, options: { output } } = walk;
  const queued = context.options.queue !== undefined && await (await import("../queue/mod.ts")).queuedWalk(walk);
  if (typeof queued === "object") return queued;
  if (queued) context.warnOffQueue(queued);
  const cost = (narrowing ?? content ? MATCH_COST : 0) + (output?.cost ?? 0);
  if (cost === 0 || !(reader instanceof CaptureFile) || !await isWorthSharing(reader.runs, cost)) return undefined;
  return await (await import("../scan/shared_walk.ts")).threadedWalk(walk, reader, cost);
}

/** The walk for a request. Where a matcher must see later packets first, runs are held back until it can judge them. */
async function* stepsFor(
  reader: Reader,
  request: Request,
  options: RunOptions & { matchers: readonly Matcher[] },
): AsyncGenerator<WalkStep, void> {
  const preview = options.matchers.find((matcher) => matcher.preview)?.preview;
  if (!preview) return yield* walk(reader, request, options);
  const held: WalkStep[] = [];
  let failure: { error: unknown } | undefined;
  try {
    for await (const step of walk(reader, request, { ...options, reuseBuffer: false })) {
      held.push(step);
      const heldBytes = held.length * step.run.chunk.bytes.buffer.byteLength;
      if (preview(step.run) || (heldBytes > HELD_BYTES && preview(undefined))) yield* held.splice(0);
    }
  } catch (error) {
    failure = { error };
  }
  preview(undefined);
  yield* held;
  if (failure) throw failure.error;
}

const isDuration = (last: MatchQuery["last"]): last is string => typeof last === "string" && !/^\s*\d+\s*$/.test(last);

/** The instants that a selection keeps to, by `since`, `until` and a `last` that is a duration. The capture must seek. */
export async function windowOf(
  reader: Reader,
  { since, until, last, timeZone, signal }: MatchQuery,
): Promise<{ since?: bigint; until?: bigint }> {
  const window = new TimeWindow(
    await settle(reader, { since, until, last: isDuration(last) ? last : undefined, timeZone, signal }),
  );
  await window.settleOn(reader, signal);
  return { since: window.since, until: window.until };
}

/** Reads a query's text, and looks up what it says about the capture's end. */
export async function settle(reader: Reader, query: MatchQuery): Promise<SettledQuery> {
  const { last, packets, signal, ...rest } = query;
  const settled = {
    ...rest,
    ...await readBounds(reader, query),
    signal,
    packets: packets === undefined ? undefined : rangesOf(packets),
  } as SettledQuery;
  if (last === undefined) return settled;
  // Among many files, the walk itself meets the damage that matters to it.
  const { packetCount, latestNs } = await totalsOf(reader, { signal });
  if (isDuration(last)) {
    const durationNs = (await timesOf(reader)).readDuration(last);
    if (durationNs < 0n) throw new InvalidSelection(`Cannot use "${last}" as the last period of time: it is negative`);
    const window = new TimeWindow(settled);
    await window.settleOn(reader, signal);
    const since = latestNs === null ? 0n : latestNs - durationNs;
    return { ...settled, since: window.since !== undefined && window.since > since ? window.since : since };
  }
  let left = checkInteger("a number of last packets", Number(last), 0);
  if ((!selectsBeyond(query, "last") && !query.among) || left === 0) {
    return { ...settled, from: Math.max(1, packetCount + 1 - left) };
  }
  for await (
    const { run, indexes } of select(
      reader,
      { ...settled, reverse: true, limit: left, following: false } as MatchQuery,
      { reuseBuffer: true },
    )
  ) {
    if ((left -= indexes.length) === 0) return { ...settled, from: run.packetNumberOf(indexes.at(-1)!) };
  }
  return settled;
}
