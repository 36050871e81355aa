import { type MatchQuery, type Reader, resolveTimes } from "@capseek/reader";
import type { Domains } from "../domains.ts";
import { digestTest, edgesIn, isOutdated } from "./digest.ts";
import { EdgeJoiner } from "./edges.ts";
import { NAME_INDEX } from "./name_index.ts";
import { visitFlows } from "./segment.ts";
import type { NameSegment } from "./tables.ts";

const OUTDATED = "The catalogue's names are of an earlier release and would miss some, so each file is looked into; " +
  "index --names --rebuild makes them anew";

/** Asks a capture's name index which flows may have or hide one of some domains; `undefined` if it has none. */
export async function lookUp(reader: Reader, domains: Domains, query: MatchQuery): Promise<EdgeJoiner | undefined> {
  const joiner = new EdgeJoiner(query.deep === true), lacksAll = digestTest(domains);
  let hasOutdated = false;
  const segments = await reader.storedSegments?.(NAME_INDEX, {
    rulesOut(digest) {
      hasOutdated ||= isOutdated(digest);
      return !isOutdated(digest) && lacksAll(digest);
    },
    onRuledOut: (digest) => joiner.add(edgesIn(digest)),
    window: () => resolveTimes(reader, query),
    signal: query.signal,
  });
  for await (const segment of (segments ?? []) as AsyncIterable<NameSegment>) {
    visitFlows(segment, domains.linesIn(segment.names), (key) => joiner.flows.add(key));
    joiner.add(segment.edges);
  }
  if (hasOutdated) reader.context.warn({ code: "INDEX_LOCATION", message: OUTDATED });
  return segments && joiner;
}
