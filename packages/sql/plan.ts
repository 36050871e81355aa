import { messageOf } from "@capseek/codec";
import { fillFlows, sqlTime } from "@capseek/flows";
import type { Database, Statement } from "@capseek/index";
import { type Totals, totalsOf } from "@capseek/reader";
import { Constants, type SqlValue } from "./constants.ts";
import { HIDDEN_COLUMNS, HiddenColumns, misusedRange } from "./hidden_columns.ts";
import { columnsOf, PartialTable } from "./long_tables.ts";
import { both, wantedBy } from "./pushdown.ts";
import type { Query } from "./query.ts";
import { type LongTable, Names } from "./references.ts";
import { createShortTables, fillShortTables } from "./short_tables.ts";
import { answerFromSummary, limitedRows, takeWindow, type Window } from "./shortcuts.ts";
import { respell } from "./spelling.ts";
import { Syntax } from "./syntax.ts";

/** A query that has been rewritten to read tables of just the rows and columns that it needs. */
export interface Plan {
  readonly statement: Statement;
  readonly bindings: Record<string, SqlValue>;
  /** They have yet to be loaded. */
  readonly tables: readonly PartialTable[];
  /** If set, the statement can run on one batch of the only table after another, and has no LIMIT of its own. */
  readonly window: Window | undefined;
}

type Capture = Pick<Query, "database" | "reader" | "signal" | "hidesNames">;

/**
 * Prepares a query as it was written, so that SQLite reports its mistakes and names its columns. It is never run.
 * Other tables had columns called `application` and `name` first, and queries have such aliases. A query that makes
 * sense without those of `packets` therefore does not see them, and keeps its meaning.
 */
export async function prepareAsWritten(
  given: Omit<Capture, "hidesNames">,
  text: string,
): Promise<{ statement: Statement; capture: Capture }> {
  createShortTables(given.database, given.reader);
  const attempt = async (capture: Capture) => ({ statement: await prepareOn(capture, text), capture });
  const mayClash = /\b(application|name|natural)\b/i.test(text.replace(/'[^']*'|--.*|\/\*[^]*?\*\//g, ""));
  try {
    return await attempt({ ...given, hidesNames: mayClash });
  } catch (error) {
    if (!mayClash || !/^(no such column|cannot join using column)/.test(messageOf(error))) throw error;
    return await attempt({ ...given, hidesNames: false });
  }
}

async function prepareOn(capture: Capture, text: string): Promise<Statement> {
  const { database, reader, signal } = capture;
  for (const table of ["packets", "blocks"] as const) {
    const definition = { columns: Object.keys(columnsOf(capture, table)), parameters: HIDDEN_COLUMNS[table] };
    database.table(table, { ...definition, *rows() {} });
  }
  try {
    return database.prepare(text);
  } catch (error) {
    if (/only be constrained by the '='/.test(messageOf(error))) throw misusedRange();
    if (!/^no such table: (main\.)?flows$/i.test(messageOf(error))) throw error;
  }
  // The table `flows` costs a pass over the flow index, so it is made only when SQLite misses it.
  await fillFlows(database, reader, signal);
  return database.prepare(text);
}

async function readQuery(capture: Capture, text: string, parameters: readonly SqlValue[]): Promise<Query> {
  const { database, reader, signal } = capture;
  const syntax = await Syntax.of(text);
  const all = (table: LongTable): string[] => [...Object.keys(columnsOf(capture, table)), ...HIDDEN_COLUMNS[table]];
  const names = new Names(syntax, { packets: all("packets"), blocks: all("blocks") });
  let known: Promise<Totals> | undefined;
  const summary = (): Promise<Totals> => known ??= totalsOf(reader, { allowDamage: true, signal });
  const timesFit = async (): Promise<boolean> => {
    const { earliestNs, latestNs } = await summary();
    return sqlTime(earliestNs) === earliestNs && sqlTime(latestNs) === latestNs;
  };
  const constants = new Constants(database, { syntax, names }, parameters);
  return { ...capture, syntax, names, constants, summary, timesFit };
}

/** Plans a query that `prepareAsWritten` has accepted. */
export async function planQuery(capture: Capture, text: string, parameters: readonly SqlValue[]): Promise<Plan> {
  const query = await readQuery(capture, text, parameters);
  const { database, reader, signal, syntax, names, constants } = query;
  const readsShortTable = syntax.nodesIn(syntax.root).some((node) => names.isShortTable(node));
  if (readsShortTable) await fillShortTables(database, reader, signal);
  await respell(query);

  const tables: PartialTable[] = [];
  let made = 0;
  const newTable = (table: LongTable, used: (name: string) => boolean): PartialTable =>
    new PartialTable(query, { table, id: ++made, used });
  const timesTable = (): string => tables[tables.push(newTable("packets", (it) => it === "timestamp_ns")) - 1]!.name;
  for (const reference of names.references) {
    const ranged = reference.node.type === "TableCallSelectTable" ||
      HIDDEN_COLUMNS.blocks.some((it) => names.all.has(it));
    const used = (name: string): boolean =>
      reference.usesEveryColumn || names.all.has(name) || (ranged && (name === "timestamp_ns" || name === "packet"));
    const table = newTable(reference.table, used);
    const hidden = new HiddenColumns(query, reference, timesTable);
    await hidden.rewrite(table.name);
    if (hidden.joinsByTime) database.exec(`CREATE INDEX "by time ${made}" ON ${table.name} (timestamp_ns)`);
    if (!hidden.areUsed && await answerFromSummary(query, reference)) continue;
    table.range = hidden.range;
    table.wanted = both(wantedBy(query, reference), hidden.areUsed ? {} : await limitedRows(query, reference));
    tables.push(table);
  }
  const isAlone = names.references.length === 1 && tables.length === 1 && tables[0]!.isOrdered;
  const window = isAlone ? takeWindow(query, names.references[0]!) : undefined;
  return { statement: prepareRewritten(database, syntax.render()), bindings: constants.bindings, tables, window };
}

function prepareRewritten(database: Database, text: string): Statement {
  try {
    return database.prepare(text).raw();
  } catch (error) {
    const missing = /^no such column: "?(?:.*\.)?(\w+)/.exec(messageOf(error))?.[1]?.toLowerCase();
    throw HIDDEN_COLUMNS.blocks.some((name) => name === missing) ? misusedRange() : error;
  }
}
