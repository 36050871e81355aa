import { CaptureError, PacketFields, type Run, RUN_BLOCKS } from "@capseek/codec";
import { DeepHeaders, dissect, Key, orient, Outcome } from "@capseek/dissect";
import type { MaybePromise } from "@capseek/handlers";
import { type Matcher, type MatchQuery, type Narrowing, type Reader, select, selectsByFlow } from "@capseek/reader";
import { Conditions } from "./conditions.ts";
import { FirstFragments, isLaterFragment } from "../first_fragments.ts";
import { FlowNarrowing } from "./flow_narrowing.ts";
import { FragmentVerdicts, keyOfDatagram, Verdict } from "./fragment_verdicts.ts";
import {
  causeOf,
  deepCauseOf,
  goesDeeper,
  hiddenCauseOf,
  lacksPorts,
  PassedOver,
  type PassedOverCounters,
} from "./passed_over.ts";

/** Selects by host, port and flow, and counts the packets that it cannot judge. */
class FlowMatcher implements Matcher {
  readonly narrowing: Narrowing;
  readonly preview: Matcher["preview"];
  readonly #reader: Reader;
  readonly #query: MatchQuery;
  readonly #conditions: Conditions;
  readonly #passedOver: PassedOver;
  readonly #verdicts: FragmentVerdicts;
  /** The packets whose flows are wanted, for as long as they have not been seen. */
  readonly #unknownFlows: Set<number>;
  /** Those that were still unknown when packets of a stream had to be judged. */
  readonly #lateFlows = new Set<number>();
  /** Those of a stream that are later fragments, each with the key that holds if its first fragment never comes. */
  readonly #fragmentFlows = new Map<number, Int32Array>();
  readonly #firstKeys = new FirstFragments(({ keys, count }) => keys[count - 1]!.slice(), (packet, first) => {
    if (this.#unknownFlows.has(packet)) this.#learn(packet, first?.value.slice() ?? this.#fragmentFlows.get(packet)!);
  });
  readonly #unseenByVerdicts: Run[] = [];
  readonly #key = new Int32Array(Key.WORDS);
  readonly #headers = new DeepHeaders();
  readonly #picked = new Uint16Array(RUN_BLOCKS);

  private constructor(query: MatchQuery, reader: Reader) {
    this.#reader = reader;
    this.#query = query;
    const conditions = this.#conditions = new Conditions(query);
    this.#passedOver = new PassedOver(conditions.needsPorts);
    this.#verdicts = new FragmentVerdicts(conditions);
    this.#unknownFlows = new Set(query.flowKeys ? [] : conditions.flows);
    for (const key of query.flowKeys ?? []) conditions.flowKeys.push(Int32Array.from(key));
    this.narrowing = new FlowNarrowing(conditions, this.#passedOver);
    if (conditions.deep ? query.following || !reader.seekable : this.#unknownFlows.size > 0 && !reader.seekable) {
      this.preview = (run) => this.#preview(run);
    }
  }

  /** Looks up the flows that are asked for, where the capture can seek. */
  static async create(query: MatchQuery, reader: Reader): Promise<FlowMatcher> {
    const matcher = new FlowMatcher(query, reader);
    const packets = [...matcher.#unknownFlows];
    const { signal } = query;
    if (packets.length > 0 && reader.seekable) {
      for await (const { run, indexes } of select(reader, { packets, signal })) {
        for (const index of indexes) {
          const { key, isFragment } = matcher.#flowOf(run, index);
          matcher.#learn(
            run.packetNumberOf(index),
            isFragment && await keyOfDatagram(reader, run.packetNumberOf(index), signal) || key,
          );
        }
      }
      matcher.#checkFlowsKnown();
    }
    return matcher;
  }

  /** Has a stream's runs held back until the flows are known, and until later fragments have their verdicts. */
  #preview(run: Run | undefined): boolean {
    const { deep } = this.#conditions;
    if (run) this.see(run);
    if (deep && this.#unknownFlows.size > 0) {
      if (!run) this.#firstKeys.expire(Infinity, null);
      else if (run.packetCount > 0) this.#firstKeys.add(run);
    }
    if (run && deep) this.#unseenByVerdicts.push(run);
    if (run && this.#unknownFlows.size > 0) return false;
    let settled = true;
    for (const held of this.#unseenByVerdicts.splice(0)) settled = this.#verdicts.preview(held);
    return run || !deep ? settled : this.#verdicts.preview(undefined);
  }

  /** Learns the flows whose packets a stream has reached. */
  see(run: Run): void {
    for (const flow of this.#unknownFlows) {
      const index = run.packetIndexes()[flow - run.start.packet];
      if (index === undefined) continue;
      const { key, isFragment } = this.#flowOf(run, index);
      if (isFragment) this.#fragmentFlows.set(flow, key);
      else this.#learn(flow, key);
    }
  }

  atEnd(): void {
    this.#checkFlowsKnown();
    this.atLimit();
  }

  atLimit(): void {
    for (const flow of this.#lateFlows) {
      const message =
        `Flow ${flow} may lack its packets before packet ${flow}, which is too far into the stream to wait for: save the stream to a file, or select by --host and --port`;
      this.#reader.context.warn({ code: "FORWARDS_ONLY", message });
    }
    this.#lateFlows.clear();
    const warning = this.#passedOver.warning({ ofConversations: this.#query.leadsToConversations });
    if (warning) this.#reader.context.warn(warning);
  }

  get flowKeys(): number[][] {
    return this.#conditions.flowKeys.map((key) => [...key]);
  }

  takeCounters(): PassedOverCounters | undefined {
    return this.#passedOver.takeCounters();
  }

  addCounters(counters: PassedOverCounters): void {
    this.#passedOver.addCounters(counters);
  }

  hintIfNone(): string | undefined {
    const { arpCount } = this.#passedOver;
    const { leadsToConversations, isWidened } = this.#query;
    // ARP is in no conversation, but a selection that is widened keeps its own packets.
    if (arpCount === 0 || this.#conditions.needsPorts || (leadsToConversations && !isWidened)) return undefined;
    return `${arpCount} of them ${
      arpCount === 1 ? "is" : "are"
    } ARP, which has no IP header; --filter 'arp host ADDRESS' selects those`;
  }

  pick(run: Run, indexes: Uint16Array): MaybePromise<Uint16Array> {
    for (const flow of this.#unknownFlows) this.#lateFlows.add(flow);
    return this.#pickFrom(new PacketFields(run), indexes, 0, 0);
  }

  /** Goes on at `indexes[at]`, with `count` packets picked so far. It waits only for a later fragment's verdict. */
  #pickFrom(fields: PacketFields, indexes: Uint16Array, at: number, count: number): MaybePromise<Uint16Array> {
    const [key, conditions] = [this.#key, this.#conditions];
    for (; at < indexes.length; at++) {
      const { view, dataAt, capturedLength, interface: { linkType } } = fields.load(indexes[at]!);
      const outcome = dissect(view, dataAt, dataAt + capturedLength, linkType, key);
      if (conditions.deep && goesDeeper(outcome)) {
        const packet = fields.run.packetNumberOf(indexes[at]!);
        const matches = this.#matchesDeep(fields, packet);
        if (matches === undefined) {
          return this.#verdicts.find(this.#reader, packet, this.#query).then(() =>
            this.#pickFrom(fields, indexes, at, count)
          );
        }
        if (matches) this.#picked[count++] = indexes[at]!;
      } else if (conditions.holdFor(key)) this.#picked[count++] = indexes[at]!;
      else if (outcome !== Outcome.IP) this.#passOver(fields, outcome);
    }
    return this.#picked.subarray(0, count);
  }

  /** Counts a packet whose outermost header does not match, unless the rest of it shows that nothing was missed. */
  #passOver({ view, dataAt, capturedLength, interface: { linkType } }: PacketFields, outcome: number): void {
    const [conditions, headers] = [this.#conditions, this.#headers];
    let cause = causeOf(outcome, this.#key);
    if (goesDeeper(outcome)) {
      const deepOutcome = headers.load(view, dataAt, dataAt + capturedLength, linkType);
      if (!conditions.holdWithin(headers)) cause = hiddenCauseOf(deepOutcome, headers);
    }
    if (lacksPorts(cause)) {
      const keys = goesDeeper(outcome) ? headers.keys.slice(0, headers.count) : [this.#key];
      if (!conditions.addressTests.every((test) => keys.some(test))) return;
    }
    this.#passedOver.add(cause, linkType);
  }

  /** `undefined` for a later fragment whose verdict has yet to be found. */
  #matchesDeep(
    { view, dataAt, capturedLength, interface: { linkType } }: PacketFields,
    packet: number,
  ): boolean | undefined {
    const headers = this.#headers;
    const outcome = headers.load(view, dataAt, dataAt + capturedLength, linkType);
    const verdict = isLaterFragment(headers) ? this.#verdicts.of(packet) : undefined;
    if (verdict === Verdict.YES || verdict === Verdict.NO) return verdict === Verdict.YES;
    if (verdict === Verdict.UNKNOWN && !this.preview) return undefined;
    if (this.#conditions.holdWithin(headers)) return true;
    if (verdict !== undefined) this.#passedOver.addLoneFragment();
    else this.#passedOver.add(deepCauseOf(outcome), linkType);
    return false;
  }

  /** The key of a packet's flow, which for a later fragment may be bettered by that of its first. */
  #flowOf(run: Run, index: number): { key: Int32Array; isFragment: boolean } {
    const { view, dataAt, capturedLength, interface: { linkType } } = new PacketFields(run).load(index);
    const key = new Int32Array(Key.WORDS);
    const outcome = dissect(view, dataAt, dataAt + capturedLength, linkType, key);
    if (!this.#conditions.deep || !goesDeeper(outcome)) return { key, isFragment: false };
    const headers = this.#headers;
    headers.load(view, dataAt, dataAt + capturedLength, linkType);
    return { key: headers.keys[headers.count - 1]?.slice() ?? key, isFragment: isLaterFragment(headers) };
  }

  #learn(flow: number, key: Int32Array): void {
    if (key[Key.KIND] === 0) {
      throw new CaptureError("NOT_FOUND", `Cannot find flow ${flow}: packet ${flow} is in no IP conversation`);
    }
    orient(key);
    this.#conditions.flowKeys.push(key);
    this.#unknownFlows.delete(flow);
  }

  #checkFlowsKnown(): void {
    const [flow] = this.#unknownFlows;
    if (flow !== undefined) throw new CaptureError("NOT_FOUND", `Cannot find flow ${flow}: there is no such packet`);
  }
}

/** The matcher for a selection's `host`, `port` and `flow`, if it has any. */
export async function flowMatchers(query: MatchQuery, reader: Reader): Promise<Matcher[]> {
  const wanted = selectsByFlow(query);
  return wanted ? [await FlowMatcher.create(query, reader)] : [];
}
