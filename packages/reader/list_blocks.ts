import { checkInteger, type Run } from "@capseek/codec";
import type { Lookup } from "@capseek/index";
import type { Engine } from "./engine.ts";
import { checkNumber } from "./selection.ts";
import { fromStart, indexedRuns, indexIsWorthwhile, scanRuns, withinSection } from "./walk.ts";

/** Which blocks are wanted, section headers included. */
export interface BlockQuery {
  /** The lowest block number; -1 is the last block. */
  readonly from?: number;
  /** The highest block number, inclusive; -1 is the last block. */
  readonly to?: number;
  readonly section?: number;
  readonly reverse?: boolean;
  /** Stop after this many blocks. */
  readonly limit?: number;
  readonly signal?: AbortSignal;
}

/** Each run that holds wanted blocks, with their indexes in the query's direction. */
export async function* listBlocks(
  engine: Engine,
  query: BlockQuery,
): AsyncGenerator<{ run: Run; indexes: number[] }, void> {
  const { reverse, signal } = query;
  let { from = 1, to = Infinity, section, limit: left = Infinity } = query;
  for (const number of [query.from, query.to]) if (number !== undefined) checkNumber("block", number);
  if (section !== undefined) checkNumber("section", section);
  if (query.limit !== undefined && checkInteger("a limit", query.limit, 0) === 0) return;

  const plan = (lookup: Lookup) => {
    const { blockCount } = lookup.state;
    from = Math.max(1, fromStart(engine, lookup, query.from ?? 1, blockCount));
    to = fromStart(engine, lookup, query.to ?? Infinity, blockCount);
    section = undefined;
    return withinSection(engine, lookup, { from, to, reverse, openEnded: to > blockCount }, query.section);
  };
  const indexed = reverse || Math.min(from, to, section ?? 1) < 0 ||
    (Math.max(from, section ?? 1) > 1 && indexIsWorthwhile(engine));
  const action = reverse ? "read backwards" : "count from the end";

  for await (const run of indexed ? indexedRuns(engine, plan, { signal, action }) : scanRuns(engine, { signal })) {
    if (section !== undefined && run.section.number !== section) {
      if (run.section.number > section) return;
      continue;
    }
    const first = Math.max(0, from - run.start.block);
    const last = Math.min(run.count - 1, to - run.start.block);
    const length = Math.max(0, Math.min(left, last - first + 1));
    yield { run, indexes: Array.from({ length }, (_, at) => reverse ? last - at : first + at) };
    left -= length;
    if (left === 0 || (!indexed && run.end.block > to)) return;
  }
}
