import {
  type CaptureError,
  checkInteger,
  concat,
  copyOf,
  dropCountOf,
  invalid,
  nsToTicks,
  type Packet,
  PacketFields,
  packetsOf,
  padded,
  simpleCapturedLength,
  viewOf,
  type WarningListener,
} from "@capseek/codec";
import { DROPS_LEFT_OUT } from "../copy/adapt_block.ts";
import { eachPiece, replaceBlocks, type Transform } from "../pipeline/piece.ts";
import { blockOfParts } from "./raw_options.ts";
import type { PacketChange, PacketTransform } from "./transforms.ts";

/** Runs a transform of the user's on each packet. */
export function applying(transform: PacketTransform, warn: WarningListener): Transform {
  if (typeof transform !== "function") throw invalid("Cannot use this as a transform: expected a function of a packet");
  return eachPiece(async (piece) => {
    const { run } = piece;
    const indexes = piece.indexes.filter((index) => run.isPacket(index));
    const changes = new Map<number, Uint8Array | undefined>();
    for (const [at, packet] of (indexes.length === 0 ? [] : packetsOf(run, indexes)).entries()) {
      const answer = transform(packet);
      const change = answer instanceof Promise ? await answer : answer;
      if (change === undefined || change === packet) continue;
      if (typeof change !== "object" || change instanceof Uint8Array) {
        throw invalid(`Cannot change packet ${packet.number}: a transform must return { data }, null or nothing`);
      }
      const fields = new PacketFields(run).load(indexes[at]!);
      if (change === null && dropCountOf(fields)) warn(DROPS_LEFT_OUT);
      changes.set(indexes[at]!, change === null ? undefined : changed(fields, packet, change));
    }
    return replaceBlocks(piece, changes);
  });
}

/** A packet's block or record with a change made. Its options stay. */
function changed(fields: PacketFields, packet: Packet, change: PacketChange): Uint8Array {
  const { data = packet.data, timestampNs } = change;
  const { run: { chunk, section: { pcap, little } }, at, dataAt, capturedLength, hasTime } = fields;
  const refuse = (problem: string): CaptureError => invalid(`Cannot change packet ${packet.number}: ${problem}`);
  if (!(data instanceof Uint8Array)) throw refuse("its data must be a Uint8Array");
  const { snapLength } = packet.interface;
  if (snapLength > 0 && data.length > Math.max(snapLength, capturedLength)) {
    throw refuse(`${data.length} bytes are more than its interface's snap length, ${snapLength}`);
  }
  const grown = Math.max(data.length, packet.originalLength + data.length - capturedLength);
  const originalLength = checkInteger("an original length", change.originalLength ?? grown, data.length, 2 ** 32 - 1);
  if (
    !hasTime && ((timestampNs ?? null) !== null || simpleCapturedLength(originalLength, snapLength) !== data.length)
  ) {
    throw refuse("a Simple Packet has no time, and can be cut only at its interface's snap length");
  }
  const head = copyOf(chunk.bytes.subarray(at, dataAt));
  const view = viewOf(head);
  const put = (place: number, value: number | bigint): void => view.setUint32(place, Number(value), little);
  const ticks = hasTime && timestampNs !== undefined ? nsToTicks(packet.interface, timestampNs) : undefined;
  if (ticks !== undefined) {
    const [place, base] = pcap ? [0, BigInt(pcap.ticksPerSecond)] : [12, 2n ** 32n];
    if (ticks / base >> 32n > 0n) throw refuse("pcap has no time after 2106");
    put(place, ticks / base);
    put(place + 4, ticks % base);
  }
  const capturedAt = pcap?.capturedLengthAt ?? 20;
  if (hasTime) put(capturedAt, data.length);
  put(pcap ? 20 - capturedAt : hasTime ? 24 : 8, originalLength);
  if (pcap) return concat([head, data]);
  const optionsAt = dataAt + padded(capturedLength);
  const end = fields.hasOptions ? at + padded(chunk.view.getUint32(at + 4, little)) - 4 : optionsAt;
  const tail = [new Uint8Array(-data.length & 3), chunk.bytes.subarray(optionsAt, end), new Uint8Array(4)];
  return blockOfParts([head, data, ...tail], little);
}
