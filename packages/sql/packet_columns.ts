/**
 * The columns of the table `packets`. It is an entry of its own, so that an export need not load SQL.
 *
 * @module
 */
import { commentsOf, formatTime, PacketFields, packetsOf, type Run } from "@capseek/codec";
import { describeKey, dissect, type Endpoints, Key, Kind, protocolName } from "@capseek/dissect";
import { type PacketApplication, PacketName } from "@capseek/names/packet";

/** Addresses come again and again, and making their text costs more than all else. */
const REMEMBERED_ADDRESSES = 2 ** 16;

/** A window onto one packet at a time, which works out only what is asked for. */
export class PacketRow {
  fields!: PacketFields;
  /** The packet's block index in its run. */
  index = 0;
  readonly #key = new Int32Array(Key.WORDS);
  readonly #addresses = new Map<number, string>();
  readonly #name = new PacketName();
  #dissected = false;
  #isNamed = false;
  #described: Endpoints | undefined;

  /** Moves to the packet that is block `index` of a run. */
  load(run: Run, index: number): this {
    if (this.fields?.run !== run) this.fields = new PacketFields(run);
    this.fields.load(this.index = index);
    this.#dissected = this.#isNamed = false;
    return this;
  }

  /** The key of the outermost IP header; its kind is 0 if there is none. */
  get key(): Int32Array {
    if (this.#dissected) return this.#key;
    const { view, dataAt, capturedLength, interface: { linkType } } = this.fields;
    dissect(view, dataAt, dataAt + capturedLength, linkType, this.#key);
    this.#dissected = true;
    this.#described = undefined;
    return this.#key;
  }

  /** The application protocol and the name. */
  get named(): PacketApplication {
    if (this.#isNamed) return this.#name;
    const { run, view, dataAt, capturedLength, interface: { linkType } } = this.fields;
    this.#isNamed = true;
    return this.#name.load(run.chunk.bytes, view, dataAt, dataAt + capturedLength, linkType);
  }

  address(end: "source" | "destination"): string | null {
    const { key } = this;
    if (key[Key.KIND] === 0) return null;
    if (key[Key.KIND]! & Kind.IPV6) return (this.#described ??= describeKey(key))[end];
    const word = key[end === "source" ? Key.SOURCE : Key.DESTINATION]!;
    let text = this.#addresses.get(word);
    if (text !== undefined) return text;
    if (this.#addresses.size === REMEMBERED_ADDRESSES) this.#addresses.clear();
    this.#addresses.set(word, text = [word >>> 24, word >>> 16 & 255, word >>> 8 & 255, word & 255].join("."));
    return text;
  }
}

/** A column, and how a packet's value in it is found. */
export type PacketColumn =
  | { readonly type: "integer"; read(row: PacketRow): number | null }
  | { readonly type: "nanoseconds"; read(row: PacketRow): bigint | null }
  | { readonly type: "text"; read(row: PacketRow): string | null };

const integer = (read: (row: PacketRow) => number | null): PacketColumn => ({ type: "integer", read });
const text = (read: (row: PacketRow) => string | null): PacketColumn => ({ type: "text", read });

/** Comments as one value, with a line for each. */
export function joinComments(comments: readonly string[]): string | null {
  return comments.length === 0 ? null : comments.join("\n");
}

/** The columns in their order. Only a capture of many files has `file`. */
export function packetColumns(manyFiles: boolean): Record<string, PacketColumn> {
  return {
    number: integer(({ fields, index }) => fields.run.packetNumberOf(index)),
    timestamp_ns: { type: "nanoseconds", read: ({ fields }) => fields.timestampNs },
    time: text(({ fields }) => fields.hasTime ? formatTime(fields.timestampNs) : null),
    captured_length: integer(({ fields }) => fields.capturedLength),
    original_length: integer(({ fields }) => fields.originalLength),
    section: integer(({ fields }) => fields.run.section.number),
    interface_id: integer(({ fields }) => fields.interface.id),
    link_type: integer(({ fields }) => fields.interface.linkType),
    block: integer(({ fields, index }) => fields.run.start.block + index),
    offset: integer(({ fields, index }) => fields.run.offsetOf(index)),
    protocol: text(({ key }) => key[Key.KIND] === 0 ? null : protocolName(key[Key.KIND]! & 0xff)),
    source: text((row) => row.address("source")),
    source_port: integer(({ key }) => key[Key.KIND]! & Kind.HAS_PORTS ? key[Key.PORTS]! >>> 16 : null),
    destination: text((row) => row.address("destination")),
    destination_port: integer(({ key }) => key[Key.KIND]! & Kind.HAS_PORTS ? key[Key.PORTS]! & 0xffff : null),
    comment: text(({ fields, index }) =>
      fields.hasOptions ? joinComments(commentsOf(packetsOf(fields.run, [index])[0]!.options)) : null
    ),
    ...manyFiles && { file: text(({ fields }) => fields.run.section.file ?? null) },
    application: text(({ named }) => named.application),
    name: text(({ named }) => named.name),
  };
}
