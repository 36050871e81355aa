import { allOf, type Reader } from "@capseek/reader";
import type { TableQuery } from "@capseek/tables";
import { Domains } from "../domains.ts";
import type { FileFacts, HashName } from "../files/content.ts";
import { Indicators } from "../indicators/indicators.ts";
import type { Request } from "./transaction.ts";

/** What a request, or the request of a file, is matched by. */
export interface Matched extends Partial<Pick<Request, "name" | "target" | "ja4">> {
  /** With the client as its source. */
  readonly key: Int32Array;
  /** The aliases in a reply of DNS. */
  readonly answers?: readonly string[];
}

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
    this.rest = (name ?? indicator) === undefined ? query : { ...query, name: undefined, indicator: undefined };
    this.#domains = allOf<string | readonly string[]>(name).map((list) => new Domains(list, context.warn));
    this.indicators = allOf<string | readonly string[]>(indicator).map((list) => new Indicators(list, communitySeed));
    this.hashes = [...new Set(this.indicators.flatMap(({ hashNames }) => hashNames))];
  }

  get hasConditions(): boolean {
    return this.#domains.length + this.indicators.length > 0;
  }

  /** `hasFile` says whether a list of indicators has a hash of the row's file. */
  has(row: Matched, hasFile: (list: Indicators) => boolean): boolean {
    const names = row.name === undefined ? row.answers ?? [] : [row.name, ...row.answers ?? []];
    const hasOwn = (list: Indicators): boolean =>
      list.ofFlow(row.key).length + list.ofRequest(row).length > 0 ||
      names.some((name) => list.ofName(name).length > 0);
    return this.#domains.every((domains) => names.some((name) => domains.has(name))) &&
      this.indicators.every((list) => hasOwn(list) || hasFile(list));
  }

  hasFile(row: Matched, { hashes }: FileFacts): boolean {
    return this.has(row, (list) => list.ofFile(hashes).length > 0);
  }
}
