import { checkInteger, checkOptions, invalid } from "@capseek/codec";
import { EventLoopYielder } from "@capseek/handlers";
import { type Capture, type Reader, readerOf, SELECTION, type Selection } from "@capseek/reader";
import { Grouping, type Merge } from "./grouping.ts";
import { type Order, Ranking } from "./ranking.ts";
import type { Rows } from "./rows.ts";
import type { UnmatchedCounts } from "./unmatched_counts.ts";

/** Something to sort by. */
export interface SortKey {
  /** Smallest first. */
  readonly compare: Order;
  /** Whether the largest come first unless the order is reversed. */
  readonly descends?: boolean;
}

/** Takes copies of rows. */
export type RowSink = Pick<Grouping, "add">;

/** A way to sum packets by some key: into flows, or into endpoints. */
export interface Aggregation<Item> {
  /** That of its public function. */
  readonly name: string;
  /** The length of its rows in doubles. */
  readonly width: number;
  /** Without it, no two rows have the same meaning, and each is listed. */
  readonly merge?: Merge;
  /** No two rows are equal in the first of these, which settles the ties of the others. */
  readonly orders: ReadonlyMap<string, SortKey>;
  /** By default the first. */
  readonly defaultOrder?: string;
  /** Adds rows for the selected packets, and counts those that have none. */
  collect(reader: Reader, query: Selection & { signal?: AbortSignal }, groups: RowSink): Promise<UnmatchedCounts>;
  itemAt(rows: Rows, at: number): Item;
}

/** What the queries for flows and endpoints share. */
export interface AggregationQuery extends Selection {
  readonly sort?: string;
  readonly reverse?: boolean;
  readonly limit?: number;
  readonly signal?: AbortSignal;
  readonly onTotals?: unknown;
}

/** Hears, before the first row, of the packets that are in no row and of how many rows there are without a limit. */
type TotalsListener = (counts: UnmatchedCounts, rowCount: number) => void;

function orderOf({ name, orders, defaultOrder }: Aggregation<unknown>, query: AggregationQuery): Order {
  const names = [...orders.keys()];
  const { sort = defaultOrder ?? names[0]!, reverse } = query;
  const key = orders.get(sort), settleTie = orders.get(names[0]!)!.compare;
  if (!key) throw invalid(`Cannot sort ${name} by "${sort}": expected one of ${names.join(", ")}`);
  const { compare } = key, sign = Boolean(key.descends) === Boolean(reverse) ? 1 : -1;
  return (a, aAt, b, bAt) => sign * compare(a, aAt, b, bAt) || settleTie(a, aAt, b, bAt);
}

/** The rows of an aggregation in the query's order. Each batch is valid until the next. */
export async function* aggregatedRows(
  reader: Reader,
  aggregation: Aggregation<unknown>,
  query: AggregationQuery,
  onTotals: TotalsListener,
): AsyncGenerator<Rows, void> {
  const { sort: _sort, reverse: _reverse, onTotals: _onTotals, limit, ...selection } = query;
  if (limit !== undefined) checkInteger("a limit", limit, 0);
  const ranking = new Ranking(aggregation.width, orderOf(aggregation, query), { limit });
  const groups = aggregation.merge && new Grouping(aggregation.width, aggregation.merge);
  const eventLoop = new EventLoopYielder(query.signal);
  const pause = async (): Promise<void> => {
    await eventLoop.yieldIfDue();
    reader.context.check(query.signal);
  };
  try {
    await pause();
    const counts = await aggregation.collect(
      reader,
      selection,
      groups ?? { add: (rows, at) => ranking.addRow(rows, at) },
    );
    await groups?.drain((rows) => ranking.add(rows), pause);
    await pause();
    onTotals(counts, ranking.count);
    yield* ranking.batches(pause);
  } finally {
    groups?.close();
    ranking.close();
  }
}

/** The items of an aggregation, for a query as a user gave it. */
export async function* listAggregated<Item>(
  capture: Capture<unknown>,
  aggregation: Aggregation<Item>,
  query: AggregationQuery,
  onTotals: TotalsListener,
): AsyncGenerator<Item, void> {
  const known = { ...SELECTION, sort: true, reverse: true, limit: true, signal: true, onTotals: true } as const;
  query = checkOptions(`${aggregation.name}()`, query, known, readerOf(capture).context.options.onWarning);
  const reader = await readerOf(capture).current(query.signal);
  for await (const rows of aggregatedRows(reader, aggregation, query, onTotals)) {
    for (let at = 0; at < rows.end; at += rows.width) {
      reader.context.check(query.signal);
      yield aggregation.itemAt(rows, at);
    }
  }
}
