import { checkOptions, invalid } from "@capseek/codec";
import { EventLoopYielder } from "@capseek/handlers";
import { type Capture, type Reader, readerOf, type Selection } from "@capseek/reader";
import { prepareAsWritten, resultKeys } from "./as_written.ts";
import type { SqlValue } from "./constants.ts";
import { type Plan, planQuery } from "./plan.ts";
import { openScratch, sqlError } from "./scratch_database.ts";

/** Settings for a query. */
export interface SqlOptions {
  /** Values for the query's `?` marks. */
  readonly parameters?: readonly SqlValue[];
  /** Look inside tunnels: in `packets` as `summaryOf` does, and in the other tables as their functions do. */
  readonly deep?: boolean;
  /** The indicators that the table `hits` is about, as in a selection. They do not narrow any other table. */
  readonly indicator?: Selection["indicator"];
  /** Looked at while packets are read, and between rows. SQLite's own sorting and joining cannot be interrupted. */
  readonly signal?: AbortSignal;
  /** Called with the rows' keys in order, even if there are no rows. */
  readonly onColumns?: (columns: readonly string[]) => void;
}

/** A batch starts small, so that the first rows come at once, and grows to this. */
const MOST_IN_BATCH = 8192;

const LEADING_COMMENTS = /^(?:\s|--[^\n]*(?:\n|$)|\/\*[^]*?\*\/)*/;

/** Runs one read-only query over a capture's tables. */
export async function* sql(
  capture: Capture<unknown>,
  query: string,
  options: SqlOptions = {},
): AsyncGenerator<Record<string, SqlValue>, void> {
  if (!/^(select|with|values)\b/i.test(String(query).replace(LEADING_COMMENTS, ""))) throw readOnly();
  const reader = await readerOf(capture).current();
  const known = { parameters: true, deep: true, indicator: true, signal: true, onColumns: true } as const;
  options = checkOptions("sql()", options, known, reader.context.options.onWarning);
  const { signal, deep, indicator } = options;
  const parameters = (options.parameters ?? []).map((it) => Number.isSafeInteger(it) ? BigInt(it as number) : it);
  const database = await openScratch();
  let copy: Reader | undefined;
  try {
    if (!reader.seekable) copy = await reader.seekableCopy(signal);
    const { statement, scope } = await prepareAsWritten(
      { database, reader: copy ?? reader, signal, deep, indicator },
      query,
    );
    if (indicator !== undefined && !scope.tables.some(({ name }) => name === "hits")) {
      throw invalid("Cannot use indicators in this query: they only fill the table hits, and narrow no other");
    }
    const written = statement.bind(...parameters);
    if (!written.readonly || !written.reader) throw readOnly();
    const names = resultKeys(scope, written);
    // One transaction for all that is loaded spares a commit for each statement.
    database.exec("BEGIN");
    const plan = await planQuery(scope, query, parameters);
    options.onColumns?.(names);
    const eventLoop = new EventLoopYielder(signal);
    let { skipped, count } = plan.window ?? { skipped: 0, count: Infinity };
    if (count === 0) return;
    for await (const _ of plan.window ? loadBatches(plan) : loadAll(plan)) {
      for (const row of plan.statement.iterate(plan.bindings) as Iterable<SqlValue[]>) {
        if (skipped-- > 0) continue;
        yield Object.fromEntries(names.map((name, at) => [name, toValue(name, row[at]!)]));
        if (--count === 0) return;
        const pause = eventLoop.yieldIfDue();
        if (pause) await pause;
        reader.context.check();
      }
    }
  } catch (error) {
    throw sqlError("run the query", error);
  } finally {
    database.close();
    await copy?.close();
  }
}

function readOnly(): Error {
  return invalid("Cannot run the query: it must be one SELECT (or WITH … SELECT); queries cannot write");
}

/** Pauses once, when every table is whole. */
async function* loadAll({ tables }: Plan): AsyncGenerator<void, void> {
  for (const table of tables) {
    for await (const _ of table.load());
    table.loader.flush();
  }
  yield;
}

/** Pauses whenever the table holds the next batch. The rows before any damage come before its error. */
async function* loadBatches({ tables: [table] }: Plan): AsyncGenerator<void, void> {
  const { loader } = table!;
  let size = 1;
  let failure: { error: unknown } | undefined;
  try {
    for await (const _ of table!.load()) {
      if (loader.count < size) continue;
      loader.flush();
      yield;
      loader.clear();
      size = Math.min(size * 2, MOST_IN_BATCH);
    }
  } catch (error) {
    failure = { error };
  }
  loader.flush();
  yield;
  if (failure) throw failure.error;
}

function toValue(name: string, value: SqlValue): SqlValue {
  if (name.endsWith("_ns")) return typeof value === "string" && /^-?\d{19,}$/.test(value) ? BigInt(value) : value;
  return typeof value === "bigint" && Number.isSafeInteger(Number(value)) ? Number(value) : value;
}
