import { CaptureError } from "@capseek/codec";
import { EventLoopYielder } from "@capseek/handlers";
import type { Database } from "@capseek/index";
import type { SynchronousReader } from "@capseek/reader";
import type { TableDefinition } from "./tables.ts";

/**
 * Deno frees nothing that a virtual table has handed to SQLite until SQLite returns a result row: about 130 bytes for
 * each row scanned. So a scan that goes on for long is abandoned, the columns that the query uses are copied to a
 * temporary table of the same name, and the query starts again. Node has no such limit, but there too
 * the copy ends a join that scans a table again for each row.
 */
const SCANNED_ROWS = 400_000;
const LEAKS = "Deno" in globalThis;
const RESCANS = 8;

/** A copied table has no hidden range columns, so a scan that uses them cannot start again on one, and has a limit. */
const SCANNED_ROWS_IN_RANGE = SCANNED_ROWS * 25;

const COPIED_AT_ONCE = 4000;

/** A scan has gone on for too long. Await `copyTable`, and start the query again. */
export class ScanTooLong extends Error {
  readonly copyTable: () => Promise<void>;

  constructor(copyTable: () => Promise<void>) {
    super("A scan has gone on for too long");
    this.copyTable = copyTable;
  }
}

/** Keeps the memory of one query's scans bounded. */
export class LongScans {
  readonly #database: Database;
  readonly #capture: SynchronousReader;
  readonly #query: string;
  readonly #eventLoop: EventLoopYielder;
  #scanned = 0;
  #scans = { blocks: 0, packets: 0 };

  constructor(
    database: Database,
    { capture, query, signal }: { capture: SynchronousReader; query: string; signal?: AbortSignal },
  ) {
    this.#database = database;
    this.#capture = capture;
    this.#query = query;
    this.#eventLoop = new EventLoopYielder(signal);
  }

  /** Call when the query starts, or starts again. */
  start(): void {
    this.#scanned = 0;
    this.#scans = { blocks: 0, packets: 0 };
  }

  /** Call when SQLite has returned a row. */
  reset(): void {
    this.#scanned = 0;
  }

  /** The table `blocks` or `packets`, watched. */
  watch(name: "blocks" | "packets", table: TableDefinition): TableDefinition {
    const ranged = new RegExp(`\\b(${table.parameters.join("|")})\\b|\\b${name}\\W?\\s*\\(`, "i").test(this.#query);
    const begin = (): void => {
      if ((this.#scans[name] += 1) > RESCANS && !ranged) throw new ScanTooLong(() => this.#copy(name, table));
    };
    const count = (): void => {
      if (!LEAKS || ++this.#scanned <= (ranged ? SCANNED_ROWS_IN_RANGE : SCANNED_ROWS)) return;
      if (!ranged) throw new ScanTooLong(() => this.#copy(name, table));
      const message = `Cannot scan more than ${SCANNED_ROWS_IN_RANGE} rows of a range for one result row under Deno: ` +
        "use a smaller range, or an ordinary condition in its place";
      throw new CaptureError("TOO_LARGE", message);
    };
    return {
      ...table,
      *rows(...parameters) {
        begin();
        for (const row of table.rows(...parameters)) yield (count(), row);
      },
    };
  }

  async #rows(table: TableDefinition, parameters: unknown[]): Promise<unknown[][]> {
    for (;;) {
      try {
        return [...table.rows(...parameters)];
      } catch (error) {
        await this.#capture.recover(error, true);
      }
    }
  }

  async #copy(name: "blocks" | "packets", table: TableDefinition): Promise<void> {
    const database = this.#database;
    const counts = this.#capture.counts();
    database.exec(`PRAGMA query_only = OFF; CREATE TABLE ${name} (${table.columns.map((column) => `"${column}"`)})`);
    const insert = database.prepare(`INSERT INTO ${name} VALUES (${table.columns.map(() => "?")})`);
    const total = name === "packets" ? counts.packetCount : counts.blockCount;
    for (let from = 1; from <= total; from += COPIED_AT_ONCE) {
      const range = [from, Math.min(total, from + COPIED_AT_ONCE - 1)];
      const rows = await this.#rows(table, name === "packets" ? range : [...Array(4), ...range]);
      database.transaction(() => rows.forEach((row) => insert.run(row)))();
      await this.#eventLoop.yieldIfDue();
    }
    database.exec("PRAGMA query_only = ON");
    this.#capture.reportEnd();
  }
}
