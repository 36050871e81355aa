import { CaptureError, checkInteger, type Run } from "@capseek/codec";
import type { Range } from "../plan/plan.ts";
import type { Reader } from "../reader.ts";
import { InterfaceMatcher } from "./interface_matcher.ts";
import type { MatchQuery } from "./match_query.ts";
import type { Matcher } from "./matcher.ts";
import type { SettledQuery } from "./settled_query.ts";
import type { TimeWindow } from "./time_window.ts";

/** The matchers that count what they pass over come right after those that the index can apply, so that both agree. */
export async function matchersFor(reader: Reader, query: SettledQuery, window: TimeWindow): Promise<Matcher[]> {
  const { packets, interfaceId, interfaceName } = query;
  const { extensions } = reader.context;
  const byContent = [query.filter, query.host, query.port, query.flow, query.contains].some((value) =>
    value !== undefined
  );
  if (byContent && !extensions) {
    throw new CaptureError("UNSUPPORTED", "Cannot select by content: the reader alone cannot, so use capseek's open()");
  }
  return [
    ...query.among ? [query.among.matcher()] : [],
    ...packets ? [listMatcher(packets)] : [],
    ...query.since !== undefined || query.until !== undefined ? [window] : [],
    ...byContent ? await extensions!.matchersFor(query as MatchQuery, reader) : [],
    ...interfaceId === undefined ? [] : [new InterfaceMatcher(reader, checkInteger("an interface ID", interfaceId, 0))],
    ...interfaceName === undefined ? [] : [new InterfaceMatcher(reader, String(interfaceName))],
  ];
}

function listMatcher(ranges: readonly Range[]): Matcher {
  return {
    pick(run, indexes) {
      const near = ranges.filter(({ from, to }) => from < run.end.packet && to >= run.start.packet);
      return indexes.filter((index) => {
        const number = run.packetNumberOf(index);
        return near.some(({ from, to }) => from <= number && number <= to);
      });
    },
  };
}

/** The match loop: those of a run's block indexes whose packets pass every matcher. */
export async function pickWith(matchers: readonly Matcher[], run: Run, indexes: Uint16Array): Promise<Uint16Array> {
  for (const matcher of matchers) if (indexes.length > 0) indexes = await matcher.pick(run, indexes);
  return indexes;
}

/** What each matcher has counted since the last call; `undefined` if that is nothing. */
export function takeAllCounters(matchers: readonly Matcher[]): unknown[] | undefined {
  const counters = matchers.map((matcher) => matcher.takeCounters?.() ?? null);
  return counters.some((own) => own !== null) ? counters : undefined;
}

/** Adds what `takeAllCounters` gave for the same selection. */
export function addAllCounters(matchers: readonly Matcher[], counters: readonly unknown[] | undefined): void {
  counters?.forEach((own, at) => own !== null && matchers[at]!.addCounters!(own as never));
}
