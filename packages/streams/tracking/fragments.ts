import { copyOf, LinkType, sameBytes, viewOf } from "@capseek/codec";
import { addressWords, type Fragment, Key, Kind } from "@capseek/dissect";
import { FRAGMENT_WINDOW, FRAGMENT_WINDOW_NS } from "@capseek/flows/internal";
import { TIME_BASE } from "@capseek/tables";
import { Coverage } from "../tcp/coverage.ts";
import { OldestFirst } from "../tcp/oldest_first.ts";
import { Reassembler, ReassemblyMemory, type StreamSink } from "../tcp/reassembler.ts";

/** A packet's number, and its time as a flow's row has it. */
export type Arrival = readonly [packet: number, timeHigh: number, timeLow: number];

/** An IP datagram that was joined from fragments, as a packet of raw IP. */
export interface Datagram {
  readonly linkType: number;
  /** Up to the first byte that is missing. They are valid until the next datagram is joined. */
  readonly bytes: Uint8Array;
  /** How many more bytes it had; without its last fragment, at least. */
  readonly cut: number;
  readonly hasEnd: boolean;
  /** How many bytes came again with other content. */
  readonly differingBytes: number;
  readonly hasStart: boolean;
  readonly arrivals: readonly Arrival[];
  /** Whether it has been given before, and these packets only repeat the fragment that completed it. */
  readonly isRepeat?: boolean;
}

/** A datagram that has just been joined, and the fragment that completed it. */
interface Completed {
  readonly identity: string;
  readonly datagram: Datagram;
  readonly offset: number;
  readonly bytes: Uint8Array;
}

/** The fragments that have come with one identification. */
interface Open {
  readonly identity: string;
  readonly key: Int32Array;
  readonly arrivals: Arrival[];
  readonly reassembler: Reassembler;
  /** What their headers state, which is more than their bytes if they were cut short. */
  readonly stated: Coverage;
  hasEnd: boolean;
  weight: number;
}

/** Beyond this much in datagrams that wait, the oldest is given up, and its missing bytes are then a gap. */
const MOST_BYTES = 32 * 2 ** 20;
const FRAGMENT_BYTES = 4096;
const WINDOW_NS = Number(FRAGMENT_WINDOW_NS);

/** A mirror port may give each packet twice. The copy comes before so many more datagrams are whole. */
const KEPT_COMPLETED = 8;

/** A datagram is taken to start with a byte that never comes, so all its fragments wait, and their overlaps are compared. */
const BEFORE_START = -1;

/** Joins IP fragments, in any order. */
export class Defragmenter {
  readonly #take: (datagram: Datagram) => void;
  readonly #open = new OldestFirst<string, Open>();
  readonly #memory = new ReassemblyMemory(Infinity);
  readonly #joiner = new Joiner();
  #completed: Completed[] = [];
  #bytes = 0;

  /** `take` gets each datagram once it is whole, or has been given up. */
  constructor(take: (datagram: Datagram) => void) {
    this.#take = take;
  }

  /** The first packet that it holds; infinite if there is none. */
  get firstHeld(): number {
    return this.#open.oldest?.arrivals[0]?.[0] ?? Infinity;
  }

  /** Adds a fragment of the header with this key, whose payload lies in `bytes`. It came in these packets. */
  add(key: Int32Array, fragment: Fragment, bytes: Uint8Array, arrivals: readonly Arrival[]): void {
    const { offset, length, more, protocol, at, end } = fragment;
    const identity = identityOf(key, fragment);
    const known = this.#open.get(identity), payload = bytes.subarray(at, Math.max(at, end));
    const completed = known ? undefined : this.#completed.findLast((it) => it.identity === identity);
    if (completed?.offset === offset && sameBytes(completed.bytes, payload) && isSoonAfter(completed, arrivals[0]!)) {
      return this.#take({ ...completed.datagram, arrivals, isRepeat: true });
    }
    const open = known ?? this.#begin(identity, key);
    if (offset === 0 || open.arrivals.length === 0) {
      open.key[Key.KIND] = key[Key.KIND]! & (Kind.IPV4 | Kind.IPV6) | protocol;
    }
    open.arrivals.push(...arrivals);
    open.reassembler.add(offset, bytes, at, Math.max(at, end));
    if (length > 0) open.stated.add(offset, offset + length);
    open.hasEnd ||= !more;
    const weight = FRAGMENT_BYTES + Math.max(0, end - at);
    open.weight += weight;
    this.#bytes += weight;
    if (!open.hasEnd || open.stated.size < open.stated.end) return;
    const datagram = this.#close(open), kept = { ...datagram, bytes: copyOf(datagram.bytes) };
    this.#completed = [...this.#completed.slice(1 - KEPT_COMPLETED), {
      identity,
      datagram: kept,
      offset,
      bytes: copyOf(payload),
    }];
    this.#take(datagram);
  }

  /** Gives up the datagrams that are too old for a packet of this number and time to belong to them. */
  expire(packet: number, timeHigh: number, timeLow: number): void {
    for (let open; (open = this.#open.oldest);) {
      const [first, high, low] = open.arrivals[0]!;
      const ageNs = timeHigh === Infinity ? 0 : (timeHigh - high) * TIME_BASE + timeLow - low;
      if (packet - first <= FRAGMENT_WINDOW && !(ageNs > WINDOW_NS) && this.#bytes <= MOST_BYTES) break;
      this.#take(this.#close(open));
    }
  }

  #begin(identity: string, key: Int32Array): Open {
    const reassembler = new Reassembler(this.#joiner, this.#memory), stated = new Coverage();
    reassembler.begin(BEFORE_START);
    const open: Open = { identity, key: key.slice(), arrivals: [], reassembler, stated, hasEnd: false, weight: 0 };
    this.#open.add(identity, open);
    return open;
  }

  #close({ identity, key, arrivals, reassembler, stated, hasEnd, weight }: Open): Datagram {
    this.#open.delete(identity);
    this.#bytes -= weight;
    const joiner = this.#joiner, headerLength = joiner.begin(key);
    reassembler.finish(0, 0);
    arrivals.sort(([a], [b]) => a - b);
    const bytes = joiner.bytes.subarray(0, joiner.length), joined = bytes.length - headerLength;
    const cut = Math.max(0, stated.end) + (hasEnd ? 0 : 1) - joined, { differingBytes } = reassembler;
    return { linkType: LinkType.RAW, bytes, cut, hasEnd, differingBytes, hasStart: joined > 0, arrivals };
  }
}

/** Whether a packet came within a second of a datagram's last, or either has no time. */
function isSoonAfter({ datagram }: Completed, [, high, low]: Arrival): boolean {
  const [, lastHigh, lastLow] = datagram.arrivals.at(-1)!;
  return high === Infinity || lastHigh === Infinity || Math.abs((high - lastHigh) * TIME_BASE + low - lastLow) <= 1e9;
}

/** What the fragments of one datagram share. */
function identityOf(key: Int32Array, { id, protocol }: Fragment): string {
  const parts = [id, key[Key.KIND]! & Kind.IPV4 ? protocol : 0];
  for (let word = addressWords(key) - 1; word >= 0; word--) {
    parts.push(key[Key.SOURCE + word]!, key[Key.DESTINATION + word]!);
  }
  return parts.join();
}

/** Lays a datagram's bytes behind an IP header, up to the first that is missing. */
class Joiner implements StreamSink {
  bytes = new Uint8Array(2048);
  length = 0;
  #gapBytes = 0;

  /** Writes a header for a key, and returns its size. It states a length of 0, so the packet's own length counts. */
  begin(key: Int32Array): number {
    const words = addressWords(key), size = words === 1 ? 20 : 40, { bytes } = this, view = viewOf(bytes);
    bytes.fill(0, 0, size);
    bytes[0] = words === 1 ? 0x45 : 0x60;
    bytes[words === 1 ? 9 : 6] = key[Key.KIND]!;
    for (let word = 0; word < words; word++) {
      view.setInt32(size - 8 * words + 4 * word, key[Key.SOURCE + word]!);
      view.setInt32(size - 4 * words + 4 * word, key[Key.DESTINATION + word]!);
    }
    this.#gapBytes = BEFORE_START;
    return this.length = size;
  }

  data(bytes: Uint8Array, from: number, to: number): void {
    if (this.#gapBytes > 0) return;
    if (this.length + to - from > this.bytes.length) {
      const larger = new Uint8Array(2 * (this.length + to - from));
      larger.set(this.bytes);
      this.bytes = larger;
    }
    this.bytes.set(bytes.subarray(from, to), this.length);
    this.length += to - from;
  }

  gap(length: number): void {
    this.#gapBytes += length;
  }
}
