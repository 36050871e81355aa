/**
 * Tells the user of the records whose packets the capture lacks, and why.
 *
 * @module
 */
import { formatTime, partitionPoint } from "@capseek/codec";
import { FlowSet, type PassedOver } from "@capseek/flows/internal";
import { totalsOf } from "@capseek/reader";
import { type StageContext, Tracker } from "@capseek/streams/internal";
import { groupNamesOf, nameOf } from "./flow_names.ts";
import type { LogRecord } from "./record.ts";
import { SLACK, TIMEOUT, type Use } from "./record_matching.ts";

/** A time that a log has cut to some digits may lie so many seconds before its packet. */
const ROUNDING = 0.01;

export function flowsOf(records: readonly LogRecord[]): FlowSet {
  const flows = new FlowSet();
  for (const record of records) {
    for (const { key } of record.flows) {
      if (record.isGroup) flows.addPair(key);
      else flows.add(key);
    }
  }
  return flows;
}

/** A record that has found no packets, and how many seconds away its flow's nearest use is, if it has one. */
export interface Miss {
  readonly record: LogRecord;
  readonly seconds: number;
}

/** A record, and the use that it has found. */
export interface Found {
  readonly record: LogRecord;
  readonly use: Use;
}

const secondsOf = (ns: bigint | null): number => Number(ns ?? NaN) / 1e9;

/** The latest time that a record may mean. */
const endOf = ({ to, isCoarse }: LogRecord): number => to + (isCoarse ? 1 : ROUNDING);

const leadOf = (count: number, total: number): string =>
  total === 1 ? "The log record" : `${count} of ${total} log records`;

/** Gives a function that words when a record is, if nothing was recorded then. Without `hasEnds`, only gaps count. */
async function unrecordedTimes(
  { reader, query: { signal } }: StageContext,
  hasEnds: boolean,
): Promise<(record: LogRecord) => string | undefined> {
  const { earliestNs = null, latestNs = null } = hasEnds ? await totalsOf(reader, { signal, allowDamage: true }) : {};
  const gaps = reader.gaps?.() ?? [];
  return (record) => {
    if (endOf(record) < secondsOf(earliestNs)) return `before the capture begins (${formatTime(earliestNs)})`;
    if (record.isAtTimeout) return undefined;
    const from = record.from - ROUNDING;
    if (from > secondsOf(latestNs)) return `after the capture ends (${formatTime(latestNs)})`;
    const gap = gaps[partitionPoint(0, gaps.length, (at) => secondsOf(gaps[at]!.startNs) < from) - 1];
    if (!gap || !(endOf(record) < secondsOf(gap.endNs))) return undefined;
    return `in a gap between the files (${formatTime(gap.startNs)} to ${formatTime(gap.endNs)})`;
  };
}

/** Warns of the records that have found a conversation near their time, although nothing was recorded at that time. */
export async function explainUnrecorded(found: readonly Found[], total: number, context: StageContext): Promise<void> {
  // Many records are written a little after their last packet.
  const doubtful = found.filter(({ record: { from }, use }) => !(from >= use.to && from <= use.to + SLACK.closed));
  const isBeside = ({ record, use }: Found): boolean => endOf(record) < use.from || record.from > use.to;
  const whenOf = await unrecordedTimes(context, doubtful.some(isBeside));
  const whens = doubtful.flatMap(({ record }) => whenOf(record) ?? []);
  if (whens.length === 0) return;
  const when = new Set(whens).size === 1 ? whens[0] : `such as ${whens[0]}`;
  const message = `${leadOf(whens.length, total)} ${whens.length === 1 ? "is" : "are"} of a time that was not ` +
    `recorded, ${when}. Unless the clocks differ, what is selected is another part of the conversation, or another ` +
    "use of its ports";
  context.reader.context.warn({ code: "NO_RECORD_MATCH", message });
}

/** Warns of the records that have found nothing. `passedOver` is of the pass that has looked for them. */
export async function explainMisses(
  misses: readonly Miss[],
  total: number,
  context: StageContext,
  passedOver: PassedOver,
): Promise<void> {
  const { warn } = context.reader.context, unseen = misses.filter(({ seconds }) => seconds === Infinity);
  const other = unseen.length > 0 ? await followAtOtherDepth(unseen, context) : undefined;
  const causes = await causesOf(misses, context, other?.seen);
  warn({ code: "NO_RECORD_MATCH", message: `${leadOf(misses.length, total)} found no packets: ${causes.join("; ")}` });
  // Both depths have been looked at, so only what not even the deeper can judge may hide a record's packets.
  const warning = other && (context.scope.deep ? passedOver : other.passedOver).warning();
  if (warning) warn(warning);
}

/** With the other setting of `deep`: the names of the records' flows that are seen, and what is passed over. */
async function followAtOtherDepth(
  misses: readonly Miss[],
  { reader, query: { signal, deep } }: StageContext,
): Promise<{ seen: Set<string>; passedOver: PassedOver }> {
  const seen = new Set<string>(), flows = flowsOf(misses.map(({ record }) => record));
  const end = ({ key }: { key: Int32Array }): void => {
    for (const name of [nameOf(key), ...groupNamesOf(key)]) seen.add(name);
  };
  const tracker = new Tracker(reader, { end }, { deep: !deep, flows, signal, countsAll: !deep });
  await tracker.run();
  return { seen, passedOver: tracker.passedOver };
}

/** The likely causes of some misses, each with how many it explains. */
async function causesOf(misses: readonly Miss[], context: StageContext, atOtherDepth?: Set<string>): Promise<string[]> {
  const { reader, query: { signal, deep }, scope: { preselected } } = context;
  const { earliestNs, latestNs } = await totalsOf(reader, { signal, allowDamage: true });
  const [earliest, latest] = [secondsOf(earliestNs), secondsOf(latestNs)];
  const whenOf = await unrecordedTimes(context, true);
  const timeOf = (seconds: number): string => formatTime(BigInt(Math.round(seconds * 1e6)) * 1000n);
  const causeOf = ({ record, seconds }: Miss, isOnly: boolean): string => {
    const { flows, from, to, isAtTimeout, isInTunnel } = record;
    if (seconds === Infinity && !preselected && flows.some(({ name }) => atOtherDepth?.has(name))) {
      return deep ? "about a tunnel itself, so try without --deep" : "inside a tunnel, so try --deep";
    }
    const zones = seconds > 600 && seconds < 27 * 3600 && Math.abs(seconds - Math.round(seconds / 1800) * 1800) < 60
      ? " (the time zone may be wrong; --tz sets it for times that name none)"
      : "";
    const when = isOnly && !Number.isNaN(from) ? `at ${timeOf(from)}, ` : "";
    // A record of the capture's first or last packets may be stamped a little apart from them.
    if (to < earliest - SLACK.closed || from > latest + (isAtTimeout ? TIMEOUT.most : SLACK.closed)) {
      return `${when}outside the capture's time (${formatTime(earliestNs)} to ${formatTime(latestNs)})${zones}`;
    }
    const unrecorded = !isInTunnel && whenOf(record);
    if (unrecorded) return `${when}${unrecorded}`;
    if (seconds < Infinity) return `${when}with addresses and ports that the capture has only at other times${zones}`;
    if (preselected) return "ruled out by the rest of the selection, or not in the capture";
    return isInTunnel
      ? "inside a tunnel that is not decoded, or not in the capture"
      : "with addresses and ports that the capture does not have";
  };
  const counts = new Map<string, number>();
  for (const miss of misses) {
    const cause = causeOf(miss, misses.length === 1);
    counts.set(cause, (counts.get(cause) ?? 0) + 1);
  }
  return [...counts].map(([cause, count]) => misses.length === 1 ? cause : `${count} ${cause}`);
}
