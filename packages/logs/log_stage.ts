import { formatTime, InvalidSelection } from "@capseek/codec";
import { FlowSet, type PassedOver } from "@capseek/flows/internal";
import { type Range, totalsOf } from "@capseek/reader";
import { choose, type Stage, type StageContext, Tracker } from "@capseek/streams/internal";
import { groupNamesOf, nameOf } from "./flow_names.ts";
import { LogReader } from "./log_reader.ts";
import { type LogRecord, Unreadable } from "./record.ts";
import { addToUses, endUse, type Use, UseFinder } from "./record_matching.ts";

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

/** Selects the conversations of some log records, in one pass however many there are. */
export class LogStage implements Stage {
  readonly #records: LogRecord[] = [];
  readonly #otherCount: number;

  /** Each text may have several lines. `zone` is for times that name none. */
  constructor(texts: string | readonly string[], zone: string | undefined) {
    const reader = new LogReader(zone), lines = [texts].flat().flatMap((text) => String(text).split(/\r?\n/));
    for (const [at, line] of lines.entries()) {
      try {
        const record = reader.add(line);
        if (record) this.#records.push(record);
        if (at === lines.length - 1) reader.end();
      } catch (error) {
        if (!(error instanceof Unreadable)) throw error;
        throw new InvalidSelection(
          `Cannot use ${lines.length > 1 ? `line ${reader.firstLine}` : "this"} as a log record: ${error.message}`,
        );
      }
    }
    this.#otherCount = reader.otherCount;
    if (this.#records.length > 0) return;
    throw new InvalidSelection(
      "Cannot select by this log: no record has both addresses of a conversation; --host selects by one",
    );
  }

  flows(): Promise<FlowSet> {
    return Promise.resolve(flowsOf(this.#records));
  }

  async apply(context: StageContext): ReturnType<Stage["apply"]> {
    const usesByFlow = new Map(this.#records.flatMap(({ flows }) => flows.map(({ name }) => [name, [] as Use[]])));
    const hasGroups = this.#records.some(({ isGroup }) => isGroup);
    const misses: Miss[] = [], sequels = new Set<Use>();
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
      parts: () => this.#match(usesByFlow, { misses, sequels }),
    }, { ...context.scope, countsAll: context.scope.deep });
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

  /**
   * The packets of each conversation that the records speak of. The records that speak of none go to `misses`, and the
   * uses that are left out although a record without an end may include them go to `sequels`.
   */
  #match(
    usesByFlow: ReadonlyMap<string, readonly Use[]>,
    { misses, sequels }: { misses: Miss[]; sequels: Set<Use> },
  ): Map<number, Range[]> {
    const finders = new Map(
      [...usesByFlow].filter(([, uses]) => uses.length > 0).map(([name, uses]) => [name, new UseFinder(uses)]),
    );
    const chosen = new Set<Use>(), parts = new Map<number, Range[]>();
    for (const record of this.#records) {
      const [best] = record.flows.flatMap(({ name }) => finders.get(name)?.find(record) ?? [])
        .sort((a, b) => +(b.uses.length > 0) - +(a.uses.length > 0) || a.seconds - b.seconds);
      for (const use of best?.uses ?? []) {
        chosen.add(use);
        if (use.sequel && record.to === record.at) sequels.add(use.sequel);
      }
      if (!best?.uses.length) misses.push({ record, seconds: best?.seconds ?? Infinity });
    }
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
  const causeOf = ({ record: { flows, at, from, to }, seconds }: Miss, isOnly: boolean): string => {
    if (seconds === Infinity && !preselected && flows.some(({ name }) => atOtherDepth?.has(name))) {
      return deep ? "about a tunnel itself, so try without --deep" : "inside a tunnel, so try --deep";
    }
    const zones = seconds > 600 && seconds < 27 * 3600 && Math.abs(seconds - Math.round(seconds / 1800) * 1800) < 60
      ? " (the time zone may be wrong; for fast.log, --tz sets it)"
      : "";
    const when = isOnly && !Number.isNaN(at) ? `at ${timeOf(at)}, ` : "";
    if (to < earliest || from > latest) {
      return `${when}outside the capture's time (${formatTime(earliestNs)} to ${formatTime(latestNs)})${zones}`;
    }
    if (seconds < Infinity) return `${when}with addresses and ports that the capture has only at other times${zones}`;
    return preselected
      ? "ruled out by the rest of the selection, or not in the capture"
      : "with addresses and ports that the capture does not have";
  };
  const counts = new Map<string, number>();
  for (const miss of misses) {
    const cause = causeOf(miss, misses.length === 1);
    counts.set(cause, (counts.get(cause) ?? 0) + 1);
  }
  return [...counts].map(([cause, count]) => misses.length === 1 ? cause : `${count} ${cause}`);
}
