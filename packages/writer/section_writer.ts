import {
  type AnyBlock,
  type AnyOption,
  type BlockCodec,
  BlockType,
  builtInCodec,
  type ByteOrder,
  CaptureError,
  type CaptureInterface,
  checkInteger,
  commentsOf,
  type Decoded,
  type DecodedBlock,
  decodeInterface,
  type InterfaceDescriptionOptions,
  invalid,
  isPacketType,
  largestPacket,
  type NewBlock,
  nsToTicks,
  type Option,
  originOf,
  type PacketOptions,
  sameLinkType,
  simpleCapturedLength,
  ticksToNs,
  type TimestampResolution,
  USUAL_SNAP_LENGTH,
  viewOf,
} from "@capseek/codec";
import { effectiveSnapLength } from "./libpcap_check.ts";
import { type RawSection, sameRecords } from "./raw_section.ts";
import type { RawWriter } from "./raw_writer.ts";

/** An interface to declare. One that was read from a capture can be given as it is. */
export interface NewInterface {
  /** What its packets start with: one of `LinkType`. */
  readonly linkType: number;
  /** By default 0: no limit. */
  readonly snapLength?: number;
  /** Such as "eth0". */
  readonly name?: string;
  /** By default 10^9. A power of 10 or of 2. */
  readonly ticksPerSecond?: bigint;
  /** Added before `options`. */
  readonly comments?: readonly string[];
  /** Any further options. They take precedence over the fields above. */
  readonly options?: readonly Option<InterfaceDescriptionOptions>[];
}

/** A packet to write. */
export interface NewPacket {
  /**
   * What `addInterface` returned or was given, or its ID; by default the section's only interface. The interface of a
   * packet that was read also does, if the section's only one has its link type.
   */
  readonly interface?: CaptureInterface | number;
  /** Nanoseconds since 1970. The interface must be able to hold it exactly; `null` is refused. */
  readonly timestampNs: bigint | null;
  /** The bytes that were captured. */
  readonly data: Uint8Array;
  /** By default the length of `data`. */
  readonly originalLength?: number;
  /** Added before `options`, unless they are among those already. */
  readonly comments?: readonly string[];
  /** Options for its block. pcap has no place for any. */
  readonly options?: readonly Option<PacketOptions>[];
}

/** A section being written. A call that is refused writes nothing, and overlapping calls keep their order. */
export interface SectionWriter<Plugin = never> {
  /** The order of the bytes in its numbers. */
  readonly byteOrder: ByteOrder;
  /** Declares an interface. A section that is being continued returns a matching one instead, if it has one. */
  addInterface(described: NewInterface): Promise<CaptureInterface>;
  /** The data is copied before this returns. */
  writePacket(packet: NewPacket): Promise<void>;
  /** Writes any block but a section header. One that was read and not changed is written byte for byte. */
  writeBlock(block: NewBlock<Plugin>): Promise<void>;
  /** Syncs the section and fills in its length. Starting another section or closing the file does so too. */
  close(): Promise<void>;
}

/** Comments as options, before the others. */
export function withComments<Item extends AnyOption>(
  comments: readonly string[] = [],
  options: readonly Item[] = [],
): (Item | Option)[] {
  if (!Array.isArray(comments)) throw invalid("Cannot write comments: expected an array of strings");
  const present = commentsOf(options);
  return [
    ...comments.filter((value) => !present.includes(value)).map((value) => ({ name: "comment" as const, value })),
    ...options,
  ];
}

/** The error for something that classic pcap has no place for. */
export function notInPcap(what: string): CaptureError {
  return new CaptureError("UNSUPPORTED", `Cannot write ${what} in a pcap file: only pcapng has a place for that`);
}

/** What a pcap file header can say about an interface. */
const PCAP_OPTIONS = ["timestampResolution", "timestampOffset", "fcsLength"];

/** The one implementation of {@linkcode SectionWriter}. */
export class OpenSection<Plugin> implements SectionWriter<Plugin> {
  readonly #file: RawWriter;
  readonly #raw: RawSection;
  readonly #codec: BlockCodec;
  /** An interface of another section or file would have an ID that means something else here. */
  readonly #own = new WeakMap<object, CaptureInterface>();
  /** Also set when another handle takes over, as happens in pcap, whose one section goes on. */
  closed = false;

  constructor(file: RawWriter, raw: RawSection, codec: BlockCodec) {
    this.#file = file;
    this.#raw = raw;
    this.#codec = codec;
  }

  get byteOrder(): ByteOrder {
    return this.#raw.byteOrder;
  }

  async addInterface(described: NewInterface): Promise<CaptureInterface> {
    const raw = this.#open();
    const bytes = builtInCodec.encode(interfaceBlock(described, raw.pcap?.ticksPerSecond), raw.byteOrder);
    const id = this.#declare(bytes, raw.continued);
    const added = raw.interfaces.get(id);
    this.#own.set(added, added).set(described, added);
    await raw.output.drained();
    return added;
  }

  async writePacket(packet: NewPacket): Promise<void> {
    const raw = this.#open();
    const { timestampNs, data, originalLength = data?.length } = packet;
    const on = this.#interfaceOf(packet.interface);
    if (!(data instanceof Uint8Array)) throw invalid("Cannot write a packet: its data must be a Uint8Array");
    checkLengths(on, data.length, checkInteger("an original length", originalLength, 0, 0xffffffff));
    if (timestampNs === null) throw invalid("Cannot write a packet without a time: write a simplePacket block instead");
    const ticks = nsToTicks(on, timestampNs);
    if (packet.comments?.length || packet.options?.length) {
      const options = withComments(packet.comments, packet.options);
      if (raw.isPcap) throw notInPcap("a packet's options");
      const block = { kind: "enhancedPacket", interfaceId: on.id, ticks, originalLength, data, options };
      raw.put(builtInCodec.encode(block, raw.byteOrder));
    } else if (raw.isPcap) raw.putRecord(timestampNs, { data, originalLength });
    else {
      const ticksHigh = Number(ticks >> 32n);
      raw.putPacket(on.id, { ticksHigh, ticksLow: Number(ticks & 0xffffffffn), originalLength, data });
    }
    await raw.output.drained();
  }

  async writeBlock(block: NewBlock<Plugin>): Promise<void> {
    const raw = this.#open();
    const origin = originOf(block);
    const from = origin?.run.section;
    if (from?.pcap) raw.followVariant(from);
    const unchanged = from &&
      (raw.pcap && from.pcap
        ? sameRecords(raw.pcap, from.pcap)
        : !raw.isPcap && !from.pcap && from.byteOrder === raw.byteOrder);
    if ((block as AnyBlock).kind === "sectionHeader") throw invalid("Cannot write a section header inside a section");
    if (unchanged && raw.pcap) {
      raw.admitToPcap(from.interfaces.get(0));
      const { length } = (block as Decoded<"enhancedPacket">).data;
      if (effectiveSnapLength(from.pcap!) > effectiveSnapLength(raw.pcap)) {
        checkLengths(raw.interfaces.get(0), length, length);
      }
    }
    if (unchanged && (raw.pcap || !from.supported)) raw.put(origin.run.bytesOf(origin.index));
    else {
      const snapLength = raw.interfaces.count > 0 ? raw.interfaces.get(0).snapLength : 0;
      const bytes = unchanged
        ? origin.run.bytesOf(origin.index)
        : this.#codec.encode(block as AnyBlock, raw.byteOrder, snapLength);
      this.#put(bytes, { given: block as DecodedBlock, snapLength, wasRead: from?.interfaces, unchanged });
    }
    await raw.output.drained();
  }

  async close(): Promise<void> {
    if (this.closed || this.#file.ended || this.#file.section !== this.#raw) return;
    this.closed = true;
    this.#file.endSection();
    this.#raw.output.settle();
    await this.#raw.output.drained();
  }

  /** Judges a block by its bytes, so that neither a plugin nor an "unknown" block can bring in a bad one. */
  #put(
    bytes: Uint8Array,
    about: { given: DecodedBlock; snapLength: number; wasRead?: RawSection["interfaces"]; unchanged?: boolean },
  ): void {
    const raw = this.#raw;
    const { given, snapLength, wasRead } = about;
    const type = viewOf(bytes).getUint32(0, raw.byteOrder === "little");
    if (type === BlockType.SECTION_HEADER) throw invalid("Cannot write a section header inside a section");
    const block = builtInCodec.decode(bytes, raw.byteOrder, snapLength);
    const essential = isPacketType(type) || type === BlockType.INTERFACE_DESCRIPTION;
    if (block.kind === "unknown" && block.problem && (essential || !about.unchanged)) {
      throw invalid(`Cannot write this block of type ${type}: ${block.problem}`);
    }
    if (block.kind === "interfaceDescription") {
      this.#declare(bytes, false);
      return;
    }
    if (block.kind === "simplePacket") {
      raw.requireInterface(0);
      const { length } = given.kind === "simplePacket" ? given.data : block.data;
      if (length !== simpleCapturedLength(block.originalLength, snapLength)) {
        throw invalid("Cannot write this Simple Packet: interface 0 has another snap length here");
      }
    } else if ("interfaceId" in block && (essential || !about.unchanged)) {
      const on = raw.requireInterface(block.interfaceId);
      const before = wasRead && block.interfaceId < wasRead.count ? wasRead.get(block.interfaceId) : undefined;
      if (before && (!sameLinkType(before.linkType, on.linkType) || !raw.isPcap && !sameClock(before, on))) {
        throw invalid(`Cannot copy this block: interface ${on.id} has another link type or clock here`);
      }
      if (!wasRead && "originalLength" in block) checkLengths(on, block.data.length, block.originalLength);
      if (raw.isPcap && block.kind === "enhancedPacket" && block.options.length === 0) {
        return raw.putRecord(ticksToNs(before ?? on, block.ticks), block);
      }
    }
    if (raw.isPcap) throw notInPcap(block.options.length > 0 ? "options" : `a ${block.kind} block`);
    if (
      !wasRead && block.kind === "journalExport" &&
      !/(^|\n)__REALTIME_TIMESTAMP=\d/.test(new TextDecoder().decode(block.data))
    ) {
      throw invalid("Cannot write a journal entry without __REALTIME_TIMESTAMP: Wireshark would refuse the file");
    }
    raw.put(bytes);
  }

  #declare(bytes: Uint8Array, reuse: boolean): number {
    const raw = this.#raw;
    const wanted = decodeInterface(0, bytes, raw.byteOrder);
    if (!raw.isPcap) return (reuse ? raw.pool.find(wanted, { orRicher: true }) : undefined) ?? raw.declare(bytes);
    const extra = wanted.options.find(({ name }) => !PCAP_OPTIONS.includes(name));
    if (extra) throw notInPcap(`an interface's ${extra.name}`);
    raw.admitToPcap(wanted);
    return 0;
  }

  #interfaceOf(given: CaptureInterface | number | undefined): CaptureInterface {
    if (typeof given === "object" && given !== null) {
      const { interfaces } = this.#raw;
      const only = interfaces.count === 1 ? interfaces.get(0) : undefined;
      const own = this.#own.get(given) ?? (only && sameLinkType(only.linkType, given.linkType) ? only : undefined);
      if (own) return own;
      throw invalid("Cannot write a packet on this interface: it is not one that this section's addInterface returned");
    }
    if (given === undefined && this.#raw.interfaces.count > 1) {
      throw invalid("Cannot write a packet without an interface: this section has several");
    }
    return this.#raw.requireInterface(given ?? 0);
  }

  #open(): RawSection {
    this.#file.checkOpen();
    if (!this.closed && this.#file.section === this.#raw) return this.#raw;
    throw new CaptureError("CLOSED", "Cannot write to this section: it is closed");
  }
}

function sameClock(a: CaptureInterface, b: CaptureInterface): boolean {
  return a.ticksPerSecond === b.ticksPerSecond && a.offsetSeconds === b.offsetSeconds;
}

function checkLengths({ snapLength, linkType }: CaptureInterface, captured: number, original: number): void {
  if (captured > USUAL_SNAP_LENGTH && captured > largestPacket(linkType)) {
    throw invalid(
      `Cannot write a packet of ${captured} bytes: other tools refuse more than ${largestPacket(linkType)}`,
    );
  }
  if (captured > original) throw invalid(`Cannot write ${captured} bytes of a packet whose length is ${original}`);
  if (snapLength !== 0 && captured > snapLength) {
    throw invalid(`Cannot write a packet of ${captured} bytes: the interface's snap length is ${snapLength}`);
  }
}

function interfaceBlock(described: NewInterface, fileTicksPerSecond = 1e9): NewBlock {
  const { linkType, snapLength = 0, name, ticksPerSecond = BigInt(fileTicksPerSecond) } = described;
  const options = withComments(described.comments, described.options);
  const lacks = (wanted: string): boolean => !options.some((option) => option.name === wanted);
  if (name !== undefined && lacks("name")) options.unshift({ name: "name", value: name });
  if (ticksPerSecond !== 1_000_000n && lacks("timestampResolution")) {
    options.push({ name: "timestampResolution", value: resolutionOf(ticksPerSecond) });
  }
  return { kind: "interfaceDescription", linkType, snapLength, options };
}

function resolutionOf(ticksPerSecond: bigint): TimestampResolution {
  for (const base of [10, 2] as const) {
    const digits = typeof ticksPerSecond === "bigint" ? ticksPerSecond.toString(base) : "";
    if (/^10*$/.test(digits)) return { base, exponent: digits.length - 1 };
  }
  throw invalid(`Cannot use ${ticksPerSecond} ticks a second: it must be a bigint, and a power of 10 or of 2`);
}
