import { messageOf } from "@capseek/codec";
import type { Database, Statement } from "@capseek/index";
import { type Totals, totalsOf } from "@capseek/reader";
import { warnOfClashes } from "./as_written.ts";
import { Constants, type SqlValue } from "./constants.ts";
import { HIDDEN_COLUMNS, HiddenColumns, misusedRange } from "./hidden_columns.ts";
import { fillListedTable } from "./tables/listed_tables.ts";
import { longColumns, PartialTable } from "./tables/long_tables.ts";
import { both, wantedBy } from "./pushdown.ts";
import type { Query, Scope } from "./query.ts";
import { type LongTable, Names } from "./references.ts";
import { sqlTime } from "./scratch_database.ts";
import { fillShortTables } from "./tables/short_tables.ts";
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

async function readQuery(scope: Scope, text: string, parameters: readonly SqlValue[]): Promise<Query> {
  const { database, reader, signal } = scope;
  const syntax = await Syntax.of(text);
  const all = (
    table: LongTable,
  ): string[] => [...longColumns(scope, table).map(({ name }) => name), ...HIDDEN_COLUMNS[table]];
  const names = new Names(syntax, { packets: all("packets"), blocks: all("blocks") });
  let known: Promise<Totals> | undefined;
  const summary = (): Promise<Totals> => known ??= totalsOf(reader, { allowDamage: true, signal });
  const timesFit = async (): Promise<boolean> => {
    const { earliestNs, latestNs } = await summary();
    return sqlTime(earliestNs) === earliestNs && sqlTime(latestNs) === latestNs;
  };
  const constants = new Constants(database, { syntax, names }, parameters);
  return { ...scope, syntax, names, constants, summary, timesFit };
}

/** Plans a query that `prepareAsWritten` has accepted. */
export async function planQuery(scope: Scope, text: string, parameters: readonly SqlValue[]): Promise<Plan> {
  const query = await readQuery(scope, text, parameters);
  const { database, reader, signal, syntax, names, constants } = query;
  warnOfClashes(query, text, parameters);
  for (const table of query.tables) await fillListedTable(query, table);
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
