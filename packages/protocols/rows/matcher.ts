import { allOf, type Reader, selectsBeyond } from "@capseek/reader";
import type { TableQuery } from "@capseek/tables";
import { Domains } from "../domains.ts";
import type { HashName } from "../files/content.ts";
import { Indicators } from "../indicators/indicators.ts";
import { namesIn } from "./message_row.ts";
import { REQUEST_ROW, RequestText } from "./request_rows.ts";
import type { Row } from "./row.ts";
import { countsLast } from "./source.ts";
import type { SegmentTests } from "./wanted.ts";

/** The names and indicators of a selection, which a request or a file must have itself. */
export class RowMatcher {
  /** The selection without them. With `whole` or `resolved` they stay in it, and select conversations. */
  readonly rest: TableQuery;
  readonly indicators: readonly Indicators[];
  /** The hashes that they name files by. */
  readonly hashes: readonly HashName[];
  readonly #domains: readonly Domains[];

  constructor(query: TableQuery, { context }: Reader) {
    const { name, indicator, communitySeed } = query.whole || query.resolved ? {} as TableQuery : query;
    // The last so many packets are of those that match.
    this.rest = (name ?? indicator) === undefined || countsLast(query)
      ? query
      : { ...query, name: undefined, indicator: undefined };
    this.#domains = allOf<string | readonly string[]>(name).map((list) => new Domains(list, context.warn));
    this.indicators = allOf<string | readonly string[]>(indicator).map((list) => new Indicators(list, communitySeed));
    this.hashes = [...new Set(this.indicators.flatMap(({ hashNames }) => hashNames))];
  }

  /** Whether any file may match, for all that the heads of HTTP say. */
  get needsEveryFile(): boolean {
    return this.#domains.length === 0 && this.indicators.every(hasHashes);
  }

  /** `hasFile` says whether a list of indicators has a hash of the row's file. */
  has(row: Row, hasFile: (row: Row, list: Indicators) => boolean): boolean {
    if (this.#domains.length + this.indicators.length === 0) return true;
    // The aliases in a reply of DNS are names of its request too.
    const names = [...row.lines(RequestText.NAME), ...row.kind === REQUEST_ROW ? row.lines(RequestText.ANSWERS) : []];
    const hasOwn = (list: Indicators): boolean => {
      list.noteNear(list.nearRequest(row));
      return list.ofFlow(row.key).length + list.ofRequest(row).length > 0 ||
        list.ofNamedHost(row.text(RequestText.NAME), row).length > 0 ||
        names.some((name) => list.ofName(name).length > 0);
    };
    return this.#domains.every((domains) => names.some((name) => domains.has(name))) &&
      this.indicators.every((list) => hasOwn(list) || hasFile(row, list));
  }

  /** Whether a message has the names. */
  hasMessage(row: Row): boolean {
    const names = namesIn(row);
    return this.#domains.every((domains) => names.some((name) => domains.has(name)));
  }

  /** Whether it selects by names and by nothing else. */
  get hasOnlyNames(): boolean {
    return this.#domains.length > 0 && this.indicators.length === 0 && !selectsBeyond(this.rest);
  }

  /** False only if no row of a stored segment passes `has`. */
  mayBeIn(segment: SegmentTests, mayHaveFile: (list: Indicators) => boolean): boolean {
    return this.#domains.every((domains) => domains.mayBeIn(segment)) &&
      this.indicators.every((list) => mayHaveFile(list) || list.mayHaveFlowIn(segment) || list.mayHaveTextIn(segment));
  }
}

export function hasHashes({ hashNames }: Indicators): boolean {
  return hashNames.length > 0;
}
