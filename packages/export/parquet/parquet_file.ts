import type { Sink } from "@capseek/handlers/sink";
import type { Column, Value } from "./column_chunk.ts";
import { Footer } from "./footer.ts";
import { type EncodedGroup, RowGroupEncoder } from "./row_group.ts";
import type { Library } from "./values.ts";

export type { Column, Value };

/** "PAR1", with which a file begins and ends. */
const MAGIC = Uint8Array.of(0x50, 0x41, 0x52, 0x31);

/** Writes rows to a sink as Parquet, a row group at a time. */
export class ParquetFile extends RowGroupEncoder {
  readonly #library: Library;
  readonly #sink: Sink;
  readonly #footer: Footer;
  #offset = MAGIC.length;

  private constructor(library: Library, sink: Sink, columns: readonly Column[], groupRows?: number) {
    super(library, columns, groupRows);
    this.#library = library;
    this.#sink = sink;
    this.#footer = new Footer(library, this.chunks.map(({ element }) => element));
  }

  static async open(sink: Sink, columns: readonly Column[], groupRows?: number): Promise<ParquetFile> {
    return new ParquetFile(await import("./library.ts"), sink, columns, groupRows);
  }

  /** Writes the rows that are held as one row group. */
  async flush(): Promise<void> {
    const group = this.encode();
    if (group) await this.#writeGroup(group);
  }

  /** Writes a row group that was encoded elsewhere. No rows may be held. */
  async append(group: EncodedGroup): Promise<void> {
    this.rowCount += Number(group.metadata.num_rows);
    await this.#writeGroup(group);
  }

  /** Writes the rest, and the footer with these notes. The sink is left open. */
  async finish(notes?: Readonly<Record<string, string>>): Promise<void> {
    await this.flush();
    const bytes = new this.#library.ByteWriter();
    this.#footer.write(bytes, this.rowCount, notes);
    bytes.appendBytes(MAGIC);
    await this.#write(bytes.getBytes());
  }

  async #writeGroup({ bytes, metadata }: EncodedGroup): Promise<void> {
    const start = BigInt(this.#offset);
    for (const column of metadata.columns) {
      const pages = column.meta_data!;
      column.file_offset += start;
      pages.data_page_offset += start;
      if (pages.dictionary_page_offset !== undefined) pages.dictionary_page_offset += start;
    }
    this.#footer.add(metadata);
    await this.#write(bytes);
  }

  /** The magic number waits for the first group, so that an early failure leaves a pipe empty. */
  async #write(bytes: Uint8Array): Promise<void> {
    if (this.#offset === MAGIC.length) await this.#sink.write(MAGIC, 0);
    await this.#sink.write(bytes, this.#offset);
    this.#offset += bytes.length;
  }
}
