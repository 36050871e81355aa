import { builtInCodec } from "./block_codec.ts";
import type { PacketOptions } from "./blocks/enhanced_packet.ts";
import type { CaptureInterface } from "./interfaces.ts";
import { commentsOf, type Option } from "./options.ts";
import { PacketFields } from "./packet_fields.ts";
import type { Run } from "./run.ts";

/** A captured packet, from any packet block or pcap record. Its fields are getters, decoded when they are read, so `{ ...packet }` does not copy them. */
export interface Packet {
  /** Counts from 1 through the whole file. */
  readonly number: number;
  /** The number of its section. */
  readonly section: number;
  readonly blockNumber: number;
  /** Where its block starts in the capture. */
  readonly offset: number;
  readonly interface: CaptureInterface;
  readonly interfaceId: number;
  readonly linkType: number;
  /** Nanoseconds since 1970, rounded down; `null` for a Simple Packet. */
  readonly timestampNs: bigint | null;
  /** The time as stored, in the interface's own ticks. */
  readonly ticks: bigint | null;
  readonly capturedLength: number;
  readonly originalLength: number;
  /** A view of the read buffer, which it keeps alive: copy it if you keep a few packets out of very many. */
  readonly data: Uint8Array;
  readonly options: readonly Option<PacketOptions>[];
  readonly comments: readonly string[];
}

/** What the packets of one run share. */
interface Shared {
  readonly fields: PacketFields;
  readonly buffer: ArrayBufferLike;
  readonly byteOffset: number;
}

class LazyPacket implements Packet {
  // Declared rather than defined: field initializers would double the cost of making a packet.
  declare readonly capturedLength: number;
  declare private readonly _shared: Shared;
  declare private readonly _index: number;
  declare private readonly _dataAt: number;
  declare readonly interface: CaptureInterface;

  constructor(shared: Shared, index: number) {
    const fields = shared.fields.load(index);
    this.capturedLength = fields.capturedLength;
    this._shared = shared;
    this._index = index;
    this._dataAt = shared.byteOffset + fields.dataAt;
    this.interface = fields.interface;
  }

  get data(): Uint8Array {
    return new Uint8Array(this._shared.buffer, this._dataAt, this.capturedLength);
  }

  get number(): number {
    return this._shared.fields.run.packetNumberOf(this._index);
  }

  get section(): number {
    return this._shared.fields.run.section.number;
  }

  get blockNumber(): number {
    return this._shared.fields.run.start.block + this._index;
  }

  get offset(): number {
    return this._shared.fields.run.offsetOf(this._index);
  }

  get interfaceId(): number {
    return this.interface.id;
  }

  get linkType(): number {
    return this.interface.linkType;
  }

  get timestampNs(): bigint | null {
    return this._fields.timestampNs;
  }

  get ticks(): bigint | null {
    return this._fields.ticks;
  }

  get originalLength(): number {
    return this._fields.originalLength;
  }

  get options(): readonly Option<PacketOptions>[] {
    const { hasOptions, run } = this._fields;
    if (!hasOptions) return [];
    return builtInCodec.decode(run.bytesOf(this._index), run.section.byteOrder).options as Option<PacketOptions>[];
  }

  get comments(): readonly string[] {
    return commentsOf(this.options);
  }

  /** Hands over the interface first, so that no lookup is needed once the capture is closed. */
  private get _fields(): PacketFields {
    this._shared.fields.interface = this.interface;
    return this._shared.fields.load(this._index);
  }

  /** Getters are invisible to `console.log`, so it is given the values. */
  [Symbol.for("nodejs.util.inspect.custom")](): object {
    const { number, section, interfaceId, linkType, timestampNs, capturedLength, originalLength, options, data } = this;
    return { number, section, interfaceId, linkType, timestampNs, capturedLength, originalLength, options, data };
  }
}

/** The packets at these block indexes of a run. */
export function packetsOf(run: Run, indexes: ArrayLike<number>): Packet[] {
  const packets = new Array<Packet>(indexes.length);
  if (indexes.length === 0) return packets;
  const { buffer, byteOffset } = run.chunk.bytes;
  const shared: Shared = { fields: new PacketFields(run), buffer, byteOffset };
  for (let at = 0; at < packets.length; at++) packets[at] = new LazyPacket(shared, indexes[at]!);
  return packets;
}
