import { InvalidSelection } from "@capseek/codec";
import type { FlowSet } from "@capseek/flows/internal";
import { type Range, totalsOf } from "@capseek/reader";
import { choose, type Stage, type StageContext } from "@capseek/streams/internal";
import { groupNamesOf, nameOf } from "./flow_names.ts";
import { LogReader } from "./log_reader.ts";
import { explainMisses, explainUnrecorded, flowsOf, type Found, type Miss } from "./misses.ts";
import type { LogRecord } from "./record.ts";
import { addToUses, endUse, type Use, UseFinder } from "./record_matching.ts";
import { SHORTEST_LINE, Unreadable } from "./unreadable.ts";

/** What matching has to tell besides the packets. */
interface Findings {
  readonly matches: Found[];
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
    const findings: Findings = { matches: [], misses: [], sequels: new Set(), timelessCount: 0 },
      { misses, sequels } = findings;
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
    if (context.explains) await explainUnrecorded(findings.matches, this.#records.length, context);
    if (context.explains && misses.length > 0) await explainMisses(misses, this.#records.length, context, passedOver);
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
      findings.matches.push({ record, use: best.use });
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
