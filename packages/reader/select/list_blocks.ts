import { checkInteger, type Run } from "@capseek/codec";
import { checkRequest } from "../plan/plan.ts";
import { walk } from "../plan/walk.ts";
import type { Reader } from "../reader.ts";
import { firstOf } from "./selection.ts";

/** Which blocks are wanted, section headers included. */
export interface BlockQuery {
  /** The lowest block number; -1 is the last block. */
  readonly from?: number;
  /** The highest block number, inclusive; -1 is the last block. */
  readonly to?: number;
  /** Only this section; -1 is the last. */
  readonly section?: number;
  /** Start at the end. */
  readonly reverse?: boolean;
  /** Stop after this many blocks. */
  readonly limit?: number;
  /** Stops the work, which then throws the signal's reason. */
  readonly signal?: AbortSignal;
}

/** Each run that holds wanted blocks, with their indexes in the query's direction. */
export async function* listBlocks(
  reader: Reader,
  query: BlockQuery,
): AsyncGenerator<{ run: Run; indexes: Uint16Array }, void> {
  const { from, to, section, reverse, signal } = query;
  const request = { blocks: { from, to }, section, reverse, signal };
  let left = query.limit === undefined ? Infinity : checkInteger("a limit", query.limit, 0);
  if (left === 0) return checkRequest(request);
  for await (const { run, split, bounds } of walk(reader, request)) {
    const scanning = !split.fingerprint;
    if (run.section.number > (bounds.section ?? Infinity)) return;
    if (run.section.number !== (bounds.section ?? run.section.number)) continue;
    const indexes = firstOf(run.blocksNumbered(bounds.blocks.from, bounds.blocks.to), left, reverse);
    yield { run, indexes };
    left -= indexes.length;
    if (left === 0 || (scanning && run.end.block > bounds.blocks.to)) return;
  }
}
