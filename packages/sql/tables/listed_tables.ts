/** SQL's adapter for the tables that the schema lists. Each is loaded whole, in its default order. */
import { type AnyRow, type Column, columnsOf, placeColumnsOf, scanTable, type Table } from "@capseek/tables";
import { createTable, Loader } from "./loader.ts";
import { type Query, RENAMED, renamedIn, type Scope } from "../query.ts";

/** Stands among a scope's `renamed` for the columns that say where a row is, since `packets` had a `file` first. */
export const PLACE_COLUMNS = "place of a row";

/** A table's columns, as one query sees them. */
export function listedColumns(scope: Pick<Scope, "renamed"> & Partial<Scope>, table: Table): Column<AnyRow>[] {
  const ending = scope.renamed.includes(PLACE_COLUMNS) ? RENAMED : "";
  const place = columnsOf(scope.reader && placeColumnsOf(table, scope.reader));
  return [
    ...columnsOf(table.columns),
    ...renamedIn(scope, columnsOf(table.extraColumns)),
    ...place.map((column) => ({ ...column, name: column.name + ending })),
  ];
}

/** Makes the table. Only the columns that the query may use get values. */
export async function fillListedTable(query: Query, table: Table): Promise<void> {
  const { database, reader, signal, deep, indicator, names } = query, columns = listedColumns(query, table);
  const used = columns.filter(({ name }, at) => at === 0 || names.usesUnnamedColumns || names.all.has(name));
  const ownCount = Object.keys(table.columns).length, extraCount = Object.keys(table.extraColumns ?? {}).length;
  const withExtraColumns = columns.slice(ownCount, ownCount + extraCount).some((column) => used.includes(column));
  const usedKeys = Object.keys(table.columns).filter((_, at) => used.includes(columns[at]!));
  createTable(database, table.name, columns);
  const loader = new Loader(database, table.name, used);
  const selection = table.name === "hits" ? { indicator } : {};
  for await (const rows of scanTable(reader, table, { ...selection, signal, deep, withExtraColumns, usedKeys })) {
    for (const row of rows) loader.add(row);
  }
  loader.flush();
}
