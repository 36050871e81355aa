import { Outcome } from "@capseek/dissect";
import { Conditions, FlowSet, type PassedOver } from "@capseek/flows/parts";
import type { MatchQuery, Reader } from "@capseek/reader";
import type { Domains } from "../domains.ts";
import { HiddenNames } from "../hidden.ts";
import { digestTest, HiddenSum } from "./digest.ts";
import { NAME_INDEX } from "./name_index.ts";
import { visitFlows } from "./segment.ts";
import type { NameSegment } from "./tables.ts";

/** What a name index says about some domains. */
export interface Candidates {
  /** The flows that may have one. */
  readonly flows: FlowSet;
  /** The connections that began before the capture. Messages that are cut are in `flows`, and are counted when read. */
  readonly hidden: HiddenNames;
  readonly passedOver: PassedOver;
}

/** Asks a capture's name index; `undefined` if it has none. */
export async function lookUp(
  reader: Reader,
  domains: Domains,
  { host, port, deep, signal }: MatchQuery,
): Promise<Candidates | undefined> {
  const flows = new FlowSet(), sum = new HiddenSum(), lacksDomains = digestTest(domains);
  const rulesOut = (digest: Uint8Array): boolean => {
    const hidden = lacksDomains(digest);
    if (hidden) sum.add(hidden);
    return hidden !== undefined;
  };
  const segments = await reader.storedSegments?.(NAME_INDEX, { rulesOut, signal });
  if (!segments) return undefined;
  for await (const segment of segments as AsyncIterable<NameSegment>) {
    visitFlows(segment, (name) => domains.has(name), (key) => flows.add(key));
    sum.add(JSON.parse(segment.hidden));
  }
  const hidden = new HiddenNames(), conditions = new Conditions({ host, port });
  hidden.lateCount = [...sum.late.values()].filter((key) => conditions.holdFor(Int32Array.from(key))).length;
  if (!deep && sum.tunnelCount > 0) {
    sum.passedOver.addTally({ counts: { [Outcome.TUNNEL]: sum.tunnelCount }, linkTypes: [] });
  }
  return { flows, hidden, passedOver: sum.passedOver };
}
