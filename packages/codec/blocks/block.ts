import type { BlockCodec, DecodedBlock } from "./block_codec.ts";
import { BlockType, isPacketType } from "./block_type.ts";
import type { ByteOrder } from "../bytes/bytes.ts";
import { type JsonRecord, toJsonRecord } from "../json.ts";
import { type Packet, packetsOf } from "../packet/packet.ts";
import { PacketFields } from "../packet/packet_fields.ts";
import type { Run } from "../framing/run.ts";

/**
 * Where a block was read from.
 *
 * @internal
 */
export interface BlockPlace {
  /** Counts from 1 through the whole file, section headers included. */
  readonly number: number;
  /** The number of its section. */
  readonly section: number;
  /** Its file, if the capture is a folder, a glob or a list. */
  readonly file?: string;
  readonly offset: number;
  /** Its length on disk. */
  readonly length: number;
  readonly byteOrder: ByteOrder;
  /** The whole block as stored. Not carried into a copy made with `{ ...block }`. */
  readonly bytes: Uint8Array;
  /** The packet that the block holds, if any, with its time and interface resolved. Not carried into a copy. */
  readonly packet: Packet | undefined;
  /** Its fields and bytes for `JSON.stringify`, as `capseek show --block --json` prints them. */
  toJSON(): JsonRecord;
}

/** A block that was read from a capture, tagged by `kind`. It is frozen: to change one, write a changed copy. */
export type Block<Plugin = never> = DecodedBlock<Plugin> & BlockPlace;

/** The run and index that a block was decoded from. */
export interface BlockOrigin {
  readonly run: Run;
  readonly index: number;
}

const ORIGIN = Symbol("origin");

/** Where an unchanged block came from; `undefined` for a new block or a copy. */
export function originOf(block: object): BlockOrigin | undefined {
  return (block as { [ORIGIN]?: BlockOrigin })[ORIGIN];
}

/** Decodes the fields and options of one block of a run. pcap comes out as the pcapng block that says the same. */
export function decodeAt(run: Run, index: number, codec: BlockCodec): DecodedBlock {
  const { pcap, byteOrder, interfaces } = run.section;
  const type = run.typeOf(index);
  if (pcap && type === BlockType.SECTION_HEADER) {
    const { majorVersion, minorVersion } = pcap;
    return { kind: "sectionHeader", type, majorVersion, minorVersion, sectionLength: -1n, options: [] };
  }
  if (pcap) {
    const { ticks, originalLength, data } = new PacketFields(run).load(index);
    return { kind: "enhancedPacket", type, interfaceId: 0, ticks: ticks!, originalLength, data, options: [] };
  }
  if (!run.section.supported && type === 0) return { kind: "unknown", type, data: run.bytesOf(index), options: [] };
  const snapLength = run.end.interfaceCount > 0 ? interfaces.get(0).snapLength : 0;
  return codec.decode(run.bytesOf(index), byteOrder, snapLength);
}

/** One block of a run, as callers get it. */
export function blockAt<Plugin = never>(run: Run, index: number, codec: BlockCodec): Block<Plugin> {
  const bytes = run.bytesOf(index);
  const block = Object.assign(decodeAt(run, index, codec), {
    number: run.start.block + index,
    section: run.section.number,
    offset: run.offsetOf(index),
    length: bytes.length,
    byteOrder: run.section.byteOrder,
  });
  if (run.section.file !== undefined) Object.assign(block, { file: run.section.file });
  const origin: BlockOrigin = { run, index };
  Object.defineProperty(block, "bytes", { value: bytes });
  Object.defineProperty(block, "packet", { value: isPacketType(block.type) ? packetsOf(run, [index])[0] : undefined });
  Object.defineProperty(block, "toJSON", { value: blockToJson });
  Object.defineProperty(block, ORIGIN, { value: origin });
  return freeze(block) as Block<Plugin>;
}

function blockToJson(this: Block): JsonRecord {
  return toJsonRecord({ ...this, bytes: this.bytes });
}

/** The writer copies an unchanged block by its bytes, so a change in place would be lost without a word. */
function freeze<Value>(value: Value): Value {
  const plain = Array.isArray(value) || (value instanceof Object && Object.getPrototypeOf(value) === Object.prototype);
  if (plain && !Object.isFrozen(value)) Object.values(Object.freeze(value) as object).forEach(freeze);
  return value;
}
