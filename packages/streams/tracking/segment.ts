import { Key, Kind, orient, type Transport } from "@capseek/dissect";
import type { Transfer } from "./packing.ts";

const { KIND, PORTS, SOURCE, DESTINATION, WORDS } = Key;
const NO_BYTES = new Uint8Array(0);
export const NO_VLANS: readonly number[] = [];

/** The kinds of keys of TCP and UDP, without their IP version. */
export const TCP: number = Kind.HAS_PORTS | 6;
export const UDP: number = Kind.HAS_PORTS | 17;

/** A key's protocol, and whether it has ports. */
export function transportOf(key: Int32Array): number {
  return key[KIND]! & (Kind.HAS_PORTS | 0xff);
}

/** A packet's number, and its time as a table's record has one. `timeHigh` is infinite if there is none. */
export interface Origin {
  packet: number;
  timeHigh: number;
  timeLow: number;
  /** For TCP, the position up to which the packet acknowledges the other side's stream. */
  acknowledgedAt: number;
}

export function newOrigin(): Origin {
  return { packet: 0, timeHigh: Infinity, timeLow: 0, acknowledgedAt: 0 };
}

export function copyOrigin(from: Origin, to: Origin): Origin {
  to.packet = from.packet;
  to.timeHigh = from.timeHigh;
  to.timeLow = from.timeLow;
  to.acknowledgedAt = from.acknowledgedAt;
  return to;
}

/** Packs an origin, or unpacks one into it. */
export function transferOrigin(origin: Origin, transfer: Transfer): void {
  origin.packet = transfer.number(origin.packet);
  origin.timeHigh = transfer.number(origin.timeHigh);
  origin.timeLow = transfer.number(origin.timeLow);
  origin.acknowledgedAt = transfer.number(origin.acknowledgedAt);
}

/** A window onto what one packet says to its conversation: a TCP segment, or a datagram of another protocol. */
export class Segment implements Origin {
  /** Oriented, and so the same in both directions. */
  readonly key: Int32Array = new Int32Array(WORDS);
  /** 0 if the key's source sent it, and otherwise 1. */
  side = 0;
  /** The packet's number; for a datagram in fragments, that of the first in the capture. */
  packet = 0;
  timeHigh = Infinity;
  timeLow = 0;
  acknowledgedAt = 0;
  /** The packet's length on the wire. */
  frameBytes = 0;
  /** The IDs in the packet's VLAN tags, if the scope asks for them and it is no fragment. */
  vlans: readonly number[] = NO_VLANS;
  /** False for a packet that only counts: a further fragment of a datagram, or one whose TCP header was cut. */
  hasHeader = true;
  /** For ICMP, its type and code; -1 if those were cut off. */
  typeAndCode = -1;
  flags = 0;
  sequence = 0;
  acknowledged = 0;
  /** -1 if it was cut off. */
  window = 0;
  /** The payload's length as its headers state it, and how much of that was captured. */
  length = 0;
  captured = 0;
  /** The captured payload is `bytes` from `at` up to `end`. */
  bytes: Uint8Array = NO_BYTES;
  at = 0;
  end = 0;
  /** How many bytes of its IP fragments came again with other content. */
  differingBytes = 0;
  /** Whether the part that was not captured was in IP fragments that are missing, and not cut by the snap length. */
  isCutByLoss = false;
  /** The position of the payload in its side's stream; NaN if it has none that belongs there. */
  position = NaN;
  /** Whether it repeats a byte, a SYN or a FIN. */
  isResent = false;
  /** Whether it has bytes for a gap that its follower has been given, since there was no room to wait any longer. */
  isLate = false;
  /** The last packet and the latest time that its conversation had before it; 0 and minus infinity for the first. */
  previousPacket = 0;
  previousHigh = -Infinity;
  previousLow = 0;

  /** Takes the key and the side from a packet's key. */
  loadKey(from: Int32Array): void {
    const { key } = this;
    key[KIND] = from[KIND]!;
    key[PORTS] = from[PORTS]!;
    key[SOURCE] = from[SOURCE]!;
    key[DESTINATION] = from[DESTINATION]!;
    if (from[KIND]! & Kind.IPV6) { for (let word = 0; word < WORDS; word++) key[word] = from[word]!; }
    this.side = orient(key) ? 1 : 0;
  }

  /** Takes all but its key, number and time from a packet in `bytes` that has been dissected. */
  load(transport: Transport, bytes: Uint8Array, view: DataView): void {
    const { key } = this, { headerAt, payloadAt, end } = transport;
    this.bytes = bytes;
    this.length = Math.max(0, transport.statedEnd - payloadAt);
    this.captured = Math.max(0, end - payloadAt);
    this.at = end - this.captured;
    this.end = end;
    this.flags = this.differingBytes = 0;
    this.hasHeader = true;
    this.isCutByLoss = false;
    if (transportOf(key) !== TCP) {
      this.typeAndCode = headerAt + 2 <= end && payloadAt >= headerAt + 8 ? view.getUint16(headerAt) : -1;
      return;
    }
    if (headerAt + 14 > end) return this.dropHeader();
    this.sequence = view.getInt32(headerAt + 4);
    this.acknowledged = view.getInt32(headerAt + 8);
    this.flags = view.getUint8(headerAt + 13);
    this.window = headerAt + 16 > end ? -1 : view.getUint16(headerAt + 14);
  }

  /** Makes it a packet that only counts. */
  dropHeader(): void {
    this.hasHeader = false;
    this.end = this.at;
    this.flags = this.differingBytes = 0;
    this.length = this.captured = 0;
  }
}
