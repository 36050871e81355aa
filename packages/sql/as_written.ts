/**
 * A query is first prepared as it was written, against empty tables, so that SQLite reports its mistakes and names its
 * columns. That statement is never run.
 *
 * Some columns are newer than queries that use their names for something else, as in `select protocol as name from
 * packets group by name`. Where a query makes sense without such a column, the column is _renamed_ for it. A star then
 * still gives it, while the query's own `name` keeps its meaning.
 */
import type { SelectFrom } from "sqlite3-parser";
import { messageOf } from "@capseek/codec";
import type { Statement } from "@capseek/index";
import { TABLE_NAMES, TABLES } from "@capseek/schema";
import { columnsOf } from "@capseek/tables";
import { HIDDEN_COLUMNS, misusedRange } from "./hidden_columns.ts";
import { listedColumns, PLACE_COLUMNS } from "./tables/listed_tables.ts";
import { longColumns } from "./tables/long_tables.ts";
import { type Query, RENAMED, type Scope } from "./query.ts";
import { createShortTables } from "./tables/short_tables.ts";
import { columnNamed } from "./syntax.ts";

/** The newer columns of `packets`. Those that came together are renamed together. */
const NEWER_COLUMNS = [["application", "name"], ["tcp_flags"]];

const PLACE_NAMES = ["file", "number_in_file"];

/** The tables that had columns of those names first. */
const FIRST_OWNERS: Record<string, string> = { application: "sections", name: "interfaces" };

/** The newer columns that a query may mean something else by. Only `flows` is older than its extra columns. */
function mayClash({ tables, reader }: Scope, text: string): string[][] {
  const words = new Set(text.replace(/'[^']*'|--.*|\/\*[^]*?\*\//g, "").toLowerCase().match(/\w+/g));
  const isNamed = (names: readonly string[]): boolean => words.has("natural") || names.some((it) => words.has(it));
  const place = reader.files && tables.length > 0 && isNamed(PLACE_NAMES) ? [[PLACE_COLUMNS]] : [];
  if (tables.some(({ name }) => name !== "flows")) return place;
  const extras = tables.flatMap((table) => columnsOf(table.extraColumns).map(({ name }) => [name]));
  return [...[...NEWER_COLUMNS, ...extras].filter(isNamed), ...place];
}

function prepareOn(scope: Scope, text: string): Statement {
  const define = (table: string, columns: readonly { name: string }[], parameters: string[] = []): unknown =>
    scope.database.table(table, { columns: columns.map(({ name }) => name), parameters, *rows() {} });
  for (const table of ["packets", "blocks"] as const) define(table, longColumns(scope, table), HIDDEN_COLUMNS[table]);
  for (const table of scope.tables) define(table.name, listedColumns(scope, table));
  return scope.database.prepare(text);
}

/** Finds the tables that a query needs, and the columns that it must have renamed, by what SQLite misses. */
export async function prepareAsWritten(
  given: Omit<Scope, "tables" | "renamed">,
  text: string,
): Promise<{ statement: Statement; scope: Scope }> {
  createShortTables(given.database, given.reader);
  const needed = new Set<string>();
  for (let scope: Scope = { ...given, tables: [], renamed: [] };;) {
    const renamed = mayClash(scope, text).filter((names) => !names.some((name) => needed.has(name))).flat();
    scope = { ...scope, renamed };
    try {
      return { statement: prepareOn(scope, text), scope };
    } catch (error) {
      const message = messageOf(error).toLowerCase();
      if (message.includes("only be constrained by the '='")) throw misusedRange();
      const table = TABLE_NAMES.find((name) => new RegExp(`^no such table: (main\\.)?${name}$`).test(message));
      const column = /^(?:no such column:|cannot join using column) "?(?:\S*\.)?(\w+)/.exec(message)?.[1] ?? "";
      if (table) scope = { ...scope, tables: [...scope.tables, await TABLES[table].load()] };
      else if (renamed.includes(column)) needed.add(column);
      else if (renamed.includes(PLACE_COLUMNS) && PLACE_NAMES.includes(column)) needed.add(PLACE_COLUMNS);
      else throw error;
    }
  }
}

/** The keys of a result's columns. A name that is taken gets its column's number after it. */
export function resultKeys({ reader }: Scope, statement: Statement): string[] {
  const written = statement.columns().map(({ name }) => name), names = written.map((it) => it.replace(RENAMED, ""));
  const keys = names.map((name, at) => names.indexOf(name) === at ? name : `${name}:${at + 1}`);
  for (const name of new Set(written.filter((name) => written.includes(name + RENAMED)))) {
    const [newer, other] = [keys[written.indexOf(name + RENAMED)], keys[written.indexOf(name)]];
    const message = `The result has two columns called ${name}: "${newer}" is ${
      newerColumn(name)
    }, and "${other}" the other`;
    reader.context.warn({ code: "AMBIGUOUS_COLUMN", message });
  }
  return keys;
}

function newerColumn(name: string): string {
  if (PLACE_NAMES.includes(name)) return "that of a row's first packet";
  return `${NEWER_COLUMNS.flat().includes(name) ? "packets" : "flows"}.${name}`;
}

/** Tells a query in which a newer column's name could mean two things which one it got. */
export function warnOfClashes(query: Query, text: string, parameters: readonly unknown[]): void {
  const { syntax, names, renamed, reader } = query;
  const warn = (message: string): void => reader.context.warn({ code: "AMBIGUOUS_COLUMN", message });
  // SQLite's program for the query changes only if the column would take the place of something else.
  const programWith = (renamed: readonly string[]): string => {
    try {
      const steps = prepareOn({ ...query, renamed }, `EXPLAIN ${text}`).raw().all(...parameters) as unknown[][];
      return steps.map((step) => step.slice(1, 5)).join();
    } catch {
      return "ambiguous";
    }
  };
  const tables = syntax.nodesIn(syntax.root).map((node) => names.tableOf(node));
  for (const name of renamed.filter((it) => it !== PLACE_COLUMNS)) {
    if (programWith(renamed) === programWith(renamed.filter((it) => it !== name))) continue;
    const owner = FIRST_OWNERS[name],
      got = owner && tables.includes(owner) ? `${owner}.${name}` : "the query's own alias";
    const remedy = /\bnatural\b/i.test(text)
      ? `a natural join leaves that out, unlike USING (${name})`
      : "put its table or alias before it for that";
    warn(`${name} is taken for ${got}, and not for ${newerColumn(name)}; ${remedy}`);
  }
  for (const core of syntax.nodesIn(syntax.root).filter((node) => node.type === "SelectFrom")) {
    for (const [table, name] of columnsBeforeAliases(query, core)) {
      warn(`In WHERE, GROUP BY and HAVING, ${name} is taken for ${table}.${name}, and not for the query's own alias`);
    }
  }
}

/** The newer columns that one SELECT gets in the places where it may have meant an alias of the same name. */
function columnsBeforeAliases(
  { syntax, names, tables, renamed }: Query,
  core: SelectFrom,
): [table: string, name: string][] {
  const aliases = core.columns.flatMap((it) => {
    const alias = it.type === "ExprResultColumn" && it.alias?.name.text.toLowerCase();
    return alias && alias !== columnNamed(it.expr)?.name ? alias : [];
  });
  const used = [core.whereClause ?? [], core.groupBy ?? [], core.having ?? []].flat()
    .flatMap((part) => syntax.ownNodesIn(part)).flatMap((node) => node.type === "Id" ? node.name.toLowerCase() : []);
  return (core.from ? syntax.ownNodesIn(core.from) : []).flatMap((node) => {
    const table = names.tableOf(node) ?? "", listed = tables.find(({ name }) => name === table);
    const newer = table === "packets"
      ? NEWER_COLUMNS.flat()
      : columnsOf(table === "flows" ? listed?.extraColumns : listed?.columns).map(({ name }) => name);
    return newer.filter((name) => aliases.includes(name) && used.includes(name) && !renamed.includes(name))
      .map((name): [string, string] => [table, name]);
  });
}
