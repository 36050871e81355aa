import type { Sink } from "@capseek/handlers/sink";
import { type Column, ColumnChunk, type Value } from "./column_chunk.ts";
import { Footer } from "./footer.ts";
import type { Bytes, Library } from "./values.ts";

export type { Column, Value };

/** A row group is held in memory, and is what an engine can skip. Much distinct text ends one early. */
const GROUP_ROWS = 131_072;
const GROUP_TEXT_BYTES = 6 * 2 ** 20;

/** "PAR1", with which a file begins and ends. */
const MAGIC = 0x31524150;

/** Writes rows to a sink as Parquet, a row group at a time. */
export class ParquetFile {
  rowCount = 0;
  readonly #library: Library;
  readonly #sink: Sink;
  readonly #bytes: Bytes;
  readonly #chunks: readonly ColumnChunk[];
  readonly #texts: readonly ColumnChunk[];
  readonly #footer: Footer;
  #heldRows = 0;

  private constructor(library: Library, sink: Sink, columns: readonly Column[]) {
    this.#library = library;
    this.#sink = sink;
    this.#chunks = columns.map((column) => new ColumnChunk(column));
    this.#texts = this.#chunks.filter((_, at) => columns[at]!.type === "text");
    this.#footer = new Footer(library, this.#chunks.map(({ element }) => element));
    this.#bytes = new library.ByteWriter();
    this.#bytes.appendUint32(MAGIC);
  }

  static async open(sink: Sink, columns: readonly Column[]): Promise<ParquetFile> {
    return new ParquetFile(await import("./library.ts"), sink, columns);
  }

  /** Gives the row that is being made its value in a column. Each column needs exactly one. */
  set(column: number, value: Value): void {
    this.#chunks[column]!.add(value);
  }

  /** Ends a row. If it returns true, `flush` must come before the next. */
  endRow(): boolean {
    this.rowCount++;
    let textBytes = 0;
    for (const { values } of this.#texts) textBytes += values.extraBytes;
    return ++this.#heldRows === GROUP_ROWS || textBytes >= GROUP_TEXT_BYTES;
  }

  /** Writes the rows that are held as one row group. */
  async flush(): Promise<void> {
    if (this.#heldRows === 0) return;
    const columns = this.#chunks.map((chunk) => chunk.write(this.#library, this.#bytes));
    const size = columns.reduce((sum, { meta_data }) => sum + meta_data!.total_uncompressed_size, 0n);
    this.#footer.add({ columns, num_rows: BigInt(this.#heldRows), total_byte_size: size });
    this.#heldRows = 0;
    await this.#drain();
  }

  /** Writes the rest, and the footer with these notes. The sink is left open. */
  async finish(notes?: Readonly<Record<string, string>>): Promise<void> {
    await this.flush();
    this.#footer.write(this.#bytes, this.rowCount, notes);
    this.#bytes.appendUint32(MAGIC);
    await this.#drain();
  }

  async #drain(): Promise<void> {
    const bytes = this.#bytes;
    await this.#sink.write(bytes.getBytes(), bytes.offset - bytes.index);
    bytes.index = 0;
  }
}
