import type { Expr } from "sqlite3-parser";
import type { SqlValue } from "./constants.ts";
import type { Query } from "./query.ts";
import type { Reference } from "./references.ts";
import { EVERYTHING, FAR, intersection, type Span, union } from "./spans.ts";
import { addressOf, instantOf } from "./spelling.ts";
import { bare, type Comparison, comparisonsIn } from "./syntax.ts";

const DIMENSIONS = ["number", "packet", "section", "time"] as const;
type Dimension = (typeof DIMENSIONS)[number];

/**
 * Rows that include all those which pass a reference's conditions. SQLite still applies the conditions, so too many
 * rows cost only time: whatever is in doubt is left unsaid.
 */
export interface Wanted extends Partial<Record<Dimension, readonly Span[]>> {
  /** A packet has, at either end, one of each list. */
  readonly hosts?: readonly (readonly string[])[];
  readonly ports?: readonly (readonly number[])[];
}

/** What passes both. */
export function both(left: Wanted, right: Wanted): Wanted {
  const spans = DIMENSIONS.filter((name) => left[name] ?? right[name])
    .map((name) => [name, intersection(left[name] ?? EVERYTHING, right[name] ?? EVERYTHING)]);
  return {
    ...Object.fromEntries(spans),
    hosts: [...left.hosts ?? [], ...right.hosts ?? []],
    ports: [...left.ports ?? [], ...right.ports ?? []],
  };
}

function either(left: Wanted, right: Wanted): Wanted {
  const spans = DIMENSIONS.filter((name) => left[name] && right[name])
    .map((name) => [name, union([...left[name]!, ...right[name]!])]);
  const firsts = <Item>(a?: readonly Item[], b?: readonly Item[]): Item[][] => a && b ? [[...a, ...b]] : [];
  return {
    ...Object.fromEntries(spans),
    hosts: firsts(left.hosts?.[0], right.hosts?.[0]),
    ports: firsts(left.ports?.[0], right.ports?.[0]),
  };
}

/** The whole numbers at or just below a value, and at or just above it. */
function around(column: string, value: SqlValue): [bigint, bigint] | undefined {
  if (column === "time") {
    const ns = typeof value === "string" && value.length === 30 ? instantOf(value) : undefined;
    return ns === undefined ? undefined : [ns, ns];
  }
  // Only timestamp_ns has no affinity, and so does not turn text into a number.
  const isText = typeof value === "string" && column !== "timestamp_ns" && /^\d{1,18}$/.test(value);
  if (typeof value === "bigint" || isText) return [BigInt(value as bigint), BigInt(value as bigint)];
  if (typeof value !== "number" || !(Math.abs(value) < 1e30)) return undefined;
  return [BigInt(Math.floor(value)), BigInt(Math.ceil(value))];
}

function spanFor(operator: Comparison["operator"], [below, above]: [bigint, bigint]): Span {
  if (operator === "=") return { from: above, to: below };
  if (operator[0] === "<") return { from: -FAR, to: operator === "<" ? above - 1n : below };
  return { from: operator === ">" ? below + 1n : above, to: FAR };
}

function compared(column: string, operator: Comparison["operator"], given: (SqlValue | undefined)[]): Wanted {
  if (operator === "other" || given.includes(undefined)) return {};
  const values = given.filter((value) => value !== null) as SqlValue[];
  if (column === "source" || column === "destination") {
    const areAddresses = values.length > 0 && values.every((value) => addressOf(value) === value);
    return operator === "=" && areAddresses ? { hosts: [values as string[]] } : {};
  }
  const bounds = values.map((value) => around(column, value));
  if (bounds.includes(undefined)) return {};
  if (column.endsWith("_port")) {
    const ports = bounds.map((it) => Number(it![0])).filter((port) => port >= 0 && port <= 0xffff);
    return operator === "=" && ports.length > 0 ? { ports: [ports] } : {};
  }
  const dimension = DIMENSIONS.find((name) => name === (column === "timestamp_ns" ? "time" : column));
  return dimension ? { [dimension]: union(bounds.map((it) => spanFor(operator, it!))) } : {};
}

/** What the index can use of a reference's conditions. */
export function wantedBy({ constants }: Query, { conditions, columnOf }: Reference): Wanted {
  const wanted = (condition: Expr): Wanted => {
    const expr = bare(condition);
    if (expr.type === "BinaryExpr" && (expr.op === "And" || expr.op === "Or")) {
      return (expr.op === "And" ? both : either)(wanted(expr.left), wanted(expr.right));
    }
    if (expr.type === "InSelectExpr") {
      const column = expr.not ? undefined : columnOf(expr.lhs);
      // A subquery's column brings its own affinity, which could turn text into a time.
      const values = column && column !== "time" ? constants.valuesOf(expr.rhs) : undefined;
      return values ? compared(column!, "=", values) : {};
    }
    return comparisonsIn(expr).map(({ subject, operator, others }) => {
      const column = columnOf(subject);
      return column ? compared(column, operator, others.map((other) => constants.valueOf(other))) : {};
    }).reduce(both, {});
  };
  return conditions.map(wanted).reduce(both, {});
}
