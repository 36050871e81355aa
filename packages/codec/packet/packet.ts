import { builtInCodec } from "../blocks/block_codec.ts";
import type { PacketOptions } from "../blocks/types/enhanced_packet.ts";
import { copyOf } from "../bytes/bytes.ts";
import type { CaptureInterface } from "./interfaces.ts";
import { type JsonRecord, toJsonRecord } from "../json.ts";
import { commentsOf, type Option } from "../blocks/options.ts";
import { PacketFields } from "./packet_fields.ts";
import type { Run } from "../framing/run.ts";

/**
 * A captured packet, from any packet block or pcap record. Its fields are getters, decoded when they are read, so
 * `{ ...packet }` does not copy them: `toObject` does.
 */
export abstract class Packet {
  /** Counts from 1 through the whole file. */
  abstract get number(): number;
  /** The number of its section. */
  abstract get section(): number;
  /** Its file, if the capture is a folder, a glob or a list. `offset` counts from the start of that file. */
  abstract get file(): string | undefined;
  /** The number of its block, counting from 1 through the whole file. */
  abstract get blockNumber(): number;
  /** Where its block starts in the capture. */
  abstract get offset(): number;
  /** The interface that it was captured on. */
  abstract get interface(): CaptureInterface;
  /** That interface's ID, counting from 0 in each section. */
  abstract get interfaceId(): number;
  /** What `data` starts with: one of `LinkType`. */
  abstract get linkType(): number;
  /** Nanoseconds since 1970, rounded down; `null` for a Simple Packet. */
  abstract get timestampNs(): bigint | null;
  /** The time as stored, in the interface's own ticks. */
  abstract get ticks(): bigint | null;
  /** The length of `data`. */
  abstract get capturedLength(): number;
  /** Its length on the wire, which is more if a snap length cut it. */
  abstract get originalLength(): number;
  /** A view of the read buffer, which it keeps alive: copy it if you keep a few packets out of very many. */
  abstract get data(): Uint8Array;
  /** Its options, in order and with repeats. */
  abstract get options(): readonly Option<PacketOptions>[];
  /** The text of each comment, in order. */
  abstract get comments(): readonly string[];

  /** A plain copy with its own bytes, to spread, to clone, or to keep without the read buffer. */
  abstract toObject(): PacketObject;
  /** Its fields for `JSON.stringify`, as `capseek show --json` prints them. */
  abstract toJSON(): JsonRecord;
}

/** The fields of a packet as a plain object. */
export type PacketObject = Omit<Packet, "toObject" | "toJSON" | "file"> & { readonly file?: string };

/** What the packets of one run share. */
interface Shared {
  readonly fields: PacketFields;
  readonly buffer: ArrayBufferLike;
  readonly byteOffset: number;
}

class LazyPacket implements Packet {
  // Declared rather than defined: field initializers would double the cost of making a packet.
  declare readonly capturedLength: number;
  declare readonly interface: CaptureInterface;
  readonly #shared: Shared;
  readonly #index: number;
  readonly #dataAt: number;

  constructor(shared: Shared, index: number) {
    const fields = shared.fields.load(index);
    this.capturedLength = fields.capturedLength;
    this.#shared = shared;
    this.#index = index;
    this.#dataAt = shared.byteOffset + fields.dataAt;
    this.interface = fields.interface;
  }

  get data(): Uint8Array {
    return new Uint8Array(this.#shared.buffer, this.#dataAt, this.capturedLength);
  }

  get number(): number {
    return this.#shared.fields.run.packetNumberOf(this.#index);
  }

  get section(): number {
    return this.#shared.fields.run.section.number;
  }

  get file(): string | undefined {
    return this.#shared.fields.run.section.file;
  }

  get blockNumber(): number {
    return this.#shared.fields.run.start.block + this.#index;
  }

  get offset(): number {
    return this.#shared.fields.run.offsetOf(this.#index);
  }

  get interfaceId(): number {
    return this.interface.id;
  }

  get linkType(): number {
    return this.interface.linkType;
  }

  get timestampNs(): bigint | null {
    return LazyPacket.#fieldsOf(this).timestampNs;
  }

  get ticks(): bigint | null {
    return LazyPacket.#fieldsOf(this).ticks;
  }

  get originalLength(): number {
    return LazyPacket.#fieldsOf(this).originalLength;
  }

  get options(): readonly Option<PacketOptions>[] {
    const { hasOptions, run } = LazyPacket.#fieldsOf(this);
    return hasOptions ? optionsIn(run.bytesOf(this.#index), run) : [];
  }

  get comments(): readonly string[] {
    return commentsOf(this.options);
  }

  toObject(): PacketObject {
    const { hasOptions, run } = LazyPacket.#fieldsOf(this);
    const options = hasOptions ? optionsIn(copyOf(run.bytesOf(this.#index)), run) : [];
    return { ...recordOf(this), data: copyOf(this.data), options, interface: this.interface, comments: this.comments };
  }

  toJSON(): JsonRecord {
    return toJsonRecord(recordOf(this));
  }

  /**
   * Hands over the interface first, so that no lookup is needed once the capture is closed. It is static because a
   * private method would add a field to every packet.
   */
  static #fieldsOf(packet: LazyPacket): PacketFields {
    packet.#shared.fields.interface = packet.interface;
    return packet.#shared.fields.load(packet.#index);
  }

  /** Getters are invisible to `console.log`, so it is given the values. */
  [Symbol.for("nodejs.util.inspect.custom")](): object {
    const { number, section, interfaceId, linkType, timestampNs, capturedLength, originalLength, options, data } = this;
    return { number, section, interfaceId, linkType, timestampNs, capturedLength, originalLength, options, data };
  }
}

function recordOf(packet: Packet): Omit<PacketObject, "interface" | "comments"> {
  const { number, section, interfaceId, linkType, timestampNs, capturedLength, originalLength } = packet;
  const { blockNumber, offset, ticks, options, data } = packet;
  const listed = { number, section, interfaceId, linkType, timestampNs, capturedLength, originalLength };
  return {
    ...listed,
    ...packet.file !== undefined && { file: packet.file },
    blockNumber,
    offset,
    ticks,
    options,
    data,
  };
}

function optionsIn(block: Uint8Array, { section }: Run): Option<PacketOptions>[] {
  return builtInCodec.decode(block, section.byteOrder).options as Option<PacketOptions>[];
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
