import {
  BlockType,
  type ByteOrder,
  CaptureError,
  type CaptureInterface,
  copyOf,
  decodePcapHeader,
  encodePcapHeader,
  encodePcapRecordHeader,
  fitsMicroseconds,
  InterfaceTable,
  invalid,
  largestPacket,
  linkTypeName,
  optionValue,
  type PacketFields,
  padded,
  type PcapHeader,
  pcapInterfaceBytes,
  sameBytes,
  sameLinkType,
  type SectionContext,
  viewOf,
} from "@capseek/codec";
import type { BufferedOutput } from "./buffered_output.ts";
import { copyBytes } from "./copy_bytes.ts";
import { InterfacePool } from "./interface_pool.ts";
import type { InterfaceShape, LibpcapCheck } from "./libpcap_check.ts";

/** Where an Interface Description Block has the snap length. */
const SNAP_LENGTH_AT = 12;

/** A packet without options, its time in two words of its interface's ticks. */
export interface PlainPacket {
  readonly ticksHigh: number;
  readonly ticksLow: number;
  readonly originalLength: number;
  readonly data: Uint8Array;
}

/** What a section is written with. */
export interface SectionSetup {
  readonly output: BufferedOutput;
  readonly maxBlockLength: number;
  readonly libpcap: LibpcapCheck | undefined;
}

/** A section being written, at the level of bytes. It knows its layout and its interfaces. */
export class RawSection {
  readonly output: BufferedOutput;
  readonly isPcap: boolean;
  byteOrder: ByteOrder;
  interfaces: InterfaceTable;
  readonly pool: InterfacePool;
  /** In pcap, the file header once it is written. */
  pcap: PcapHeader | undefined;
  /** Whether the section was in the file before. */
  readonly continued: boolean;
  /** How many of Apple's process blocks it has; packets refer to them by position. */
  processCount = 0;
  readonly #setup: SectionSetup;
  #pcapHeader: Uint8Array | undefined;

  constructor(
    setup: SectionSetup,
    layout: { isPcap: boolean; byteOrder: ByteOrder; interfaces?: InterfaceTable; pcap?: PcapHeader },
  ) {
    this.#setup = setup;
    this.output = setup.output;
    this.isPcap = layout.isPcap;
    this.byteOrder = layout.byteOrder;
    this.pcap = layout.pcap;
    this.continued = layout.interfaces !== undefined;
    this.interfaces = layout.interfaces ?? new InterfaceTable(layout.byteOrder);
    this.pool = new InterfacePool(this.interfaces, (wanted) => this.#snapLengthFor(wanted));
  }

  get maxBlockLength(): number {
    return this.#setup.maxBlockLength;
  }

  /** Writes one whole block. */
  put(block: Uint8Array): void {
    this.#checkLength(block.length);
    this.output.put(block);
  }

  /** Writes an Interface Description Block, and returns the new interface's ID. */
  declare(block: Uint8Array): number {
    const view = viewOf(block);
    const little = this.byteOrder === "little";
    const shape = { linkType: view.getUint16(8, little), snapLength: view.getUint32(SNAP_LENGTH_AT, little) };
    const snapLength = this.#snapLengthFor(shape);
    if (snapLength !== shape.snapLength) block = this.#withSnapLength(block, snapLength);
    this.#setup.libpcap?.add({ ...shape, snapLength }, this.byteOrder, this.output.offset + SNAP_LENGTH_AT);
    this.put(block);
    return this.interfaces.add(block);
  }

  /** Writes a pcap file header. That of a variant or of an old version becomes the standard one, unless `verbatim`. */
  putPcapHeader(header: Uint8Array, { verbatim = false } = {}): void {
    const stated = decodePcapHeader(header);
    if (!verbatim && (stated.recordHeaderLength > 16 || stated.minorVersion < 4)) header = encodePcapHeader(stated);
    this.put(header);
    this.#pcapHeader = header;
    this.pcap = decodePcapHeader(header);
    this.byteOrder = this.pcap.byteOrder;
    this.pool.reset(this.interfaces = new InterfaceTable(this.byteOrder));
    this.interfaces.add(pcapInterfaceBytes(this.pcap));
  }

  /** Takes on the variant of a pcap file whose header was copied here, unless a record has been written since. */
  followVariant(source: SectionContext): void {
    if (this.output.offset !== source.header.length || !this.#pcapHeader) return;
    if (sameBytes(this.#pcapHeader, source.header)) this.pcap = source.pcap;
  }

  /** Writes the pcap header for this interface, or checks that the one there is can hold its packets. */
  admitToPcap(wanted: Pick<CaptureInterface, "linkType" | "snapLength" | "ticksPerSecond" | "options">): void {
    const { linkType } = wanted;
    const microseconds = fitsMicroseconds(wanted);
    // Some writers give bytes in this option, where the specification asks for bits.
    const stated = optionValue(wanted.options, "fcsLength");
    const fcsLength = stated === undefined || stated < 8 ? stated : stated / 8;
    if (!this.pcap) {
      const snapLength = wanted.snapLength || largestPacket(linkType);
      const ticksPerSecond = microseconds ? 1e6 : 1e9;
      const header = { byteOrder: this.byteOrder, linkType, snapLength, ticksPerSecond, fcsLength };
      this.putPcapHeader(encodePcapHeader(header));
      // A header of our own making stands for ordinary pcap, even if a variant's has the same bytes.
      this.#pcapHeader = undefined;
      return;
    }
    const problem = !sameLinkType(linkType, this.pcap.linkType)
      ? `it holds one link type, ${linkTypeName(this.pcap.linkType)}, and these are ${linkTypeName(linkType)}; ` +
        "choose one interface (slice --interface), or use pcapng"
      : !microseconds && this.pcap.ticksPerSecond === 1e6
      ? "it has microsecond precision and their times are finer; convert it to pcapng first"
      : (fcsLength ?? 0) !== (this.pcap.fcsLength ?? 0) && "their frame check sequence differs in length; use pcapng";
    if (problem) throw new CaptureError("UNSUPPORTED", `Cannot put these packets in one pcap file: ${problem}`);
  }

  /** Writes a pcap record. */
  putRecord(timestampNs: bigint, { data, originalLength }: Pick<PlainPacket, "data" | "originalLength">): void {
    const header = encodePcapRecordHeader(this.pcap!, { timestampNs, capturedLength: data.length, originalLength });
    this.#checkLength(header.length + data.length);
    const at = this.output.reserve(header.length + data.length);
    this.output.bytes.set(header, at);
    this.output.bytes.set(data, at + header.length);
  }

  /**
   * Writes an ordinary packet as a pcap record, without the cost of a bigint. Its time is in this file's own ticks.
   * Returns false, having written nothing, for any that `putRecord` may have to refuse or to lay out otherwise.
   */
  putOrdinaryRecord(seconds: number, fraction: number, fields: PacketFields): boolean {
    const pcap = this.pcap!;
    const { capturedLength: length, originalLength, dataAt } = fields;
    if (pcap.recordHeaderLength !== 16 || pcap.capturedLengthAt !== 8 || seconds > 0xffffffff) return false;
    if (length === 0 || length > originalLength || originalLength > pcap.largestPacket) return false;
    const at = this.output.reserve(this.#checkLength(16 + length));
    const { view } = this.output;
    const little = pcap.byteOrder === "little";
    view.setUint32(at, seconds, little);
    view.setUint32(at + 4, fraction, little);
    view.setUint32(at + 8, length, little);
    view.setUint32(at + 12, originalLength, little);
    copyBytes(fields.run.chunk, dataAt, dataAt + length, this.output, at + 16);
    return true;
  }

  /** Writes an Enhanced Packet Block without options, straight into the buffer. */
  putPacket(interfaceId: number, packet: PlainPacket): void {
    const { data } = packet;
    const length = this.#checkLength(32 + padded(data.length));
    const at = this.output.reserve(length);
    const { view, bytes } = this.output;
    const little = this.byteOrder === "little";
    view.setUint32(at + length - 8, 0);
    view.setUint32(at, BlockType.ENHANCED_PACKET, little);
    view.setUint32(at + 4, length, little);
    view.setUint32(at + 8, interfaceId, little);
    view.setUint32(at + 12, packet.ticksHigh, little);
    view.setUint32(at + 16, packet.ticksLow, little);
    view.setUint32(at + 20, data.length, little);
    view.setUint32(at + 24, packet.originalLength, little);
    bytes.set(data, at + 28);
    view.setUint32(at + length - 4, length, little);
  }

  /** The interface with this ID, which must have been declared. */
  requireInterface(id: number): CaptureInterface {
    if (Number.isInteger(id) && id >= 0 && id < this.interfaces.count) return this.interfaces.get(id);
    throw invalid(`Cannot write a block for interface ${id}: this section has declared ${this.interfaces.count}`);
  }

  /** The snap length that an interface gets here. Those already declared follow if they have been raised to it. */
  #snapLengthFor(shape: InterfaceShape): number {
    const { libpcap } = this.#setup;
    const before = libpcap?.commonSnapLength;
    const snapLength = libpcap?.snapLengthFor(shape, this.output) ?? shape.snapLength;
    if (libpcap?.commonSnapLength === before) return snapLength;
    const earlier = this.interfaces;
    this.pool.reset(this.interfaces = new InterfaceTable(this.byteOrder));
    for (let id = 0; id < earlier.count; id++) {
      this.interfaces.add(this.#withSnapLength(earlier.bytesOf(id), snapLength));
    }
    return snapLength;
  }

  #withSnapLength(description: Uint8Array, snapLength: number): Uint8Array {
    const changed = copyOf(description);
    viewOf(changed).setUint32(SNAP_LENGTH_AT, snapLength, this.byteOrder === "little");
    return changed;
  }

  #checkLength(length: number): number {
    const limit = this.#setup.maxBlockLength;
    if (length <= limit) return length;
    throw new CaptureError("TOO_LARGE", `Cannot write a block of ${length} bytes: the limit is ${limit}`);
  }
}

/** Whether records of the one pcap file are valid, byte for byte, in the other. */
export function sameRecords(a: PcapHeader, b: PcapHeader): boolean {
  return a.byteOrder === b.byteOrder && a.ticksPerSecond === b.ticksPerSecond &&
    a.recordHeaderLength === b.recordHeaderLength && a.capturedLengthAt === b.capturedLengthAt &&
    a.lengthsInEitherOrder === b.lengthsInEitherOrder;
}
