import { LinkType, viewOf } from "@capseek/codec";
import { addressWords, type Fragment, Key, Kind } from "@capseek/dissect";
import { FRAGMENT_WINDOW, FRAGMENT_WINDOW_NS, TIME_BASE } from "@capseek/flows/parts";
import { Reassembler, WaitingRoom } from "../tcp/reassembler.ts";

/** A packet's number, and its time as a flow's row has it. */
export type Arrival = readonly [packet: number, timeHigh: number, timeLow: number];

/** An IP datagram that was joined from fragments, as a packet of raw IP. */
export interface Datagram {
  readonly linkType: number;
  /** Up to the first byte that is missing. Without the first fragment, it is itself a fragment. */
  readonly bytes: Uint8Array;
  /** How many more bytes it had, as far as that is known. */
  readonly cut: number;
  readonly hasStart: boolean;
  readonly arrivals: readonly Arrival[];
}

/** The fragments that have come with one identification. */
interface Open {
  readonly key: Int32Array;
  readonly arrivals: Arrival[];
  readonly parts: Uint8Array[];
  readonly reassembler: Reassembler;
  /** How many bytes `parts` have, and whether a gap has followed them. */
  joined: number;
  hasGap: boolean;
  /** The end of the furthest fragment, and whether that was the last. */
  length: number;
  hasEnd: boolean;
  weight: number;
}

/** Beyond this much in datagrams that wait, the oldest is given up, and its missing bytes are then a gap. */
const MOST_BYTES = 32 * 2 ** 20;
const FRAGMENT_BYTES = 1024;
const WINDOW_NS = Number(FRAGMENT_WINDOW_NS);

/** Joins IP fragments, in any order. */
export class Defragmenter {
  readonly #take: (datagram: Datagram) => void;
  /** Oldest first. */
  readonly #open = new Map<string, Open>();
  readonly #room = new WaitingRoom(Infinity);
  #bytes = 0;

  /** `take` gets each datagram once it is whole, or has been given up. */
  constructor(take: (datagram: Datagram) => void) {
    this.#take = take;
  }

  /** The first packet that it holds; infinite if there is none. */
  get firstHeld(): number {
    return this.#open.size === 0 ? Infinity : this.#open.values().next().value!.arrivals[0]![0];
  }

  /** Adds a fragment of the header with this key, whose payload lies in `bytes`. It came in these packets. */
  add(key: Int32Array, fragment: Fragment, bytes: Uint8Array, arrivals: readonly Arrival[]): void {
    const { id, offset, length, more, protocol, at, end } = fragment;
    const addresses = [Key.SOURCE, Key.DESTINATION].map((start) => key.subarray(start, start + addressWords(key)));
    const identity = `${id} ${key[Key.KIND]! & Kind.IPV4 ? protocol : ""} ${addresses.join(">")}`;
    const open = this.#open.get(identity) ?? this.#begin(identity, key);
    if (offset === 0 || open.arrivals.length === 0) {
      open.key[Key.KIND] = key[Key.KIND]! & (Kind.IPV4 | Kind.IPV6) | protocol;
    }
    open.arrivals.push(...arrivals);
    open.reassembler.add(offset, bytes, at, Math.max(at, end));
    open.length = Math.max(open.length, offset + length);
    open.hasEnd ||= !more;
    open.weight += FRAGMENT_BYTES + length;
    this.#bytes += FRAGMENT_BYTES + length;
    if (open.hasEnd && open.joined >= open.length) this.#close(identity, open);
  }

  /** Gives up the datagrams that are too old for a packet of this number and time to belong to them. */
  expire(packet: number, timeHigh: number, timeLow: number): void {
    for (const [identity, open] of this.#open) {
      const [first, high, low] = open.arrivals[0]!;
      const ageNs = timeHigh === Infinity ? 0 : (timeHigh - high) * TIME_BASE + timeLow - low;
      if (packet - first <= FRAGMENT_WINDOW && !(ageNs > WINDOW_NS) && this.#bytes <= MOST_BYTES) break;
      this.#close(identity, open);
    }
  }

  #begin(identity: string, key: Int32Array): Open {
    const reassembler = new Reassembler({
      data(bytes, from, to) {
        if (open.hasGap) return;
        open.parts.push(new Uint8Array(bytes.subarray(from, to)));
        open.joined += to - from;
      },
      gap: () => void (open.hasGap = true),
    }, this.#room);
    const counts = { joined: 0, hasGap: false, length: 0, hasEnd: false, weight: 0 };
    const open: Open = { key: key.slice(), arrivals: [], parts: [], reassembler, ...counts };
    reassembler.begin(0);
    this.#open.set(identity, open);
    return open;
  }

  #close(identity: string, open: Open): void {
    this.#open.delete(identity);
    this.#bytes -= open.weight;
    open.reassembler.finish(0, 0);
    const { key, parts, joined, length, arrivals } = open;
    const header = headerOf(key);
    const bytes = new Uint8Array(header.length + joined);
    [header, ...parts].reduce((at, part) => (bytes.set(part, at), at + part.length), 0);
    arrivals.sort(([a], [b]) => a - b);
    this.#take({ linkType: LinkType.RAW, bytes, cut: length - joined, hasStart: joined > 0, arrivals });
  }
}

/** An IP header for a key. Its length is 0, as after segmentation offload, so the packet's own length counts. */
function headerOf(key: Int32Array): Uint8Array {
  const words = addressWords(key), header = new Uint8Array(words === 1 ? 20 : 40), view = viewOf(header);
  header[0] = words === 1 ? 0x45 : 0x60;
  header[words === 1 ? 9 : 6] = key[Key.KIND]!;
  for (let word = 0; word < words; word++) {
    view.setInt32(header.length - 8 * words + 4 * word, key[Key.SOURCE + word]!);
    view.setInt32(header.length - 4 * words + 4 * word, key[Key.DESTINATION + word]!);
  }
  return header;
}
