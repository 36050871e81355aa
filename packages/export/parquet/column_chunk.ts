import { snappyInt64 } from "./snappy_int64.ts";
import {
  type Bytes,
  doubled,
  FIRST_CAPACITY,
  Flags,
  Integers,
  type Library,
  Texts,
  type Values,
  WideIntegers,
} from "./values.ts";

/** What a cell may hold. Integers and flags are numbers; "nanoseconds" and a "timestamp", in microseconds, are bigints. */
export type Value = number | bigint | string | null;

/** A column of a Parquet file. Any value in it may be null. */
export interface Column {
  readonly name: string;
  readonly type: "int32" | "int64" | "nanoseconds" | "timestamp" | "text" | "flag";
}

/** A file's footer. */
export type Metadata = Parameters<Library["writeMetadata"]>[1];
type ChunkMetadata = Metadata["row_groups"][number]["columns"][number];
type PageHeader = Parameters<Library["writePageHeader"]>[1];

/** Spark refuses a timestamp in nanoseconds. Older readers know only the converted type, so both are given. */
const ELEMENTS = {
  flag: { type: "BOOLEAN" },
  int32: { type: "INT32" },
  int64: { type: "INT64" },
  nanoseconds: { type: "INT64" },
  timestamp: {
    type: "INT64",
    converted_type: "TIMESTAMP_MICROS",
    logical_type: { type: "TIMESTAMP", isAdjustedToUTC: true, unit: "MICROS" },
  },
  text: { type: "BYTE_ARRAY", converted_type: "UTF8", logical_type: { type: "STRING" } },
} as const;

/** One column of the row group that is being made. It is written as one data page, after its dictionary if it has one. */
export class ColumnChunk {
  readonly values: Values<Exclude<Value, null>>;
  /** The column's entry in the schema. */
  readonly element: Metadata["schema"][number];
  /** Parquet's definition levels: 1 for each row that has a value. */
  #present = new Uint8Array(FIRST_CAPACITY);
  #rowCount = 0;
  #valueCount = 0;

  constructor({ name, type }: Column) {
    this.element = { name, repetition_type: "OPTIONAL", ...ELEMENTS[type] };
    this.values = type === "text"
      ? new Texts()
      : type === "flag"
      ? new Flags()
      : type === "int32" || type === "int64"
      ? new Integers(ELEMENTS[type].type)
      : new WideIntegers();
  }

  add(value: Value): void {
    if (this.#rowCount === this.#present.length) this.#present = doubled(this.#present);
    this.#present[this.#rowCount++] = value === null ? 0 : 1;
    if (value !== null) this.values.set(this.#valueCount++, value);
  }

  /** Writes the pages, and starts afresh. */
  write(library: Library, file: Bytes): ChunkMetadata {
    const [rowCount, valueCount, start] = [this.#rowCount, this.#valueCount, file.offset];
    this.#rowCount = this.#valueCount = 0;
    const page = new library.ByteWriter();
    page.appendUint32(0);
    const levelBytes = library.writeRleBitPackedHybrid(page, this.#present.subarray(0, rowCount), 1);
    page.view.setUint32(0, levelBytes, true);
    const encoded = valueCount > 0 ? this.values.encode(library, valueCount, page) : undefined;
    const { encoding = "PLAIN", dictionary, min, max } = encoded ?? {};

    const isPlainInt64 = encoded?.encoding === "PLAIN" && this.element.type === "INT64";
    let savedBytes = 0;
    const writePage = (bytes: Uint8Array, header: Omit<PageHeader, `${string}_page_size`>): bigint => {
      const { offset } = file;
      const compressed = isPlainInt64 ? snappyInt64(bytes, valueCount) : library.snappyCompress(bytes);
      const sizes = { uncompressed_page_size: bytes.length, compressed_page_size: compressed.length };
      library.writePageHeader(file, { ...header, ...sizes });
      file.appendBytes(compressed);
      savedBytes += bytes.length - compressed.length;
      return BigInt(offset);
    };
    const dictionaryOffset = dictionary && writePage(dictionary.bytes, {
      type: "DICTIONARY_PAGE",
      dictionary_page_header: { num_values: dictionary.count, encoding: "PLAIN" },
    });
    const levels = { definition_level_encoding: "RLE", repetition_level_encoding: "RLE" } as const;
    const dataOffset = writePage(page.getBytes(), {
      type: "DATA_PAGE",
      data_page_header: { num_values: rowCount, encoding, ...levels },
    });
    return {
      file_offset: BigInt(start),
      meta_data: {
        type: this.element.type!,
        encodings: dictionary ? ["PLAIN", "RLE", encoding] : ["RLE", encoding],
        path_in_schema: [this.element.name],
        codec: "SNAPPY",
        num_values: BigInt(rowCount),
        total_compressed_size: BigInt(file.offset - start),
        total_uncompressed_size: BigInt(file.offset - start + savedBytes),
        data_page_offset: dataOffset,
        dictionary_page_offset: dictionaryOffset,
        statistics: { min_value: min, max_value: max, null_count: BigInt(rowCount - valueCount) },
      },
    };
  }
}
