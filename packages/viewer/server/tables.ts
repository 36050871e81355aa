/** The viewer's adapter for tables: what the page is told of each, and a page of its rows. */
import { formatTime } from "@capseek/codec";
import { visible } from "@capseek/codec/text";
import { allOf, type Capture, type Selection } from "@capseek/reader";
import { TABLE_NAMES, TABLES } from "@capseek/schema";
import { type AnyRow, type ColumnType, type Destination, type Heading, scanCapture, type Table } from "@capseek/tables";
import type { TableColumn, TableKind, TablePage, TableRow } from "../protocol.ts";
import { identityOfRow } from "./identity.ts";
import type { Chosen } from "./request.ts";
import { joinWords } from "./words.ts";

const PAGE_ROWS = 200;

/** The tables that have a tab, in the order of the tabs. */
export const SHOWN_TABLES: readonly Table[] = (await Promise.all(TABLE_NAMES.map((name) => TABLES[name].load())))
  .filter(({ page }) => !page?.isHidden);

const FORMATS: Record<ColumnType, TableColumn["format"]> = {
  integer: "count",
  int32: "count",
  bytes: "size",
  port: "text",
  time: "time",
  duration: "duration",
  address: "text",
  protocol: "text",
  text: "text",
  flag: "text",
  list: "text",
};

/** What a page of a table is made from. */
export interface TableRequest {
  readonly capture: Capture;
  readonly selection: Selection;
  readonly typed: Chosen["typed"];
  /** As the page has sent it. The library checks it. */
  readonly sort: string | undefined;
  readonly reverse: boolean;
  /** Keep to the rows that have failed. */
  readonly failed: boolean;
  /** How many rows to pass over. */
  readonly from: number;
  readonly signal: AbortSignal;
  /** Whether packets' numbers change as files go. */
  readonly numbersMove: boolean;
}

function headingsOf({ page, command }: Table): readonly Heading<AnyRow>[] {
  return page?.headings ?? command.headings;
}

export function kindOf(table: Table): TableKind {
  const { name, noun, columns, orders, filters, page } = table;
  return {
    route: page?.route ?? name,
    title: name[0]!.toUpperCase() + name.slice(1),
    noun,
    tab: page?.under ?? page?.route ?? name,
    hasFailures: filters?.failed !== undefined,
    usualSort: page?.defaultOrder ?? Object.keys(orders)[0]!,
    columns: headingsOf(table).map(({ title, key, sort, isFault }) => ({
      title,
      format: FORMATS[columns[key]!],
      sort,
      descends: sort !== undefined && orders[sort]!.descends,
      mayBeFault: isFault !== undefined,
      isElastic: key === "name",
    })),
  };
}

/** The search for a selection that a table has given. It narrows the flags that were `typed`, unless it is `whole`. */
export function searchFor(selection: Destination, typed: Chosen["typed"], deep?: boolean): string {
  const { whole, ...conditions } = selection;
  const own = Object.entries(conditions).flatMap(([key, condition]) =>
    allOf(condition).map((value) => [
      `--${key.replace(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`)}`,
      ...value === true ? [] : [typeof value === "bigint" ? formatTime(value) : String(value)],
    ])
  );
  if (whole) return joinWords(["--whole", ...deep ? ["--deep"] : [], ...own.flat()]);
  // Each --host narrows the search. Of any other flag, the row's value lies within the one that was typed.
  const kept = typed.filter(([flag, value]) =>
    !own.some((it) => it[0] === flag && (flag !== "--host" || it[1] === value))
  );
  const words = [...kept, ...own].flat();
  return words.length === 2 && /^--name [a-z][\w-]*(\.[\w-]+)+$/.test(words.join(" ")) ? words[1]! : joinWords(words);
}

function rowOf(table: Table, row: AnyRow, { typed, selection, numbersMove }: TableRequest): TableRow {
  const names: string[] = [], figures: (number | null)[] = [], faults: boolean[] = [];
  const searches: (string | null)[] = [], deep = selection.deep ? [["--deep"]] : [];
  let timeNs: string | undefined;
  for (const heading of headingsOf(table)) {
    const value = heading.value ? heading.value(row) : row[heading.key]!, format = FORMATS[table.columns[heading.key]!];
    if (format === "text") names.push(visible(String(value ?? "")));
    else if (format === "time") timeNs = value?.toString();
    else figures.push(value === null ? null : Number(value));
    faults.push(heading.isFault?.(row) === true);
    searches.push(value && heading.selectionOf ? searchFor(heading.selectionOf(row), deep) : null);
  }
  const destination = table.selectionOf(row, numbersMove),
    identity = identityOfRow(row.timeNs ?? row.earliestNs, row.clientPort);
  return {
    names,
    figures,
    timeNs,
    faults,
    search: searchFor(destination, typed, selection.deep),
    searches,
    packet: destination.whole ? { number: row.number as number, identity } : undefined,
    sha256: row.sha256 as string | null ?? undefined,
  };
}

export async function pageOf(table: Table, request: TableRequest): Promise<Omit<TablePage, "warnings">> {
  const { capture, selection, sort = kindOf(table).usualSort, reverse, failed, from, signal } = request;
  const usedKeys = headingsOf(table).map(({ key }) => key);
  const query = { ...selection, sort, reverse, signal, usedKeys, limit: from + PAGE_ROWS, ...failed && { failed } },
    rows: TableRow[] = [];
  let totals = { rowCount: 0, nonIpPackets: 0 }, count = 0;
  for await (const batch of scanCapture(capture, table, query, (it) => totals = it)) {
    for (const row of batch) if (count++ >= from) rows.push(rowOf(table, row, request));
  }
  return { total: totals.rowCount, withoutAddress: totals.nonIpPackets, rows };
}
