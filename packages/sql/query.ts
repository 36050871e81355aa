import type { Database } from "@capseek/index";
import type { Reader, Totals } from "@capseek/reader";
import type { Constants } from "./constants.ts";
import type { Names } from "./references.ts";
import type { Syntax } from "./syntax.ts";

/** One query on one capture, while it is planned. */
export interface Query {
  readonly database: Database;
  readonly reader: Reader;
  readonly signal: AbortSignal | undefined;
  /** Whether `packets` lacks the columns `application` and `name`, because the query means something else by those. */
  readonly hidesNames: boolean;
  readonly syntax: Syntax;
  readonly names: Names;
  readonly constants: Constants;
  /** The capture's totals up to any damage. They are read once, and only if needed. */
  summary(): Promise<Totals>;
  /** Whether every time fits 64 bits. The others are text in SQL, which does not sort as the index does. */
  timesFit(): Promise<boolean>;
}
