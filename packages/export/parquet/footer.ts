import { version } from "@capseek/codec";
import type { Metadata } from "./column_chunk.ts";
import { type Bytes, type Library, STATISTIC_BYTES } from "./values.ts";

type RowGroup = Metadata["row_groups"][number];

/** In Thrift's compact protocol a list starts with four bits of length and four of type. A long one's length follows. */
const STRUCTURES = 12;
const LONG_LIST = 15;

/** The length that the library puts after the metadata. */
const LENGTH_BYTES = 4;

/**
 * A file's metadata. As objects, that of a few thousand row groups would take over 100 MB, so each group is encoded at
 * once. The library encodes only whole footers, and a group's bytes are what a footer with it has more than one without.
 */
export class Footer {
  readonly #library: Library;
  readonly #schema: Metadata["schema"];
  readonly #groups: Uint8Array[] = [];

  constructor(library: Library, columns: Metadata["schema"]) {
    this.#library = library;
    this.#schema = [{ name: "root", num_children: columns.length }, ...columns];
  }

  add(group: RowGroup): void {
    this.#groups.push(this.#split(group).group);
  }

  /** Writes the metadata and its length. */
  write(file: Bytes, rowCount: number, notes?: Readonly<Record<string, string>>): void {
    const { before, after } = this.#split({ columns: [], num_rows: 0n, total_byte_size: 0n }, {
      num_rows: BigInt(rowCount),
      key_value_metadata: notes && Object.entries(notes).map(([key, value]) => ({ key, value })),
    });
    const start = file.offset;
    file.appendBytes(before);
    const { length } = this.#groups;
    file.appendUint8(Math.min(length, LONG_LIST) << 4 | STRUCTURES);
    if (length >= LONG_LIST) file.appendVarInt(length);
    for (const group of this.#groups) file.appendBytes(group);
    file.appendBytes(after);
    file.appendUint32(file.offset - start);
  }

  /** A footer with one group, in pieces. The one byte between the first two gives the length of the list of groups. */
  #split(group: RowGroup, rest?: Partial<Metadata>): Record<"before" | "group" | "after", Uint8Array> {
    const [none, one] = [this.#encode({ ...rest, row_groups: [] }), this.#encode({ ...rest, row_groups: [group] })];
    const listAt = none.findIndex((byte, at) => byte !== one[at]);
    return {
      before: none.subarray(0, listAt),
      group: one.slice(listAt + 1, listAt + 1 + one.length - none.length),
      after: none.subarray(listAt + 1),
    };
  }

  #encode(metadata: Partial<Metadata> & Pick<Metadata, "row_groups">): Uint8Array {
    const bytes = new this.#library.ByteWriter();
    // Java's readers distrust the statistics of text unless they can parse this.
    const writer = `capseek version ${version} (build hyparquet-writer)`;
    const common = { version: 2, created_by: writer, schema: this.#schema, num_rows: 0n, metadata_length: 0 };
    this.#library.writeMetadata(bytes, { ...common, ...metadata }, STATISTIC_BYTES);
    return bytes.getBytes().subarray(0, -LENGTH_BYTES);
  }
}
