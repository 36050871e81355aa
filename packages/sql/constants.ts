import type { AstNode, Expr, Select } from "sqlite3-parser";
import type { Database } from "@capseek/index";
import type { Names } from "./references.ts";
import { namesTable } from "./references.ts";
import type { Syntax } from "./syntax.ts";

/** An integer is a number where that is exact, and a bigint otherwise; in a column named `…_ns` it is always a bigint. */
export type SqlValue = number | bigint | string | Uint8Array | null;

/** SQLITE_DETERMINISTIC, in the flags of `PRAGMA function_list`. */
const DETERMINISTIC = 0x800n;

/** A longer list narrows less than it costs. */
const MOST_LISTED = 10_000;

/** The parts of a query whose values are the same for every row. SQLite itself works them out. */
export class Constants {
  /** The values to run the changed query with. An integer is a bigint. */
  readonly bindings: Record<string, SqlValue> = {};
  readonly #database: Database;
  readonly #syntax: Syntax;
  readonly #names: Names;
  readonly #known = new Map<Expr, SqlValue | undefined>();
  #bound = 0;
  #functions: { name: string; type: string; flags: bigint }[] | undefined;

  /** The `?` marks get names, so that a change can move or drop them. */
  constructor(database: Database, { syntax, names }: { syntax: Syntax; names: Names }, values: readonly SqlValue[]) {
    this.#database = database;
    this.#syntax = syntax;
    this.#names = names;
    syntax.nodesIn(syntax.root).filter((node) => node.type === "VariableExpr")
      .sort((a, b) => a.span.offset - b.span.offset)
      .forEach((node, at) => this.set(node, values[at] ?? null));
  }

  /** A parameter that has this value, as SQL text. */
  bind(value: SqlValue): string {
    this.bindings[`v${++this.#bound}`] = value;
    return `@v${this.#bound}`;
  }

  /** Puts a value in the place of an expression. */
  set(expr: Expr, value: SqlValue): void {
    const text = this.bind(value);
    this.#known.set(expr, value);
    this.#syntax.replace(expr.span, () => text);
  }

  /** An expression's value; `undefined` if it may differ from row to row. */
  valueOf(expr: Expr): SqlValue | undefined {
    if (this.#known.has(expr)) return this.#known.get(expr);
    if (expr.type === "StringLiteral") return expr.value;
    if (expr.type === "NumericLiteral" && /^\d{1,18}$/.test(expr.value)) return BigInt(expr.value);
    const value = this.#evaluate(expr, `SELECT ${this.#syntax.render(expr)}`)?.[0];
    this.#known.set(expr, value);
    // The query must run with the very value that chose its rows, though the clock moves on.
    if (value !== undefined && this.#syntax.nodesIn(expr).some(({ type }) => /^(Function|Current)/.test(type))) {
      this.set(expr, value);
    }
    return value;
  }

  /** The values of a subquery, if they are the same for every row and few. */
  valuesOf(select: Select): SqlValue[] | undefined {
    const values = this.#evaluate(select, `SELECT * FROM (${this.#syntax.render(select)}) LIMIT ${MOST_LISTED + 1}`);
    return values && values.length <= MOST_LISTED ? values : undefined;
  }

  /** Whether a node is a call that may gather many rows. */
  isAggregate(node: AstNode): boolean {
    return this.#definitionsOf(node).some(({ type }) => type !== "s");
  }

  #definitionsOf(node: AstNode): { type: string; flags: bigint }[] {
    if (node.type !== "FunctionCallExpr" && node.type !== "FunctionCallStarExpr") return [];
    this.#functions ??= this.#database.pragma("function_list") as [];
    return this.#functions.filter(({ name }) => name === node.name.name.toLowerCase());
  }

  #evaluate(root: Expr | Select, query: string): SqlValue[] | undefined {
    const varies = (node: AstNode): boolean =>
      node.type === "CollateExpr" || node.type === "InTableExpr" ||
      (namesTable(node) && ["packets", "blocks", undefined].includes(this.#names.tableOf(node))) ||
      this.#definitionsOf(node).some(({ type, flags }) => type === "s" && !(flags & DETERMINISTIC));
    if (this.#syntax.nodesIn(root).some(varies)) return undefined;
    if (root.type !== "Select" && this.#syntax.ownNodesIn(root).some((node) => this.isAggregate(node))) {
      return undefined;
    }
    try {
      return this.#database.prepare(query).pluck().all(this.bindings) as SqlValue[];
    } catch {
      // It names a column of the query around it, or fails in a way that the query itself will report.
      return undefined;
    }
  }
}
