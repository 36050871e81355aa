import { copyOf, LinkType, viewOf } from "@capseek/codec";
import { addressWords, Key, Kind, Outcome, type Transport } from "@capseek/dissect";
import { type Arrival, type Datagram, FragmentTable, readFragment } from "@capseek/flows/internal";
import { joinTime } from "@capseek/tables";
import { Reassembler, ReassemblyMemory, type StreamSink } from "../tcp/reassembler.ts";
import type { Packer, Unpacker } from "./packing.ts";
import { copyOrigin, newOrigin, type Origin, type Segment, transportOf, UDP } from "./segment.ts";

const MOST_DATAGRAM_BYTES = 2 ** 16;

/** Where the joined datagrams go, which is the way of every other packet. */
export interface PacketPath {
  readonly transport: Transport;
  readonly segment: Segment;
  readonly deep: boolean;
  /** Fills the segment from the transport. Returns whether it is of a flow that is followed. */
  load(outcome: number, linkType: number, bytes: Uint8Array, view: DataView): boolean;
  /** Counts a fragment without a first. It may be of any flow, so it counts whichever flows are followed. */
  addLoneFragment(protocol: number): void;
  /** Gives the segment to its conversation. */
  deliver(): void;
}

type Frame = Origin & Pick<Segment, "frameBytes">;

/** What is noted about a fragment. */
interface Notes {
  readonly key: Int32Array;
  readonly isInTunnel: boolean;
  /** The packets that brought it: several, if it lay in a datagram that was in fragments itself. */
  readonly origins: readonly Frame[];
  /** Whether that datagram lacked a fragment. */
  readonly isCutByLoss: boolean;
}

function arrivalOf(fragment: Arrival<Notes>["fragment"], notes: Notes): Arrival<Notes> {
  const { packet, timeHigh, timeLow } = notes.origins[0]!;
  return { fragment, packet, timeNs: joinTime(timeHigh, timeLow), notes };
}

/** Makes segments of IP fragments. The fragment table says which belong together, and this joins their payloads. */
export class Defragmenter {
  readonly #path: PacketPath;
  readonly #table = new FragmentTable<Notes>((datagram) => this.#deliver(datagram));
  readonly #joiner = new Joiner();

  constructor(path: PacketPath) {
    this.#path = path;
  }

  /** The first packet that it holds; infinite if there is none. */
  get firstHeld(): number {
    return this.#table.firstWaiting;
  }

  /**
   * Adds the fragment that the transport has found in `bytes`, whose packet's number and time the segment has.
   * Returns whether it holds any.
   */
  add(bytes: Uint8Array): boolean {
    const { segment } = this.#path, frame = { ...copyOrigin(segment, newOrigin()), frameBytes: segment.frameBytes };
    const arrival = this.#arrival(bytes, [frame], false);
    this.#table.expire(arrival.packet, arrival.timeNs);
    this.#table.add(arrival);
    return this.firstHeld !== Infinity;
  }

  /**
   * Delivers the datagrams that began too many packets before this one, which overwrites the transport and the segment.
   * Returns whether it still holds any.
   */
  expire(packet: number): boolean {
    this.#table.expire(packet);
    return this.firstHeld !== Infinity;
  }

  /** Delivers all that it holds, and starts afresh. */
  endAll(): void {
    this.#table.endAll();
  }

  /** Packs all that it holds. */
  save(packer: Packer): void {
    for (const { arrivals } of this.#table.held) {
      packer.number(arrivals.length);
      for (const { fragment: { payload, ...fragment }, notes } of arrivals) {
        packer.json({ fragment, notes: { ...notes, key: [...notes.key] } });
        packer.bytes(payload);
      }
    }
    packer.number(0);
  }

  restore(record: Unpacker): void {
    const unpack = (): Arrival<Notes> => {
      const { fragment, notes } = record.json<Arrival<Notes>>(), payload = copyOf(record.bytes());
      // JSON has no infinity.
      const origins = notes.origins.map((origin) => ({ ...origin, timeHigh: origin.timeHigh ?? Infinity }));
      return arrivalOf({ ...fragment, payload }, { ...notes, key: Int32Array.from(notes.key), origins });
    };
    for (let length; (length = record.number()) > 0;) this.#table.restore(Array.from({ length }, unpack));
  }

  #arrival(
    bytes: Uint8Array,
    origins: readonly Frame[],
    isCutByLoss: boolean,
    outerAddresses?: string,
  ): Arrival<Notes> {
    const { keys, key, fragment, isInTunnel } = this.#path.transport;
    const notes = { key: key.slice(), isInTunnel, origins, isCutByLoss };
    return arrivalOf(readFragment(keys, fragment!, bytes, outerAddresses), notes);
  }

  /** The payload of a datagram is credited to its first packet. The others, and copies, add only to the packet count. */
  #deliver(ended: Datagram<Notes>): void {
    const path = this.#path, { transport, segment, deep } = path, datagram = ended.original ?? ended;
    const { arrivals, hasLast } = datagram, { fragment, notes } = datagram.first ?? arrivals[0]!;
    const { bytes, payloadLength, differingBytes } = this.#joiner.join(notes.key, fragment.protocol, arrivals);
    const view = viewOf(bytes), cut = datagram.length + (hasLast ? 0 : 1) - payloadLength;
    const origins: Frame[] = [];
    for (const { notes } of ended.arrivals) for (const origin of notes.origins) origins.push(origin);
    origins.sort((a, b) => a.packet - b.packet);
    const isCutByLoss = !datagram.isWhole || arrivals.some((it) => it.notes.isCutByLoss);
    const outcome = transport.load(view, 0, bytes.length, LinkType.RAW, cut, deep);
    if (transport.fragment) {
      this.#table.add(this.#arrival(bytes, origins, isCutByLoss, fragment.addresses));
      return;
    }
    if (!hasLast && transportOf(transport.key) === UDP) {
      // UDP's own length tells how much the lost fragments held.
      transport.load(view, 0, bytes.length, LinkType.RAW, MOST_DATAGRAM_BYTES, deep);
      if (transport.statedEnd === bytes.length + MOST_DATAGRAM_BYTES) transport.statedEnd = bytes.length + cut;
    }
    transport.isInTunnel ||= notes.isInTunnel;
    const hasStart = payloadLength > 0;
    if (!hasStart) {
      transport.key[Key.KIND]! &= ~Kind.HAS_PORTS;
      origins.forEach(() => path.addLoneFragment(fragment.protocol));
    }
    if (!path.load(hasStart ? outcome : Outcome.IP, LinkType.RAW, bytes, view)) return;
    segment.differingBytes = differingBytes;
    segment.isCutByLoss = isCutByLoss;
    for (const [at, origin] of origins.entries()) {
      if (at > 0 || !hasStart || ended.original) segment.dropHeader();
      copyOrigin(origin, segment);
      segment.frameBytes = origin.frameBytes;
      path.deliver();
    }
  }
}

/** A datagram as a packet of raw IP, up to the first byte that is missing. */
interface Joined {
  /** They are valid until the next datagram is joined. */
  readonly bytes: Uint8Array;
  readonly payloadLength: number;
  /** How many bytes came again with other content. */
  readonly differingBytes: number;
}

/** Lays the payloads of fragments in order behind an IP header. */
class Joiner implements StreamSink {
  readonly #memory = new ReassemblyMemory(Infinity);
  #bytes = new Uint8Array(2048);
  #length = 0;
  #hasGap = false;

  join(key: Int32Array, protocol: number, arrivals: readonly Arrival<unknown>[]): Joined {
    // Its stream does not begin before `finish`, so all fragments wait, and their overlaps are compared.
    const reassembler = new Reassembler(this, this.#memory, { startBytes: Infinity });
    for (const { fragment: { offset, payload } } of arrivals) reassembler.add(offset, payload, 0, payload.length);
    const headerLength = this.#length = this.#writeHeader(key, protocol);
    this.#hasGap = false;
    reassembler.finish(0, 0);
    const bytes = this.#bytes.subarray(0, this.#length);
    return { bytes, payloadLength: bytes.length - headerLength, differingBytes: reassembler.differingBytes };
  }

  data(bytes: Uint8Array, from: number, to: number): void {
    if (this.#hasGap) return;
    if (this.#length + to - from > this.#bytes.length) {
      const larger = new Uint8Array(2 * (this.#length + to - from));
      larger.set(this.#bytes);
      this.#bytes = larger;
    }
    this.#bytes.set(bytes.subarray(from, to), this.#length);
    this.#length += to - from;
  }

  gap(): void {
    this.#hasGap = true;
  }

  /** Returns the header's size. It states a length of 0, so the packet's own length counts. */
  #writeHeader(key: Int32Array, protocol: number): number {
    const words = addressWords(key), size = words === 1 ? 20 : 40, bytes = this.#bytes, view = viewOf(bytes);
    bytes.fill(0, 0, size);
    bytes[0] = words === 1 ? 0x45 : 0x60;
    bytes[words === 1 ? 9 : 6] = protocol;
    for (let word = 0; word < words; word++) {
      view.setInt32(size - 8 * words + 4 * word, key[Key.SOURCE + word]!);
      view.setInt32(size - 4 * words + 4 * word, key[Key.DESTINATION + word]!);
    }
    return size;
  }
}
