import { useLayoutEffect, useMemo, useState } from "preact/hooks";
import type { Row } from "../../protocol.ts";
import { ask, type Query, urlOf } from "../api.ts";

const PAGE_ROWS = 100;
const KEPT_PAGES = 100;
/** The pause before rows that were lacking are asked for again, and before a request that has failed is. */
const [RETRY_MS, FAILED_MS] = [200, 1000];

/** While the list is being dragged, no more requests than this are under way, and the rows passed by are never fetched. */
const AT_ONCE = 2;

interface Page {
  readonly rows: readonly Row[];
  /** How many rows it was asked for. A list that has grown since needs it again. */
  readonly asked: number;
  readonly error?: string;
}

interface Wanted {
  readonly listKey: string;
  readonly total: number;
  readonly first: number;
  readonly last: number;
  readonly firstRows: readonly Row[] | undefined;
}

/** The rows of one list that are at hand. Those from `first` to `last` are fetched, and then their neighbours. `near` has their pages. */
export function useRows(
  query: Query,
  { listKey, total, first, last, firstRows }: Wanted,
): { rowAt(position: number): Row | undefined; near: readonly Row[]; error: string | undefined } {
  const { pages, pending } = useMemo(() => ({ pages: new Map<number, Page>(), pending: new Set<number>() }), [listKey]);
  if (firstRows?.length && !pages.has(0)) pages.set(0, { rows: firstRows, asked: firstRows.length });
  const [, setArrivals] = useState(0);
  const pageOf = (position: number): number => Math.floor(position / PAGE_ROWS);
  useLayoutEffect(() => {
    for (const number of [first, last, last + PAGE_ROWS / 2, first - PAGE_ROWS / 2].map(pageOf)) {
      const asked = Math.min(PAGE_ROWS, total - number * PAGE_ROWS);
      if (number < 0 || asked <= (pages.get(number)?.asked ?? 0) || pending.has(number) || pending.size >= AT_ONCE) {
        continue;
      }
      pending.add(number);
      ask<Row[]>(urlOf("rows", { ...query, from: number * PAGE_ROWS, count: asked }))
        .then((rows) => ({ rows }), (error: Error) => ({ rows: [], error: error.message }))
        .then(async (page) => {
          // The server may have had to start its search again. The rows that it still lacks are asked for after a pause.
          const isShort = page.rows.length < asked, hasFailed = "error" in page;
          if (hasFailed) {
            pages.set(number, { rows: pages.get(number)?.rows ?? [], asked: 0, error: page.error });
            setArrivals((count) => count + 1);
          }
          if (isShort) await new Promise((resolve) => setTimeout(resolve, hasFailed ? FAILED_MS : RETRY_MS));
          pending.delete(number);
          if (!hasFailed) pages.set(number, { ...page, asked: page.rows.length });
          if (pages.size > KEPT_PAGES) pages.delete(pages.keys().next().value!);
          setArrivals((count) => count + 1);
        });
    }
  });
  return {
    rowAt: (position) => pages.get(pageOf(position))?.rows[position % PAGE_ROWS],
    near: [...new Set([first, last].map(pageOf))].flatMap((number) => pages.get(number)?.rows ?? []),
    error: pages.get(pageOf(first))?.error ?? pages.get(pageOf(last))?.error,
  };
}
