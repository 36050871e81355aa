import { type Column, ColumnChunk, type Metadata, type Value } from "./column_chunk.ts";
import type { Bytes, Library } from "./values.ts";

/** A row group is held in memory, and is what an engine can skip. */
export const MOST_GROUP_ROWS = 131_072;

/** Much distinct text ends a row group early. */
const GROUP_TEXT_BYTES = 6 * 2 ** 20;

/** A row group that can be put anywhere in a file: the offsets in its metadata count from its own first byte. */
export interface EncodedGroup {
  readonly bytes: Uint8Array;
  readonly metadata: Metadata["row_groups"][number];
}

/** Collects rows, and encodes them a row group at a time. */
export class RowGroupEncoder {
  rowCount = 0;
  protected readonly chunks: readonly ColumnChunk[];
  readonly #library: Library;
  readonly #bytes: Bytes;
  readonly #texts: readonly ColumnChunk[];
  readonly #groupRows: number;
  #heldRows = 0;

  constructor(library: Library, columns: readonly Column[], groupRows = MOST_GROUP_ROWS) {
    this.#groupRows = groupRows;
    this.#library = library;
    this.chunks = columns.map((column) => new ColumnChunk(column));
    this.#texts = this.chunks.filter((_, at) => columns[at]!.type === "text");
    this.#bytes = new library.ByteWriter();
  }

  /** Gives the row that is being made its value in a column. Each column needs exactly one. */
  set(column: number, value: Value): void {
    this.chunks[column]!.add(value);
  }

  /**
   * Ends a row. If it returns true, the group must be encoded before the next. A group ends at every multiple of
   * `groupRows` even after one that ended early, so that a thread can begin there without knowing the rows before.
   */
  endRow(): boolean {
    this.#heldRows++;
    let textBytes = 0;
    for (const { values } of this.#texts) textBytes += values.extraBytes;
    return ++this.rowCount % this.#groupRows === 0 || textBytes >= GROUP_TEXT_BYTES;
  }

  /** The rows that are held, if there are any. The bytes last only until the next call. */
  encode(): EncodedGroup | undefined {
    if (this.#heldRows === 0) return undefined;
    this.#bytes.index = this.#bytes.offset = 0;
    const columns = this.chunks.map((chunk) => chunk.write(this.#library, this.#bytes));
    const size = columns.reduce((sum, { meta_data }) => sum + meta_data!.total_uncompressed_size, 0n);
    const metadata = { columns, num_rows: BigInt(this.#heldRows), total_byte_size: size };
    this.#heldRows = 0;
    return { bytes: this.#bytes.getBytes(), metadata };
  }
}
