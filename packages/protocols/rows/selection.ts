import { type Reader, type Seekable, seekableIf, selectsBeyond } from "@capseek/reader";
import type { Records, RecordSink, TableQuery } from "@capseek/tables";
import { PARTIAL, type Row } from "./row.ts";
import { countsLast, type RowSource, suitsStoredRows, type Takes } from "./source.ts";
import type { Unseen } from "./unseen.ts";
import type { Wanted } from "./wanted.ts";

const PARTIAL_WARNING =
  "Some conversations began in files that have been deleted or are not among the inputs. What the index knew of " +
  "them is kept: in JSON such a row has isPartial, and the number of the first packet that is left";

const LAST_HINT = "--last counts packets, and --reverse with --count gives the last rows";

/** The rows of a selection. They come from the stored tables if those can tell, and otherwise from the packets. */
export class RowSelection implements AsyncDisposable {
  /** It can seek if there is a condition, or if the capture is to be read twice. */
  readonly reader: Reader;
  readonly isStored: boolean;
  readonly #seekable: Seekable;
  readonly #source: RowSource;
  readonly #countsLast: boolean;
  #hasRow = false;
  #hasPartial = false;

  private constructor(seekable: Seekable, source: RowSource, isStored: boolean, query: TableQuery) {
    this.#countsLast = countsLast(query);
    this.reader = seekable.reader;
    this.isStored = isStored;
    this.#seekable = seekable;
    this.#source = source;
  }

  static async open(given: Reader, query: TableQuery, takes: Takes, readsTwice = false): Promise<RowSelection> {
    const seekable = await seekableIf(readsTwice || selectsBeyond(query), given, query.signal);
    try {
      const parts = suitsStoredRows(query) && await given.parts({ signal: query.signal });
      const stored = parts &&
        await (await import("../stored/stored_selection.ts")).StoredSelection.open(given, parts, query, takes);
      const source = stored ||
        await (await import("./scanned_rows.ts")).ScannedRows.open(seekable.reader, query, takes);
      return new RowSelection(seekable, source, source === stored, query);
    } catch (error) {
      await seekable.close();
      throw error;
    }
  }

  /** Gives the listeners their rows, and the user the warnings about those. */
  async read(wanted: Wanted): Promise<Unseen> {
    const unseen = await this.#source.read(wanted);
    if (wanted.request ?? wanted.file) unseen.warnings().forEach(this.reader.context.warn);
    return unseen;
  }

  /** Call for a row that goes into the answer. */
  use(row: Row): void {
    this.#hasRow = true;
    if (this.#hasPartial || row.get(PARTIAL) === 0) return;
    this.#hasPartial = true;
    this.reader.context.warn({ code: "STORED_TABLES", message: PARTIAL_WARNING });
  }

  /** Makes a row one of a table's, by way of a record of that table. */
  list(row: Row, sink: RecordSink, record: Records): void {
    this.use(row);
    row.addTo(sink, record);
  }

  /** Tells a user what may hide a row. */
  explainNone(lead: string, hints: readonly string[]): void {
    const all = this.#countsLast && !this.#hasRow ? [...hints, LAST_HINT] : hints;
    if (this.#source.isEmpty || all.length === 0) return;
    this.reader.context.warn({ code: "NOT_EXAMINED", message: `${lead}. ${all.join(". ")}` });
  }

  async [Symbol.asyncDispose](): Promise<void> {
    this.#source.close?.();
    await this.#seekable.close();
  }
}
