import type { AstNode, Expr, Select } from "sqlite3-parser";
import type { Query } from "./query.ts";
import { bare, columnNamed } from "./syntax.ts";

/** The functions that give one of the values of their first argument. */
const PICKING = /^(min|max|lag|lead|first_value|last_value|nth_value|coalesce|ifnull)$/i;

function resultsOf({ select: core }: Select): (Expr | undefined)[] {
  if (core.type === "SelectValues") return [...core.values[0]!.values];
  return core.columns.map((column) => column.type === "ExprResultColumn" ? column.expr : undefined);
}

/**
 * Makes a function that tells which column an expression's values come from, through aliases and subqueries; "" where
 * that is in doubt, as for a name that the query gives to different things.
 */
export function originFinder({ syntax, names }: Query): (expr: Expr) => string {
  const direct = new Set<AstNode>(
    names.references.flatMap(({ terms, columnOf }) =>
      terms.flatMap((term) => syntax.ownNodesIn(term)).filter(columnOf)
    ),
  );
  const definitions = new Map<string, (Expr | undefined)[]>();
  const define = (name: string, expr: Expr | undefined): void =>
    void definitions.set(name.toLowerCase(), [...definitions.get(name.toLowerCase()) ?? [], expr]);
  for (const node of syntax.nodesIn(syntax.root)) {
    if (node.type === "ExprResultColumn" && node.alias) define(node.alias.name.text, node.expr);
    if (node.type !== "CommonTableExpr") continue;
    node.columns?.forEach(({ colName }, at) => define(colName.text, resultsOf(node.select)[at]));
  }
  const originOf = (given: Expr | undefined, followed: readonly string[]): string => {
    const expr = given && bare(given);
    if (!expr) return "";
    if (expr.type === "FunctionCallExpr") return PICKING.test(expr.name.name) ? originOf(expr.args?.[0], followed) : "";
    if (expr.type === "SubqueryExpr") return originOf(resultsOf(expr.select)[0], followed);
    const name = columnNamed(expr)?.name ?? "";
    const defined = direct.has(expr) || followed.includes(name) ? undefined : definitions.get(name);
    const origins = new Set(defined?.map((it) => originOf(it, [...followed, name])) ?? [name]);
    return origins.size === 1 ? [...origins][0]! : "";
  };
  return (expr) => originOf(expr, []);
}
