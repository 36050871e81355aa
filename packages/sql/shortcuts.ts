import type { AstNode, Select, SelectFrom } from "sqlite3-parser";
import { formatTime } from "@capseek/codec";
import { sqlTime } from "./scratch_database.ts";
import type { Summary } from "@capseek/reader";
import type { SqlValue } from "./constants.ts";
import type { Wanted } from "./pushdown.ts";
import type { Query } from "./query.ts";
import { isJoin, Join, type Reference } from "./references.ts";
import { FAR } from "./spans.ts";
import { columnNamed, endOf } from "./syntax.ts";

/** Which of a query's rows are given. */
export interface Window {
  readonly skipped: number;
  readonly count: number;
}

/** A SELECT's only part, if that makes each of its rows from one row that it reads. */
function rowByRow({ syntax, constants }: Query, select: Select): SelectFrom | undefined {
  const core = select.select;
  if (select.compounds?.length || core.type !== "SelectFrom" || core.distinctness === "Distinct") return undefined;
  // An aggregate in a subquery may belong to this SELECT.
  const gathers = [...core.columns, ...select.orderBy ?? []].flatMap((part) => syntax.nodesIn(part))
    .some((node) => constants.isAggregate(node));
  return gathers || core.groupBy || core.having ? undefined : core;
}

/** 1 if a SELECT is in the order of the reference's numbers or in none, -1 for the reverse, and 0 for another order. */
function directionOf({ names }: Query, { orderBy }: Select, reference: Reference): number {
  const [first] = orderBy ?? [];
  if (!first) return 1;
  if (reference.columnOf(first.expr) !== "number" || names.ownColumns.has("number")) return 0;
  return first.order === "Desc" ? -1 : 1;
}

function windowOf({ constants }: Query, { limit }: Select): Window | undefined {
  const count = limit ? constants.valueOf(limit.expr) : -1n;
  const skipped = limit?.offset ? constants.valueOf(limit.offset) : 0n;
  if (typeof count !== "bigint" || typeof skipped !== "bigint") return undefined;
  return { skipped: Math.max(0, Number(skipped)), count: count < 0n ? Infinity : Number(count) };
}

/** The SELECT that reads all of a reference and nothing else. */
function plainSelect({ syntax }: Query, { core }: Reference): Select | undefined {
  if (!core || core.whereClause || core.from!.joins?.length || core.groupBy || core.having) return undefined;
  return syntax.nodesIn(syntax.root).find((node): node is Select => node.type === "Select" && node.select === core);
}

/** The first or the last rows, for a SELECT that has a LIMIT and no condition. */
export async function limitedRows(query: Query, reference: Reference): Promise<Wanted> {
  const select = plainSelect(query, reference);
  const direction = select?.limit && rowByRow(query, select) ? directionOf(query, select, reference) : 0;
  const window = direction === 0 ? undefined : windowOf(query, select!);
  if (!window || window.count === Infinity) return {};
  const length = BigInt(window.skipped) + BigInt(window.count);
  if (direction > 0) return { number: [{ from: 1n, to: length }] };
  const count = (await query.summary())[reference.table === "packets" ? "packetCount" : "blockCount"];
  return { number: [{ from: BigInt(count) + 1n - length, to: FAR }] };
}

/** How the summary gives the value of a call over a whole table. */
function totalFor(node: AstNode, { table, columnOf }: Reference): ((summary: Summary) => SqlValue) | undefined {
  if ((node.type !== "FunctionCallExpr" && node.type !== "FunctionCallStarExpr") || node.filterOver) return undefined;
  const count = (summary: Summary): bigint => BigInt(table === "packets" ? summary.packetCount : summary.blockCount);
  const given = node.type === "FunctionCallExpr" ? node.args ?? [] : [];
  const call = `${node.name.name.toLowerCase()}(${given.map((it) => columnOf(it) ?? "?")})`;
  const timeText = (ns: bigint | null): string | null => ns === null ? null : formatTime(ns);
  return new Map<string, (summary: Summary) => SqlValue>([
    ["count()", count],
    ["count(number)", count],
    ["min(number)", (it) => count(it) > 0n ? 1n : null],
    ["max(number)", (it) => count(it) || null],
    ["min(timestamp_ns)", (it) => sqlTime(it.earliestNs)],
    ["max(timestamp_ns)", (it) => sqlTime(it.latestNs)],
    ["min(time)", (it) => timeText(it.earliestNs)],
    ["max(time)", (it) => timeText(it.latestNs)],
  ]).get(call);
}

/** Answers a SELECT of counts and extremes from the summary, if it can. Its table may then stay empty. */
export async function answerFromSummary(query: Query, reference: Reference): Promise<boolean> {
  const { syntax, constants, reader, signal } = query;
  const select = plainSelect(query, reference);
  if (!select || select.orderBy || reference.core!.windowClause) return false;
  const isTotal = (node: AstNode): boolean => totalFor(node, reference) !== undefined;
  const nodes = reference.core!.columns.flatMap((column) => syntax.nodesIn(column, isTotal));
  const functionNames = new Set(
    nodes.flatMap((node) => node.type === "FunctionCallExpr" ? [node.name as AstNode] : []),
  );
  const needsRows = (node: AstNode): boolean =>
    node.type === "Select" || node.type.includes("Star") || constants.isAggregate(node) ||
    (columnNamed(node) !== undefined && !functionNames.has(node));
  const totals = nodes.filter(isTotal);
  if (totals.length === 0 || nodes.some((node) => !isTotal(node) && needsRows(node))) return false;
  if (!await query.timesFit()) return false;
  const summary = await reader.summarize({ maxListed: 0, signal });
  for (const node of totals) {
    const value = constants.bind(totalFor(node, reference)!(summary));
    const { offset } = node.span;
    // The call on the empty table keeps the SELECT an aggregate, which gives one row.
    syntax.replace({ offset, length: endOf(node) - offset }, () => `coalesce(${value}, max(NULL))`);
  }
  return true;
}

/**
 * If the query can be run on one batch of a reference's rows after another, takes its LIMIT out and returns that. Its
 * first rows then come at once, and it needs no room on disk.
 */
export function takeWindow(query: Query, reference: Reference): Window | undefined {
  const { syntax, names, constants } = query;
  const { root } = syntax;
  const hasSubquery = syntax.nodesIn(root).some(({ type }) => /^(Exists|InSelect|InTable|Subquery)Expr$/.test(type));
  const leadsToReference = (select: Select): boolean => {
    const { select: first, joins = [] } = rowByRow(query, select)?.from ?? {};
    if (!first || !joins.every((join) => names.isShortTable(join.table) && !isJoin(join, Join.RIGHT))) return false;
    if (select !== root && select.limit) return false;
    if (first === reference.node) return select === root ? directionOf(query, select, reference) > 0 : !select.orderBy;
    const inner = first.type === "SelectSelectTable" ? first.select : names.commonTables.get(first)?.select;
    return !select.orderBy && inner !== undefined && leadsToReference(inner);
  };
  const window = !hasSubquery && leadsToReference(root) ? windowOf(query, root) : undefined;
  if (window && root.limit) constants.set(root.limit.expr, -1n);
  if (window && root.limit?.offset) constants.set(root.limit.offset, 0n);
  return window;
}
