/**
 * The columns of the table `packets` in SQL and Parquet. Its rows are read straight from the capture, and not summed.
 *
 * @module
 */
import { commentsOf, formatTime, PacketFields, packetsOf, type Run } from "@capseek/codec";
import {
  describeKey,
  dissect,
  Key,
  Kind,
  Outcome,
  type PacketSummary,
  protocolName,
  summaryOf,
  tcpFlagsOf,
} from "@capseek/dissect";
import { type PacketApplication, PacketName } from "@capseek/protocols/packet";
import type { Column } from "@capseek/tables";

/** Addresses come again and again, and making their text costs more than all else. */
const REMEMBERED_ADDRESSES = 2 ** 16;

/** A window onto one packet at a time, which works out only what is asked for. */
export class PacketRow {
  fields!: PacketFields;
  /** The packet's block index in its run. */
  index = 0;
  readonly #deep: boolean;
  readonly #key = new Int32Array(Key.WORDS);
  readonly #addresses = new Map<number, string>();
  readonly #name = new PacketName();
  #isDissected = false;
  #isNamed = false;
  /** The ends of a packet for which `#key` is not enough. */
  #described: Omit<PacketSummary, "info"> | undefined;

  /** With `deep`, the values are those that `packets --deep` lists, and otherwise those of the outermost IP header. */
  constructor(deep = false) {
    this.#deep = deep;
  }

  /** Moves to the packet that is block `index` of a run. */
  load(run: Run, index: number): this {
    if (this.fields?.run !== run) this.fields = new PacketFields(run);
    this.fields.load(this.index = index);
    this.#isDissected = this.#isNamed = false;
    return this;
  }

  /** The application protocol and the name. */
  get named(): PacketApplication {
    if (this.#isNamed) return this.#name;
    const { run, view, dataAt, capturedLength, interface: { linkType } } = this.fields;
    this.#isNamed = true;
    return this.#name.load(run.chunk.bytes, view, dataAt, dataAt + capturedLength, linkType, this.#deep);
  }

  get tcpFlags(): number | null {
    const { view, dataAt, capturedLength, interface: { linkType } } = this.fields;
    return tcpFlagsOf(view, dataAt, dataAt + capturedLength, linkType, this.#deep);
  }

  get protocol(): string | null {
    const kind = this.#dissect();
    return this.#described?.protocol ?? (kind === 0 ? null : protocolName(kind & 0xff));
  }

  port(end: "sourcePort" | "destinationPort"): number | null {
    const kind = this.#dissect(), ports = this.#key[Key.PORTS]!;
    if (this.#described) return this.#described[end];
    if (!(kind & Kind.HAS_PORTS)) return null;
    return end === "sourcePort" ? ports >>> 16 : ports & 0xffff;
  }

  address(end: "source" | "destination"): string | null {
    const kind = this.#dissect();
    if (kind & Kind.IPV6) this.#described ??= describeKey(this.#key);
    if (this.#described || kind === 0) return this.#described?.[end] ?? null;
    const word = this.#key[end === "source" ? Key.SOURCE : Key.DESTINATION]!;
    let text = this.#addresses.get(word);
    if (text !== undefined) return text;
    if (this.#addresses.size === REMEMBERED_ADDRESSES) this.#addresses.clear();
    this.#addresses.set(word, text = [word >>> 24, word >>> 16 & 255, word >>> 8 & 255, word & 255].join("."));
    return text;
  }

  /** Returns the kind of the outermost IP header, which is 0 if there is none. */
  #dissect(): number {
    if (this.#isDissected) return this.#key[Key.KIND]!;
    const { run, view, dataAt, capturedLength, interface: { linkType } } = this.fields, end = dataAt + capturedLength;
    const isPlain = dissect(view, dataAt, end, linkType, this.#key) === Outcome.IP;
    this.#isDissected = true;
    this.#described = isPlain || !this.#deep
      ? undefined
      : summaryOf({ data: run.chunk.bytes.subarray(dataAt, end), linkType }, { deep: true });
    return this.#key[Key.KIND]!;
  }
}

/** Comments as one value, with a line for each. */
export function joinComments(comments: readonly string[]): string | null {
  return comments.length === 0 ? null : comments.join("\n");
}

/** Counts the times that `packets` has gained columns. An exported part of an earlier revision is written again. */
export const PACKETS_REVISION = 2;

/** The columns in their order. Only a capture of many files has `file`. */
export const PACKET_COLUMNS: readonly Column<PacketRow>[] = [
  { name: "number", type: "integer", read: ({ fields, index }) => fields.run.packetNumberOf(index) },
  { name: "timestamp_ns", type: "time", read: ({ fields }) => fields.timestampNs },
  { name: "time", type: "text", read: ({ fields }) => fields.hasTime ? formatTime(fields.timestampNs) : null },
  { name: "captured_length", type: "int32", read: ({ fields }) => fields.capturedLength },
  { name: "original_length", type: "bytes", read: ({ fields }) => fields.originalLength },
  { name: "section", type: "integer", read: ({ fields }) => fields.run.section.number },
  { name: "interface_id", type: "int32", read: ({ fields }) => fields.interface.id },
  { name: "link_type", type: "int32", read: ({ fields }) => fields.interface.linkType },
  { name: "block", type: "integer", read: ({ fields, index }) => fields.run.start.block + index },
  { name: "offset", type: "integer", read: ({ fields, index }) => fields.run.offsetOf(index) },
  { name: "protocol", type: "protocol", read: (row) => row.protocol },
  { name: "source", type: "address", read: (row) => row.address("source") },
  { name: "source_port", type: "port", read: (row) => row.port("sourcePort") },
  { name: "destination", type: "address", read: (row) => row.address("destination") },
  { name: "destination_port", type: "port", read: (row) => row.port("destinationPort") },
  {
    name: "comment",
    type: "text",
    read: ({ fields, index }) =>
      fields.hasOptions ? joinComments(commentsOf(packetsOf(fields.run, [index])[0]!.options)) : null,
  },
  { name: "file", type: "text", read: ({ fields }) => fields.run.section.file ?? null },
  { name: "application", type: "text", read: ({ named }) => named.application },
  { name: "name", type: "text", read: ({ named }) => named.name },
  { name: "tcp_flags", type: "int32", read: (row) => row.tcpFlags },
];
