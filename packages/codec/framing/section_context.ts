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

/** Where one file stands among many: its name, and how many of each thing come before it. */
export interface Place {
  readonly file: string;
  readonly sections: number;
  readonly blocks: number;
  readonly packets: number;
}

/** All that is needed to decode any block of one section. */
export class SectionContext implements SectionStart {
  readonly number: number;
  readonly offset: number;
  readonly firstBlock: number;
  readonly header: Uint8Array;
  /** Its file, in a capture of many. */
  readonly file: string | undefined;
  readonly byteOrder: ByteOrder;
  readonly little: boolean;
  /** The file header, if this is a classic pcap file. */
  pcap: PcapHeader | undefined;
  /** Whether this is pcap whose records have yet to show how long their headers are. */
  variantUnknown: boolean;
  /** False for a pcapng section of another major version, whose content is passed over as bytes. */
  readonly supported: boolean;
  readonly interfaces: InterfaceTable;
  /** The section that this is a view of, or itself. */
  readonly #own: SectionContext;
  #end: number | undefined;
  /** Kept here, since all that a WeakMap holds outlives young collections, which doubles the heap over many files. */
  #latestView: { place: Place; section: SectionContext } | undefined;

  constructor(start: SectionStart, stored?: StoredInterfaces, view?: { of: SectionContext; file: string }) {
    const { number, offset, firstBlock, header } = start;
    this.#own = view ? view.of.#own : this;
    this.file = view?.file;
    this.number = number;
    this.offset = offset;
    this.firstBlock = firstBlock;
    this.header = header;
    const words = viewOf(header);
    this.pcap = view?.of.pcap ?? (header[0] !== 0x0a && pcapByteOrder(header) ? decodePcapHeader(header) : undefined);
    this.variantUnknown = view?.of.variantUnknown ?? this.pcap !== undefined;
    this.byteOrder = this.pcap?.byteOrder ?? (words.getUint32(8, true) === BYTE_ORDER_MAGIC ? "little" : "big");
    this.little = this.byteOrder === "little";
    this.supported = this.pcap !== undefined || words.getUint16(12, this.little) === 1;
    this.interfaces = view?.of.interfaces ?? new InterfaceTable(this.byteOrder, this.pcap ? undefined : stored);
    if (this.pcap && !view) this.interfaces.add(pcapInterfaceBytes(this.pcap));
  }

  /** The offset after the section's last block, once reading has come that far. */
  get end(): number | undefined {
    return this.#own.#end;
  }

  set end(offset: number | undefined) {
    this.#own.#end = offset;
  }

  /** A view with the numbers that it has among many files. It goes on seeing the interfaces and the end that a scan finds. */
  placedAt(place: Place): SectionContext {
    if (this.#latestView?.place === place) return this.#latestView.section;
    const { offset, header } = this;
    const start = { number: this.number + place.sections, offset, firstBlock: this.firstBlock + place.blocks, header };
    const section = new SectionContext(start, undefined, { of: this, file: place.file });
    // A header alone does not say which variant of pcap this is, so such a view is not kept.
    if (!this.variantUnknown) this.#latestView = { place, section };
    return section;
  }

  /** Settles which variant of pcap this is. */
  settleVariant(recordHeaderLength: number): void {
    this.pcap = { ...this.pcap!, recordHeaderLength };
    this.variantUnknown = false;
  }
}
