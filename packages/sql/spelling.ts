import { formatAddress, formatTime, parseAddress, parseTime } from "@capseek/codec";
import { protocolName } from "@capseek/dissect";
import { PACKET_COLUMNS } from "@capseek/schema/packet_columns";
import { columnsOf, type ColumnType } from "@capseek/tables";
import { sqlTime } from "./scratch_database.ts";
import type { SqlValue } from "./constants.ts";
import { originFinder } from "./origins.ts";
import type { Query } from "./query.ts";
import { type Comparison, comparisonsIn } from "./syntax.ts";

/** A count since 1970 between these is a recent time in seconds, milliseconds or microseconds. */
const [LEAST_IN_SECONDS, LEAST_IN_NS] = [1e8, 1e17];

/** A value as a column has it, and what the user should know if the comparison cannot mean what it seems to. */
interface Spelling {
  readonly value: SqlValue;
  readonly caveat?: string;
}

/** A time in the form of the column `time`, or the start of one, or RFC 3339. Without a zone it is UTC, like the column. */
export function instantOf(text: string): bigint | undefined {
  const start = /^\d{4}(-\d\d(-\d\d[T ]\d\d)?)?$/.test(text) ? text + "0000-01-01T00:00".slice(text.length) : text;
  return parseTime(`${start}Z`) ?? parseTime(start);
}

/** An address as the tables have it; `undefined` if the text is none. */
export function addressOf(text: SqlValue | undefined): string | undefined {
  try {
    return typeof text === "string" ? formatAddress(parseAddress(text, text.includes(":") ? 16 : 4)) : undefined;
  } catch {
    return undefined;
  }
}

/** Warns if a number that must be nanoseconds is far too small for this capture. */
export async function checkUnit({ reader, summary }: Query, column: string, value: SqlValue): Promise<void> {
  if (typeof value !== "bigint" && typeof value !== "number") return;
  if (value < LEAST_IN_SECONDS || value >= LEAST_IN_NS) return;
  const { earliestNs, latestNs } = await summary();
  if (latestNs === null || latestNs < LEAST_IN_NS) return;
  const [unit, factor] = value < 1e11 ? ["seconds", 1e9] : value < 1e14 ? ["milliseconds", 1e6] : ["microseconds", 1e3];
  const message =
    `${column} counts nanoseconds, so ${value} is ${formatTime(BigInt(Math.floor(Number(value))))}, while ` +
    `the capture runs from ${formatTime(earliestNs)} to ${
      formatTime(latestNs)
    }; for ${unit}, write ${value} * ${factor}`;
  reader.context.warn({ code: "TIME_WINDOW", message });
}

function asTime(value: SqlValue, operator: Comparison["operator"]): Spelling {
  const ns = typeof value === "string" ? instantOf(value) : undefined;
  if (ns === undefined) {
    return { value, caveat: "it is text such as '2024-03-05 14:03:00', and timestamp_ns is a number" };
  }
  const isRough = operator === "=" && !/:\d\d[.,]\d/.test(value as string);
  return { value: formatTime(ns), caveat: isRough ? "that is one nanosecond; for a period, use >= and <" : undefined };
}

function asNanoseconds(value: SqlValue): Spelling {
  if (typeof value !== "string") return { value };
  const ns = /^-?\d+$/.test(value) ? BigInt(value) : instantOf(value);
  return ns === undefined ? { value, caveat: "it counts nanoseconds since 1970" } : { value: sqlTime(ns) };
}

function asProtocol(value: SqlValue, operator: Comparison["operator"]): Spelling {
  if (operator !== "=" && operator !== "other") return { value };
  if (/^\d+$/.test(String(value))) return { value: protocolName(Number(value)) };
  const known = Array.from({ length: 256 }, (_, at) => protocolName(at)).filter((name) => !/^\d/.test(name));
  if (known.some((name) => name.toLowerCase() === String(value).toLowerCase())) return { value };
  return { value, caveat: `it is the protocol above IP, one of ${known.join(", ")} or a number, and NULL without IP` };
}

function asAddress(value: SqlValue, operator: Comparison["operator"]): Spelling {
  if (operator !== "=" && operator !== "other") return { value };
  const address = addressOf(value);
  return address ? { value: address } : { value, caveat: "it is one IP address; for a network, use LIKE '10.0.%'" };
}

function asPort(value: SqlValue): Spelling {
  return { value, caveat: typeof value === "string" && Number.isNaN(Number(value)) ? "it is a number" : undefined };
}

const SPELLERS: Partial<Record<ColumnType, typeof asTime>> = {
  time: asNanoseconds,
  protocol: asProtocol,
  address: asAddress,
  port: asPort,
};

/** By a column's name, how the values that it is compared with are spelled. */
function spellersFor({ tables, deep }: Query): Map<string, typeof asTime | undefined> {
  const columns = [...PACKET_COLUMNS, ...tables.flatMap((table) => columnsOf(table.columns))];
  const spellers = new Map(columns.map(({ name, type }) => [name, SPELLERS[type]]));
  // With `deep`, a packet without IP has the name of its last layer as its protocol, which may be any.
  if (deep) spellers.set("protocol", (value, operator) => ({ value: asProtocol(value, operator).value }));
  return spellers.set("time", asTime).set("earliest_ns", asNanoseconds).set("latest_ns", asNanoseconds);
}

/** A time that varies from row to row, in the form of the column. It is SQL, since Deno leaks for each call into a function. */
function asTimeInSql(value: string): string {
  const typed = `rtrim(replace(${value}, ' ', 'T'), 'Z')`;
  return `CASE WHEN ${value} NOT GLOB '[0-9][0-9][0-9][0-9]-[0-9][0-9]-*' OR length(${value}) = 30 THEN ${value}
    WHEN ${value} GLOB '*:*[+-]*' THEN strftime('%Y-%m-%dT%H:%M:%f000000Z', ${value})
    ELSE ${typed} || substr('0000-01-01T00:00:00.000000000Z', length(${typed}) + 1) END`;
}

/** SQLite compares text as it is spelled. So each value is put in the form of its column, or else warned of. */
export async function respell(query: Query): Promise<void> {
  const { syntax, constants, reader } = query;
  const columnOf = originFinder(query), spellers = spellersFor(query);
  const nodes = syntax.nodesIn(syntax.root);
  let joinsByAddress = false;
  for (const node of nodes) {
    if (node.type === "LikeExpr" && columnOf(node.lhs) === "time") {
      const pattern = constants.valueOf(node.rhs);
      if (typeof pattern === "string" && pattern.includes(" ") && !node.escape) {
        // Only after a whole date is a space certain to stand for the T.
        if (/^\d{4}-\d\d-\d\d /.test(pattern)) constants.set(node.rhs, pattern.replace(" ", "T"));
        else {
          const message =
            `The query matches time with '${pattern}', but a time has no space: 2024-03-05T14:03:00.000000000Z`;
          reader.context.warn({ code: "TIME_WINDOW", message });
        }
      }
    }
    if (node.type === "InSelectExpr") joinsByAddress ||= spellers.get(columnOf(node.lhs)) === asAddress;
    for (const { subject, operator, others } of comparisonsIn(node)) {
      const column = columnOf(subject);
      const spell = spellers.get(column);
      for (const other of spell ? others : []) {
        const given = constants.valueOf(other);
        if (given === undefined && column === "time" && columnOf(other) !== "time") syntax.wrap(other, asTimeInSql);
        joinsByAddress ||= given === undefined && spell === asAddress;
        if (given === undefined || given === null) continue;
        const { value, caveat } = spell!(given, operator);
        if (value !== given) constants.set(other, value);
        if (spell === asNanoseconds) await checkUnit(query, column, value);
        if (!caveat) continue;
        const code = column === "time" || spell === asNanoseconds ? "TIME_WINDOW" : "FILTER_NOT_APPLICABLE";
        const shown = typeof given === "string" ? `'${given}'` : given;
        reader.context.warn({ code, message: `The query compares ${column} with ${shown}, but ${caveat}` });
      }
    }
  }
  // A list of addresses that the query makes up, and joins to the packets, must be spelled as theirs are.
  for (const node of joinsByAddress ? nodes : []) {
    const listed = node.type === "ValuesRow" ? node.values : node.type === "ExprResultColumn" ? [node.expr] : [];
    for (const item of listed.filter(({ type }) => type === "StringLiteral" || type === "VariableExpr")) {
      const address = addressOf(constants.valueOf(item));
      if (address && address !== constants.valueOf(item)) constants.set(item, address);
    }
  }
}
