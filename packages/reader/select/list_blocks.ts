import { checkInteger, type Run } from "@capseek/codec";
import type { BlockQuery } from "../capture.ts";
import { checkRequest } from "../plan/plan.ts";
import { walk } from "../plan/walk.ts";
import type { Reader } from "../reader.ts";
import { firstOf } from "./selection.ts";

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
