import { BYTE_ORDER_MAGIC } from "../blocks/types/section_header.ts";
import { type ByteOrder, viewOf } from "../bytes/bytes.ts";
import { InterfaceTable, type StoredInterfaces } from "../packet/interfaces.ts";
import { decodePcapHeader, pcapByteOrder, type PcapHeader, pcapInterfaceBytes } from "./pcap.ts";

/** Where a section starts, and its header: a Section Header Block or a pcap file header. */
export interface SectionStart {
  readonly number: number;
  readonly offset: number;
  readonly firstBlock: number;
  readonly header: Uint8Array;
}

/** All that is needed to decode any block of one section. */
export class SectionContext implements SectionStart {
  readonly number: number;
  readonly offset: number;
  readonly firstBlock: number;
  readonly header: Uint8Array;
  /** Its file, in a capture of many. */
  readonly file: string | undefined = undefined;
  readonly byteOrder: ByteOrder;
  readonly little: boolean;
  /** The file header, if this is a classic pcap file. */
  pcap: PcapHeader | undefined;
  /** Whether this is pcap whose records have yet to show how long their headers are. */
  variantUnknown: boolean;
  /** False for a pcapng section of another major version, whose content is passed over as bytes. */
  readonly supported: boolean;
  readonly interfaces: InterfaceTable;
  /** The offset after the section's last block, once reading has come that far. */
  end: number | undefined = undefined;

  constructor({ number, offset, firstBlock, header }: SectionStart, stored?: StoredInterfaces) {
    this.number = number;
    this.offset = offset;
    this.firstBlock = firstBlock;
    this.header = header;
    const view = viewOf(header);
    this.pcap = header[0] !== 0x0a && pcapByteOrder(header) ? decodePcapHeader(header) : undefined;
    this.variantUnknown = this.pcap !== undefined;
    this.byteOrder = this.pcap?.byteOrder ?? (view.getUint32(8, true) === BYTE_ORDER_MAGIC ? "little" : "big");
    this.little = this.byteOrder === "little";
    this.supported = this.pcap !== undefined || view.getUint16(12, this.little) === 1;
    this.interfaces = new InterfaceTable(this.byteOrder, this.pcap ? undefined : stored);
    if (this.pcap) this.interfaces.add(pcapInterfaceBytes(this.pcap));
  }

  /** Settles which variant of pcap this is. */
  settleVariant(recordHeaderLength: number): void {
    this.pcap = { ...this.pcap!, recordHeaderLength };
    this.variantUnknown = false;
  }
}
