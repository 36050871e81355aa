import { Key, Kind, orient, type Transport } from "@capseek/dissect";

const { KIND, PORTS, SOURCE, DESTINATION, WORDS } = Key;
const NO_BYTES = new Uint8Array(0);

/** The kinds of keys of TCP and UDP, without their IP version. */
export const TCP: number = Kind.HAS_PORTS | 6;
export const UDP: number = Kind.HAS_PORTS | 17;

/** A key's protocol, and whether it has ports. */
export function transportOf(key: Int32Array): number {
  return key[KIND]! & (Kind.HAS_PORTS | 0xff);
}

/** A window onto what one packet says to its conversation: a TCP segment, or a datagram of another protocol. */
export class Segment {
  /** Oriented, and so the same in both directions. */
  readonly key: Int32Array = new Int32Array(WORDS);
  /** 0 if the key's source sent it, and otherwise 1. */
  side = 0;
  /** The packet's number; for a datagram in fragments, that of the first in the capture. */
  packet = 0;
  /** As a flow's row has a time. The first number is infinite if there is none. */
  readonly time: Float64Array = new Float64Array(2);
  /** False for a packet that only counts: a further fragment of a datagram, or one whose TCP header was cut. */
  speaks = true;
  flags = 0;
  /** For ICMP, its type and code; -1 if those were cut off. */
  sequence = 0;
  acknowledged = 0;
  /** -1 if it was cut off. */
  window = 0;
  /** The payload's length as its headers state it, and how much of that was captured. */
  length = 0;
  captured = 0;
  /** The captured payload is `bytes` from `at` up to `end`, perhaps without a middle that its follower has no use for. */
  bytes: Uint8Array = NO_BYTES;
  at = 0;
  end = 0;
  /** How many bytes of its IP fragments came again with other content. */
  differingBytes = 0;
  /** What a follower's `inspect` has made of it. */
  mark = 0;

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
    this.mark = this.flags = this.differingBytes = 0;
    this.speaks = true;
    if (transportOf(key) !== TCP) {
      this.sequence = headerAt + 2 <= end && payloadAt >= headerAt + 8 ? view.getUint16(headerAt) : -1;
      return;
    }
    if (headerAt + 14 > end) return this.silence();
    this.sequence = view.getInt32(headerAt + 4);
    this.acknowledged = view.getInt32(headerAt + 8);
    this.flags = view.getUint8(headerAt + 13);
    this.window = headerAt + 16 > end ? -1 : view.getUint16(headerAt + 14);
  }

  /** Makes it a packet that only counts. */
  silence(): void {
    this.speaks = false;
    this.end = this.at;
    this.flags = this.mark = this.differingBytes = 0;
    this.length = this.captured = 0;
  }
}
