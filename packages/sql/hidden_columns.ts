import type { Expr } from "sqlite3-parser";
import { invalid, parseTime } from "@capseek/codec";
import { sqlTime } from "./scratch_database.ts";
import type { SqlValue } from "./constants.ts";
import type { Query } from "./query.ts";
import type { LongTable, Reference } from "./references.ts";
import { checkUnit, instantOf } from "./spelling.ts";
import { comparisonsIn, endOf, quoted } from "./syntax.ts";

type Hidden = "from_packet" | "to_packet" | "since" | "until" | "from_block" | "to_block";

/** Each table's hidden columns, in the order of its arguments. */
export const HIDDEN_COLUMNS: Record<LongTable, Hidden[]> = {
  packets: ["from_packet", "to_packet", "since", "until"],
  blocks: ["from_packet", "to_packet", "since", "until", "from_block", "to_block"],
};

/** The hidden columns that are set to constants. One that is `null` leaves no rows. */
export type HiddenRange = Partial<Record<Hidden, bigint | null>>;

function boundOf(column: string, value: SqlValue): bigint | null {
  if (value === null || typeof value === "bigint") return value;
  if (Number.isInteger(value) || (typeof value === "string" && /^-?\d+$/.test(value))) return BigInt(value as string);
  if (column !== "since" && column !== "until") {
    throw invalid(`Cannot use ${String(value)} as a packet or block number in SQL: expected an integer`);
  }
  const ns = typeof value === "string" ? parseTime(value) : undefined;
  if (ns !== undefined) return ns;
  throw invalid(`Cannot use ${String(value)} as a time in SQL: expected integer nanoseconds, or RFC 3339 text`);
}

/** The error for a hidden column that is used as if each row had a value for it. */
export function misusedRange(): Error {
  return invalid(
    'Cannot run the query: from_packet, to_packet, since, until, from_block and to_block take only "=" and AND; ' +
      "compare number, time or timestamp_ns instead, or join several ranges with UNION ALL",
  );
}

/** Takes a reference's hidden columns out of the query. One that differs from row to row becomes an ordinary condition. */
export class HiddenColumns {
  readonly range: HiddenRange = {};
  /** Whether a row of another table gives a time, so that the packets need an index by time. */
  joinsByTime = false;
  /** Conditions that the arguments after the table's name stand for. */
  readonly #fromArguments: (() => string)[] = [];
  readonly #query: Query;
  readonly #reference: Reference;
  readonly #timesTable: () => string;
  readonly #seen = new Set<Hidden>();

  /** `timesTable` names a table of every packet's number and time, which only `blocks` may need. */
  constructor(query: Query, reference: Reference, timesTable: () => string) {
    this.#query = query;
    this.#reference = reference;
    this.#timesTable = timesTable;
  }

  /** Whether the reference has any. */
  get areUsed(): boolean {
    return this.#seen.size > 0;
  }

  /** Rewrites them, and puts `table` in the reference's place. */
  async rewrite(table: string): Promise<void> {
    const { syntax } = this.#query;
    const { node, terms, columnOf, alias, join } = this.#reference;
    const hidden = HIDDEN_COLUMNS[this.#reference.table];
    const given = node.type === "TableCallSelectTable" ? node.args ?? [] : [];
    for (const [at, argument] of given.entries()) {
      const condition = await this.#take(hidden[at]!, argument);
      if (condition) this.#fromArguments.push(condition);
    }
    for (const term of terms) {
      for (const { subject, operator, others } of comparisonsIn(term)) {
        const column = hidden.find((name) => name === columnOf(subject));
        if (!column) continue;
        if (operator !== "=" || others.length !== 1) throw misusedRange();
        // What is left of a constant range must still drop the rows that an outer join makes up.
        const condition = await this.#take(column, others[0]!) ?? (() => `${quoted(alias)}.number IS NOT NULL`);
        syntax.replace(term.span, () => `(${condition()})`);
      }
    }

    const conditions = (): string => this.#fromArguments.map((condition) => condition()).join(" AND ");
    const { offset } = node.tblName.span;
    const named = endOf(given.at(-1) ?? node.tblName);
    const end = node.type === "TableCallSelectTable" ? syntax.afterParenthesis(named) : named;
    const relation = (): string =>
      this.#fromArguments.length > 0 && !join
        ? `(SELECT * FROM ${table} AS ${quoted(alias)} WHERE ${conditions()})`
        : table;
    const needsOn = join && this.#fromArguments.length > 0;
    const on = join?.constraint;
    if (needsOn && on?.type === "UsingJoinConstraint") throw misusedRange();
    const newOn = (): string => needsOn && !on ? ` ON ${conditions()}` : "";
    syntax.replace(
      { offset, length: (node.alias ? endOf(node.alias.name) : end) - offset },
      () => `${relation()} AS ${quoted(alias)}${newOn()}`,
    );
    if (needsOn && on?.type === "OnJoinConstraint") {
      syntax.replace(on.span, () => `ON ${conditions()} AND (${syntax.render(on.expr)})`);
    }
  }

  /** Notes a constant, or returns the condition for a value that varies. */
  async #take(column: Hidden, expr: Expr): Promise<(() => string) | undefined> {
    const { constants, syntax, database, summary } = this.#query;
    if (this.#seen.has(column)) throw misusedRange();
    this.#seen.add(column);
    const isTime = column === "since" || column === "until";
    const value = constants.valueOf(expr);
    if (value !== undefined) {
      this.range[column] = boundOf(column, value);
      if (isTime && typeof value === "string" && !/^-?\d+$/.test(value) && instantOf(value) !== this.range[column]) {
        const message = `${column} takes '${value}' as local time, while the column time is UTC; add Z for UTC`;
        this.#query.reader.context.warn({ code: "TIME_WINDOW", message });
      }
      return void (isTime && await checkUnit(this.#query, column, this.range[column]));
    }

    const ofBlocks = column.endsWith("_block");
    const count = BigInt((await summary())[ofBlocks ? "blockCount" : "packetCount"]);
    database.function(`capseek_${column}`, { deterministic: true, safeIntegers: true }, (given: SqlValue) => {
      const bound = boundOf(column, given);
      return sqlTime(!isTime && bound !== null && bound < 0n ? count + 1n + bound : bound);
    });
    const operator = column === "until" ? "<" : column.startsWith("to_") ? "<=" : ">=";
    const test = (): string => `${operator} capseek_${column}(${syntax.render(expr)})`;
    const { table, alias } = this.#reference;
    const number = `${quoted(alias)}.${table === "blocks" && !ofBlocks ? "packet" : "number"}`;
    if (!isTime) return () => `${number} ${test()}`;
    if (table === "packets") {
      this.joinsByTime = true;
      return () => `${quoted(alias)}.timestamp_ns ${test()}`;
    }
    const times = this.#timesTable();
    return () =>
      `EXISTS (SELECT 1 FROM (SELECT number AS "n.", timestamp_ns AS "t." FROM ${times}) WHERE "n." = ${number} AND "t." ${test()})`;
  }
}
