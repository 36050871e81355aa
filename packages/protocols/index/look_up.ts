import { Key, Outcome } from "@capseek/dissect";
import { Conditions, FlowSet, type PassedOver } from "@capseek/flows/internal";
import { type MatchQuery, type Reader, resolveTimes, selectsBeyond, withoutConversations } from "@capseek/reader";
import { preselect, Tracker } from "@capseek/streams/internal";
import type { Domains } from "../domains.ts";
import { digestTest, hiddenIn } from "./digest.ts";
import { HiddenSum } from "./hidden_sum.ts";
import { NAME_INDEX } from "./name_index.ts";
import { markOf, visitFlows } from "./segment.ts";
import type { NameSegment } from "./tables.ts";

/** What a name index says about some domains. */
export interface Candidates {
  /** The flows that may have one. */
  readonly flows: FlowSet;
  /** How many selected connections began before the capture, apart from those in `flows`, which are counted when read. */
  countLate(): Promise<number>;
  readonly passedOver: PassedOver;
}

/** Asks a capture's name index; `undefined` if it has none. */
export async function lookUp(reader: Reader, domains: Domains, query: MatchQuery): Promise<Candidates | undefined> {
  const { deep, signal } = query, sum = new HiddenSum();
  const segments = await reader.storedSegments?.(NAME_INDEX, {
    rulesOut: digestTest(domains),
    onRuledOut: (digest) => sum.add(hiddenIn(digest)),
    window: () => resolveTimes(reader, query),
    signal,
  });
  if (!segments) return undefined;
  const flows = new FlowSet();
  for await (const segment of segments as AsyncIterable<NameSegment>) {
    visitFlows(segment, domains.linesIn(segment.names), (key) => flows.add(key));
    sum.add(JSON.parse(segment.hidden));
  }
  for (const key of sum.unsureFlows) flows.add(Int32Array.from(key));
  if (!deep && sum.tunnelCount > 0) {
    sum.passedOver.addCounters({ counts: { [Outcome.TUNNEL]: sum.tunnelCount }, linkTypes: [] });
  }
  const countLate = (): Promise<number> => {
    const late = [...sum.late.values()].filter((key) => deep || !key[Key.WORDS]).map((key) => Int32Array.from(key));
    return countSelected(reader, late.filter((key) => !flows.has(key)), query);
  };
  return { flows, countLate, passedOver: sum.passedOver };
}

/** How many of some flows have a packet that a query selects, apart from its conditions on conversations. */
async function countSelected(reader: Reader, flows: readonly Int32Array[], query: MatchQuery): Promise<number> {
  const rest = { ...withoutConversations(query), last: undefined, reverse: undefined, limit: undefined };
  const { host, port, ...others } = rest, conditions = new Conditions({ host, port });
  // A tunnel's own addresses select what is inside it.
  const keys = flows.filter((key) => key[Key.WORDS] || conditions.holdFor(key));
  if (keys.length === 0 || !selectsBeyond(keys.some((key) => key[Key.WORDS]) ? rest : others)) return keys.length;
  const { packets, flows: preselectedFlows } = await preselect(reader, { ...rest, within: setOf(keys) });
  const left = keys.filter((key) => preselectedFlows?.has(key) !== false);
  if (packets.isEmpty || left.length === 0) return 0;
  // A preselected fragment does not tell its flow, so the flows are followed to see which have such a packet.
  const marks = new Set<number>();
  await new Tracker(reader, {
    packet: (_, { packet, key }) => void (packets.has(packet) && marks.add(markOf(key))),
  }, { deep: query.deep, signal: query.signal, flows: setOf(left) }).run();
  return left.filter((key) => marks.has(markOf(key))).length;
}

function setOf(keys: readonly Int32Array[]): FlowSet {
  const flows = new FlowSet();
  for (const key of keys) flows.add(key);
  return flows;
}
