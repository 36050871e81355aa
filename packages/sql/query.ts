import type { Database } from "@capseek/index";
import type { Reader, Selection, Totals } from "@capseek/reader";
import type { Column, Table } from "@capseek/tables";
import type { Constants } from "./constants.ts";
import type { Names } from "./references.ts";
import type { Syntax } from "./syntax.ts";

/** What a query can see. */
export interface Scope {
  readonly database: Database;
  readonly reader: Reader;
  readonly signal: AbortSignal | undefined;
  readonly deep: boolean | undefined;
  readonly indicator: Selection["indicator"];
  /** Those of the schema's tables that it names. */
  readonly tables: readonly Table[];
  /** The columns that go by another name, because the query may mean something else by theirs. */
  readonly renamed: readonly string[];
}

/** What is added to the name of such a column. */
export const RENAMED = " (renamed)";

/** Some columns, by the names that they have in a scope. */
export function renamedIn<Row>({ renamed }: Pick<Scope, "renamed">, columns: readonly Column<Row>[]): Column<Row>[] {
  return columns.map((column) => renamed.includes(column.name) ? { ...column, name: column.name + RENAMED } : column);
}

/** One query on one capture, while it is planned. */
export interface Query extends Scope {
  readonly syntax: Syntax;
  readonly names: Names;
  readonly constants: Constants;
  /** The capture's totals up to any damage. They are read once, and only if needed. */
  summary(): Promise<Totals>;
  /** Whether every time fits 64 bits. The others are text in SQL, which does not sort as the index does. */
  timesFit(): Promise<boolean>;
}
