import { checkOptions, invalid, messageOf } from "@capseek/codec";
import { fillFlows, openScratch, sqlError } from "@capseek/flows";
import { EventLoopYielder } from "@capseek/handlers";
import { checksum, type Database, type Statement } from "@capseek/index";
import { type Capture, type Reader, readerOf, type SynchronousReader } from "@capseek/reader";
import { LongScans, ScanTooLong } from "./long_scans.ts";
import { RANGE_PARAMETERS, virtualTables } from "./tables.ts";

/** An integer is a number where that is exact, and a bigint otherwise; in a column named `…_ns` it is always a bigint. */
export type SqlValue = number | bigint | string | Uint8Array | null;

/** Settings for a query. */
export interface SqlOptions {
  /** Values for the query's `?` marks. */
  readonly parameters?: readonly SqlValue[];
  /** Looked at between rows. SQLite's work towards one row cannot be interrupted. */
  readonly signal?: AbortSignal;
  /** Called with the rows' keys in order, even if there are no rows. */
  readonly onColumns?: (columns: readonly string[]) => void;
}

const LEADING_COMMENTS = /^(?:\s|--[^\n]*(?:\n|$)|\/\*[^]*?\*\/)*/;

/**
 * Runs one read-only query over the tables `sections`, `interfaces`, `blocks`, `packets` and `flows`. It runs on a
 * private database, which has no connection to the index file or any other.
 *
 * @example Usage
 * ```ts
 * import { open, sql } from "capseek";
 *
 * await using capture = await open("huge.pcapng");
 * for await (const row of sql(capture, "select protocol, count(*) from packets group by 1")) console.log(row);
 * ```
 */
export async function* sql(
  capture: Capture<unknown>,
  query: string,
  options: SqlOptions = {},
): AsyncGenerator<Record<string, SqlValue>, void> {
  if (!/^(select|with|values)\b/i.test(String(query).replace(LEADING_COMMENTS, ""))) throw readOnly();
  const reader = await readerOf(capture).current();
  const known = { parameters: true, signal: true, onColumns: true } as const;
  options = checkOptions("sql()", options, known, reader.context.options.onWarning);
  const { signal } = options;
  const database = await openScratch();
  let copy: Reader | undefined;
  let view: SynchronousReader | undefined;
  try {
    if (!reader.seekable) copy = await reader.seekableCopy(signal);
    // On a capture without an index, the flow index comes in the same pass if it is asked for first.
    const flowsFirst = !/\b(packets|blocks|sections|interfaces)\b/i.test(query);
    if (flowsFirst) await fillFlowsIfMissed(database, query, { reader: copy ?? reader, signal });
    view = await (copy ?? reader).synchronous(signal);
    // Without a star or a natural join, a column that is used has its name in the text.
    const text = query.toLowerCase().replace(/count\s*\(\s*\*\s*\)/g, "");
    const mayUse = (column: string): boolean => /\*|\bnatural\b|\bin\s+[^\s(]/.test(text) || text.includes(column);
    const scans = new LongScans(database, { capture: view, query, signal });
    for (const [name, table] of Object.entries(virtualTables({ capture: view, mayUse }))) {
      const watched = name === "blocks" || name === "packets" ? scans.watch(name, table) : table;
      database.table(name, watched as Parameters<Database["table"]>[1]);
    }
    await fillFlowsIfMissed(database, query, { reader: view.reader, signal });
    yield* rowsOf(prepare(database, query, options.parameters ?? []), { view, scans }, options);
  } catch (error) {
    throw sqlError("run the query", error);
  } finally {
    database.close();
    view?.close();
    await copy?.close();
  }
}

function readOnly(): Error {
  return invalid("Cannot run the query: it must be one SELECT (or WITH … SELECT); queries cannot write");
}

/** The table `flows` costs a pass over the flow index, so it is made only when SQLite misses it. */
async function fillFlowsIfMissed(
  database: Database,
  query: string,
  { reader, signal }: { reader: Reader; signal?: AbortSignal },
): Promise<void> {
  try {
    database.prepare(query);
  } catch (error) {
    if (!/^no such table: (main\.)?flows$/i.test(messageOf(error))) throw error;
    await fillFlows(database, reader, signal);
  }
}

function prepare(database: Database, query: string, parameters: readonly SqlValue[]): Statement {
  database.exec("PRAGMA query_only = ON");
  const statement: Statement = database.prepare(query);
  if (!statement.readonly || !statement.reader) throw readOnly();
  checkRanges(database, query, parameters);
  return statement.raw();
}

/**
 * A hidden column is an argument to its table, not a value of each row. Under OR, or with anything but "=", SQLite
 * would treat it as one and give wrong rows, so its plan is looked at: it must never read such a column or merge scans.
 */
function checkRanges(database: Database, query: string, parameters: readonly SqlValue[]): void {
  type Step = { opcode: string; p1: bigint; p2: bigint; p4: string | null };
  const explain = (text: string, values: readonly SqlValue[] = []) =>
    database.prepare(`EXPLAIN ${text}`).all(...values) as Step[];
  const steps = explain(query, parameters);
  const merges = steps.some(({ opcode }) => opcode === "RowSetTest");
  for (
    const [table, hidden] of [["packets", RANGE_PARAMETERS.length], ["blocks", RANGE_PARAMETERS.length + 2]] as const
  ) {
    const { p4: address } = explain(`SELECT 1 FROM ${table}`).find(({ opcode }) => opcode === "VOpen")!;
    const cursors = steps.filter(({ opcode, p4 }) => opcode === "VOpen" && p4 === address).map(({ p1 }) => p1);
    const reads = steps.some(({ opcode, p1, p2 }) => opcode === "VColumn" && cursors.includes(p1) && p2 < hidden);
    if (!reads && !(merges && cursors.length > 0)) continue;
    throw invalid(
      `Cannot run the query: a range of ${table} takes only "=" and AND; for several ranges, use UNION ALL`,
    );
  }
}

async function* rowsOf(
  statement: Statement,
  { view, scans }: { view: SynchronousReader; scans: LongScans },
  options: SqlOptions,
): AsyncGenerator<Record<string, SqlValue>, void> {
  const names = statement.columns().map(({ name }) => name)
    .map((name, at, all) => all.indexOf(name) === at ? name : `${name}:${at + 1}`);
  options.onColumns?.(names);
  const parameters = (options.parameters ?? []).map((value) =>
    Number.isSafeInteger(value) ? BigInt(value as number) : value
  );
  const eventLoop = new EventLoopYielder(options.signal);
  // A query that starts again passes over the rows that it has given, which must be the same rows.
  let [given, givenSum] = [0, 0];
  for (;;) {
    try {
      let [seen, seenSum] = [0, 0];
      scans.start();
      for (const row of statement.iterate(...parameters) as Iterable<SqlValue[]>) {
        scans.reset();
        for (const value of row) seenSum = checksum(seenSum, typeof value === "bigint" ? String(value) : value);
        if (++seen === given && seenSum !== givenSum) break;
        if (seen <= given) continue;
        [given, givenSum] = [seen, seenSum];
        yield Object.fromEntries(names.map((name, at) => [name, toValue(name, row[at]!)]));
        await eventLoop.yieldIfDue();
        view.reader.context.check();
      }
      if (seen === given && seenSum === givenSum) return;
      throw invalid("Cannot finish the query: it had to start again and gave other rows; give it an ORDER BY");
    } catch (error) {
      await (error instanceof ScanTooLong ? error.copyTable() : view.recover(error, given > 0));
    }
  }
}

function toValue(name: string, value: SqlValue): SqlValue {
  if (name.endsWith("_ns")) return typeof value === "string" && /^-?\d{19,}$/.test(value) ? BigInt(value) : value;
  return typeof value === "bigint" && Number.isSafeInteger(Number(value)) ? Number(value) : value;
}
