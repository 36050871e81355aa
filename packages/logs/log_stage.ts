import { formatTime, InvalidSelection } from "@capseek/codec";
import { FlowSet, type PassedOver } from "@capseek/flows/internal";
import { type Range, totalsOf } from "@capseek/reader";
import { choose, type Stage, type StageContext, Tracker } from "@capseek/streams/internal";
import { groupNamesOf, nameOf } from "./flow_names.ts";
import { LogReader } from "./log_reader.ts";
import type { LogRecord } from "./record.ts";
import { addToUses, endUse, SLACK, TIMEOUT, type Use, UseFinder } from "./record_matching.ts";
import { SHORTEST_LINE, Unreadable } from "./unreadable.ts";

function flowsOf(records: readonly LogRecord[]): FlowSet {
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
interface Miss {
  readonly record: LogRecord;
  readonly seconds: number;
}

/** What matching has to tell besides the packets. */
interface Findings {
  readonly misses: Miss[];
  /** The uses that are left out although a record without an end may include them. */
  readonly sequels: Set<Use>;
  /** How many records without a time have selected several uses of their ports. */
  timelessCount: number;
}

function recordsIn(lines: readonly string[], reader: LogReader): LogRecord[] {
  try {
    const records = lines.flatMap((line) => reader.add(line));
    reader.end();
    return records;
  } catch (error) {
    if (!(error instanceof Unreadable)) throw error;
    const what = lines.length > 1 ? `line ${reader.firstLine}` : "this";
    throw new InvalidSelection(`Cannot use ${what} as a log record: ${error.message}`);
  }
}

/** Selects the conversations of some log records, in one pass however many there are. */
export class LogStage implements Stage {
  #records: LogRecord[];
  readonly #otherCount: number;
  /** The lines, while some of their times wait for the capture's. */
  readonly #unsettled: readonly string[] | undefined;
  readonly #zone: string | undefined;

  /** Each text may have several lines. `zone` is for times that name none. */
  constructor(texts: string | readonly string[], zone: string | undefined) {
    const reader = new LogReader(zone), lines = [texts].flat().flatMap((text) => String(text).split(/\r?\n/));
    this.#records = recordsIn(lines, reader);
    this.#otherCount = reader.otherCount;
    this.#unsettled = reader.needsSpan ? lines : undefined;
    this.#zone = zone;
    if (this.#records.length > 0) return;
    const lack = reader.otherCount === 0
      ? "it has no record"
      : `${reader.otherCount > 1 ? "its last" : "its"} record lacks ${reader.lack}`;
    throw new InvalidSelection(`Cannot select by this log: ${lack}; --host selects by one. ${SHORTEST_LINE}`);
  }

  flows(): Promise<FlowSet> {
    return Promise.resolve(flowsOf(this.#records));
  }

  async apply(context: StageContext): ReturnType<Stage["apply"]> {
    if (this.#unsettled) await this.#settleTimes(this.#unsettled, context);
    const usesByFlow = new Map(this.#records.flatMap(({ flows }) => flows.map(({ name }) => [name, [] as Use[]])));
    const hasGroups = this.#records.some(({ isGroup }) => isGroup);
    const findings: Findings = { misses: [], sequels: new Set(), timelessCount: 0 }, { misses, sequels } = findings;
    // Uses point at each other, so they cannot be a conversation's notes.
    const usesById = new Map<number, Use[]>();
    const knownUses = (key: Int32Array): Use[][] =>
      [nameOf(key), ...hasGroups ? groupNamesOf(key) : []].flatMap((name) =>
        usesByFlow.has(name) ? [usesByFlow.get(name)!] : []
      );
    const { packets, passedOver } = await choose(context.reader, {
      packet(conversation, segment) {
        if (conversation.packetCount === 1 && knownUses(conversation.key).length > 0) usesById.set(conversation.id, []);
        const uses = usesById.get(conversation.id);
        if (uses) addToUses(uses, conversation, segment);
      },
      holds(conversation) {
        const uses = usesById.get(conversation.id);
        if (uses && conversation.isTcp) endUse(uses[0]!, conversation);
        for (const known of uses ? knownUses(conversation.key) : []) for (const use of uses!) known.push(use);
        return false;
      },
      parts: () => this.#match(usesByFlow, findings),
    }, { ...context.scope, countsAll: context.scope.deep, readsVlans: this.#records.some(({ vlan }) => vlan) });
    const { warn } = context.reader.context, others = this.#otherCount;
    if (context.explains && others > 0) {
      const lead = others === 1 ? "1 record of the log has" : `${others} records of the log have`;
      const message = `${lead} no pair of addresses, and so no packets`;
      warn({ code: "NO_RECORD_MATCH", message });
    }
    if (context.explains && sequels.size > 0 && !context.query.isWidened) {
      const message =
        `${sequels.size === 1 ? "1 flow goes" : `${sequels.size} flows go`} on after a pause of over a minute, ` +
        "which is taken for another use of the ports; --whole includes that";
      warn({ code: "NOT_EXAMINED", message });
    }
    if (context.explains && findings.timelessCount > 0) {
      const lead = this.#records.length === 1
        ? "The log record has"
        : `${findings.timelessCount} of the log records have`;
      warn({
        code: "NO_RECORD_MATCH",
        message: `${lead} no time, so every use of the same addresses and ports is selected`,
      });
    }
    if (!context.explains || misses.length === 0) return { packets };
    const unseen = misses.filter(({ seconds }) => seconds === Infinity);
    const other = unseen.length > 0 ? await followAtOtherDepth(unseen, context) : undefined;
    const causes = await causesOf(misses, context, other?.seen), total = this.#records.length;
    const lead = total === 1 ? "The log record" : `${misses.length} of ${total} log records`;
    warn({ code: "NO_RECORD_MATCH", message: `${lead} found no packets: ${causes.join("; ")}` });
    // Both depths have been looked at, so only what not even the deeper can judge may hide a record's packets.
    const warning = other && (context.scope.deep ? passedOver : other.passedOver).warning();
    if (warning) warn(warning);
    return { packets };
  }

  /** Reads the records again, for the times that lack a year or a day. */
  async #settleTimes(lines: readonly string[], { reader, query: { signal } }: StageContext): Promise<void> {
    const { earliestNs, latestNs } = await totalsOf(reader, { signal, allowDamage: true });
    if (earliestNs === null || latestNs === null) return;
    this.#records = recordsIn(lines, new LogReader(this.#zone, { earliestNs, latestNs }));
  }

  /** The packets of each conversation that the records speak of. */
  #match(usesByFlow: ReadonlyMap<string, readonly Use[]>, findings: Findings): Map<number, Range[]> {
    const { misses, sequels } = findings, finders = new Map<string, UseFinder>();
    const finderOf = (name: string, vlan?: number): UseFinder => {
      let finder = finders.get(`${name} ${vlan}`);
      if (finder) return finder;
      // A capture from another tap than the sensor's may have other tags, or none.
      const uses = usesByFlow.get(name)!.filter(({ vlans }) => vlan === undefined || vlans?.has(vlan));
      finder = uses.length === 0 && vlan !== undefined ? finderOf(name) : new UseFinder(uses);
      finders.set(`${name} ${vlan}`, finder);
      return finder;
    };
    for (const record of this.#records) {
      const [best] = record.flows.map(({ name }) => finderOf(name, record.vlan)).filter(({ uses }) => uses.length > 0)
        .map((finder) => ({ finder, ...finder.find(record) }))
        .sort((a, b) => +!a.use - +!b.use || a.seconds - b.seconds);
      if (!best?.use) {
        misses.push({ record, seconds: best?.seconds ?? Infinity });
        continue;
      }
      best.finder.take(record, best.use);
      if (best.use.sequel && record.to === record.from) sequels.add(best.use.sequel);
      if (Number.isNaN(record.from) && best.finder.uses.length > 1) findings.timelessCount++;
    }
    const chosen = new Set([...new Set(finders.values())].flatMap((it) => it.chosen())),
      parts = new Map<number, Range[]>();
    for (const use of chosen) {
      const { id, packets } = use;
      sequels.delete(use);
      if (!parts.has(id)) parts.set(id, []);
      parts.get(id)!.push(packets);
    }
    return parts;
  }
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
  const [earliest, latest] = [Number(earliestNs ?? NaN) / 1e9, Number(latestNs ?? NaN) / 1e9];
  const timeOf = (seconds: number): string => formatTime(BigInt(Math.round(seconds * 1e6)) * 1000n);
  const causeOf = (
    { record: { flows, from, to, isAtTimeout, isInTunnel }, seconds }: Miss,
    isOnly: boolean,
  ): string => {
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
