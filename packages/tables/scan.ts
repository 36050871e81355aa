import { checkInteger, checkOptions, invalid, withJson } from "@capseek/codec";
import { EventLoopYielder } from "@capseek/handlers";
import { type Capture, type Reader, readerOf, retryingIfStale, SELECTION } from "@capseek/reader";
import { Grouping } from "./grouping.ts";
import { type Compare, Ranking } from "./ranking.ts";
import type { Records } from "./records.ts";
import {
  type AnyRow,
  firstPacketKeyOf,
  placeColumnsOf,
  type Table,
  type TableQuery,
  type TableTotals,
} from "./table.ts";

function rankingFor(
  { name, layout, orders, tiebreak }: Pick<Table, "name" | "layout" | "orders" | "tiebreak">,
  query: TableQuery,
): Ranking {
  const names = Object.keys(orders), { sort = names[0]!, reverse, limit } = query;
  if (limit !== undefined) checkInteger("a limit", limit, 0);
  if (!names.includes(sort)) throw invalid(`Cannot sort ${name} by "${sort}": expected one of ${names.join(", ")}`);
  const { compare, descends, readsText = false } = orders[sort]!,
    sign = Boolean(descends) === Boolean(reverse) ? 1 : -1;
  const order: Compare = (a, aAt, b, bAt) => sign * compare(a, aAt, b, bAt) || tiebreak(a, aAt, b, bAt);
  return new Ranking(layout, order, { limit, readsText });
}

/** Rows are made one by one. If all of a batch were alive at once, V8 would take them for lasting, and collect them late. */
function* rowsIn<Row extends object>(
  records: Records,
  table: Table<Row>,
  { query, reader }: { query: TableQuery; reader: Reader },
): Generator<Row, void> {
  const key = reader.placeOf && firstPacketKeyOf(table);
  for (let at = 0; at < records.end; at += records.lengthAt(at)) {
    const row = table.rowAt(records, at, query);
    yield key ? Object.assign(row, reader.placeOf!((row as AnyRow)[key] as number)) : row;
  }
}

/**
 * A table's rows in the query's order, some hundreds at a time. A batch is valid until the next. `onTotals` is called
 * before the first.
 */
export async function* scanTable<Row extends object>(
  reader: Reader,
  table: Table<Row>,
  query: TableQuery,
  onTotals?: (totals: TableTotals) => void,
): AsyncGenerator<Iterable<Row>, void> {
  const { sort: _sort, reverse: _reverse, limit: _limit, ...unranked } = query;
  let ranking!: Ranking, groups: Grouping | undefined;
  const close = (): void => [groups, ranking].forEach((sink) => sink?.close());
  const eventLoop = new EventLoopYielder(query.signal);
  const pause = async (): Promise<void> => {
    await eventLoop.yieldIfDue();
    reader.context.check(query.signal);
  };
  try {
    await pause();
    const unmatched = await retryingIfStale(() => {
      close();
      ranking = rankingFor(table, query);
      groups = table.groupBy && new Grouping(table.layout, table.groupBy);
      return table.collect(reader, unranked, groups ?? ranking);
    });
    await groups?.drain((records) => ranking.addAll(records), pause);
    await pause();
    onTotals?.({
      shortPackets: 0,
      nonIpPackets: 0,
      ...unmatched,
      rowCount: ranking.count,
      placeColumns: placeColumnsOf(table, reader),
    });
    for await (const records of ranking.batches(pause)) yield rowsIn(records, table, { query, reader });
  } finally {
    close();
  }
}

/** The same for a capture, as it is now. */
export async function* scanCapture<Row extends object>(
  capture: Capture<unknown>,
  table: Table<Row>,
  query: TableQuery,
  onTotals?: (totals: TableTotals) => void,
): AsyncGenerator<Iterable<Row>, void> {
  yield* scanTable(await readerOf(capture).current(query.signal), table, query, onTotals);
}

/** What a table's function in the library gives, for a query as a user gave it. The function may add `more` to that. */
export async function* listTable<Row extends object>(
  capture: Capture<unknown>,
  table: Table<Row>,
  given: Omit<TableQuery, "withExtraColumns" | "usedKeys"> & { onTotals?: unknown },
  { onTotals, ...more }: { onTotals?: (totals: TableTotals) => void; [key: string]: unknown } = {},
): AsyncGenerator<Row, void> {
  const filters = Object.fromEntries(Object.keys(table.filters ?? {}).map((name) => [name, true]));
  const known = {
    ...SELECTION,
    ...filters,
    sort: true,
    reverse: true,
    limit: true,
    signal: true,
    onTotals: true,
  } as const;
  const { context } = readerOf(capture);
  const { onTotals: _onTotals, ...query } = checkOptions(`${table.name}()`, given, known, context.options.onWarning);
  for await (const rows of scanCapture(capture, table, { ...query, ...more }, onTotals)) {
    for (const row of rows) {
      context.check(query.signal);
      yield withJson(row) as Row;
    }
  }
}
