/**
 * Decides which IP fragments belong together, for all that need to know.
 *
 * Only fragments tell it the time, and other packets count only by their numbers. So its answers are the same whether
 * or not an index has ruled out the runs that have no fragments.
 */
import { copyOf, partitionPoint, sameBytes, SECOND_NS } from "@capseek/codec";
import { addressWords, type Fragment as FragmentHeader, Key, Kind } from "@capseek/dissect";
import { OldestFirst } from "./oldest_first.ts";

/** Fragments belong together only within this many packets and this long, which is when IPv6 gives up reassembly. */
export const FRAGMENT_WINDOW = 1_000_000;
const FRAGMENT_WINDOW_NS = 60n * SECOND_NS;

/** Beyond this much in datagrams that wait, the oldest is given up. */
const MOST_WAITING_BYTES = 32 * 2 ** 20;

/** This much of the latest whole datagrams is kept, to recognize copies of their fragments. */
const MOST_WHOLE_BYTES = 2 ** 18;

/** About what a fragment takes besides its payload. */
const FRAGMENT_BYTES = 1024;

/** The largest datagram takes 45 fragments on Ethernet. */
const MOST_SPARE = 45;

const UDP = 17;

/** One fragment of an IP datagram. */
export interface Fragment extends Readonly<Pick<FragmentHeader, "offset" | "length" | "more" | "protocol">> {
  /** The addresses of its header, after those of the tunnels that it is in. */
  readonly addresses: string;
  /** What the fragments of one datagram share: those addresses, the identification, and in IPv4 the protocol. */
  readonly identity: string;
  /** As much as was captured. The table replaces it with a copy, which is valid until its datagram has ended. */
  payload: Uint8Array;
}

/** A fragment, when it came, and what the table's user notes about it. */
export interface Arrival<Notes> {
  readonly fragment: Fragment;
  readonly packet: number;
  readonly timeNs: bigint | null;
  readonly notes: Notes;
}

/** Finds a fragment in a packet's `bytes`. `keys` are those of the packet's IP headers, from the outermost on. */
export function readFragment(
  keys: readonly Int32Array[],
  { level, id, offset, length, more, protocol, at, end }: FragmentHeader,
  bytes: Uint8Array,
  outerAddresses = "",
): Fragment {
  let addresses = outerAddresses;
  for (let depth = 0; depth <= level; depth++) {
    const key = keys[depth]!, words = addressWords(key);
    addresses += words;
    for (let word = 0; word < words; word++) {
      addresses += charactersOf(key[Key.SOURCE + word]!) + charactersOf(key[Key.DESTINATION + word]!);
    }
  }
  const identity = addresses + charactersOf(id) + String.fromCharCode(keys[level]![Key.KIND]! & Kind.IPV4 && protocol);
  return { addresses, identity, offset, length, more, protocol, payload: bytes.subarray(at, Math.max(at, end)) };
}

/** A word as two characters, which are much quicker to make and to hash than its digits. */
function charactersOf(word: number): string {
  return String.fromCharCode(word >>> 16, word & 0xffff);
}

/** The fragments that belong together. */
export class Datagram<Notes> {
  /** In the order in which they came. */
  readonly arrivals: Arrival<Notes>[] = [];
  /** The first to come with offset 0. */
  first: Arrival<Notes> | undefined;
  /** Set once it has ended, if its fragments are only copies of those of a datagram that was whole before. */
  original: Datagram<Notes> | undefined;
  /** The payload's length as the headers state it; without the last fragment, it is longer than that. */
  length = 0;
  hasLast = false;
  /** About how much memory it takes. */
  bytes = 0;
  /** How far the fragments reach from the start without a gap, and those beyond that, the nearest last. */
  #reached = 0;
  readonly #ahead: Fragment[] = [];

  /** Whether no fragment is missing. The snap length may have cut them all the same. */
  get isWhole(): boolean {
    return this.hasLast && this.#reached === this.length;
  }

  add(arrival: Arrival<Notes>): void {
    const { fragment } = arrival, ahead = this.#ahead;
    this.arrivals.push(arrival);
    if (fragment.offset === 0) this.first ??= arrival;
    this.length = Math.max(this.length, fragment.offset + fragment.length);
    this.hasLast ||= !fragment.more;
    this.bytes += FRAGMENT_BYTES + fragment.payload.length;
    ahead.splice(partitionPoint(0, ahead.length, (at) => ahead[at]!.offset >= fragment.offset), 0, fragment);
    while (ahead.length > 0 && ahead.at(-1)!.offset <= this.#reached) {
      const { offset, length } = ahead.pop()!;
      this.#reached = Math.max(this.#reached, offset + length);
    }
  }
}

/** Sorts fragments into datagrams. */
export class FragmentTable<Notes> {
  readonly #onEnd: (datagram: Datagram<Notes>) => void;
  readonly #waiting = new DatagramQueue<Notes>();
  readonly #whole = new DatagramQueue<Notes>();
  /** The payloads of the datagram that was forgotten last. Most fragments have one length, and a new buffer is dear. */
  #spare: Uint8Array[] = [];

  /** `onEnd` gets each datagram once it is whole or has been given up. It may add fragments that lie inside it. */
  constructor(onEnd: (datagram: Datagram<Notes>) => void) {
    this.#onEnd = onEnd;
  }

  /** The packet with which the oldest datagram that waits began; infinite if none waits. */
  get firstWaiting(): number {
    return this.#waiting.oldest?.arrivals[0]?.packet ?? Infinity;
  }

  /** The datagrams that it holds, oldest first: those that are whole, and those that wait. */
  get held(): Datagram<Notes>[] {
    return [...this.#whole.values(), ...this.#waiting.values()];
  }

  /** Takes up one of those again. */
  restore(arrivals: readonly Arrival<Notes>[]): void {
    const datagram = new Datagram<Notes>();
    for (const arrival of arrivals) datagram.add(arrival);
    (datagram.isWhole ? this.#whole : this.#waiting).add(arrivals[0]!.fragment.identity, datagram);
  }

  /** Adds a fragment, and returns its datagram. Call `expire` before the fragments of each packet. */
  add(arrival: Arrival<Notes>): Datagram<Notes> {
    const { fragment, packet, timeNs } = arrival;
    fragment.payload = this.#copyOf(fragment.payload);
    let datagram = this.#waiting.get(fragment.identity);
    if (datagram && (isTooOld(datagram, packet, timeNs) || beginsAnother(fragment, datagram.first?.fragment))) {
      this.#end(datagram);
      datagram = undefined;
    }
    const whole = datagram ? undefined : this.#whole.get(fragment.identity);
    if (!datagram) this.#waiting.add(fragment.identity, datagram = new Datagram());
    this.#waiting.extend(datagram, arrival);
    if (whole && isMirrored(arrival, whole)) this.#end(datagram, whole);
    else if (datagram.isWhole) this.#end(datagram);
    return datagram;
  }

  /** Gives up the datagrams that are too old for a packet of this number and time, and those that there is no room for. */
  expire(packet: number, timeNs: bigint | null = null): void {
    for (let oldest; (oldest = this.#waiting.oldest);) {
      if (!isTooOld(oldest, packet, timeNs) && this.#waiting.bytes <= MOST_WAITING_BYTES) break;
      this.#end(oldest);
    }
  }

  /** Gives up all that wait, and starts afresh. */
  endAll(): void {
    this.expire(Infinity);
    this.#forgetWhole(0);
  }

  #copyOf(payload: Uint8Array): Uint8Array {
    const at = this.#spare.findLastIndex(({ length }) => length === payload.length);
    if (at < 0) return copyOf(payload);
    const copy = this.#spare.splice(at, 1)[0]!;
    copy.set(payload);
    return copy;
  }

  /** Forgets the oldest whole datagrams until the rest take at most so much. */
  #forgetWhole(mostBytes: number): void {
    while (this.#whole.bytes > mostBytes) {
      const { arrivals } = this.#whole.oldest!;
      this.#whole.delete(arrivals[0]!.fragment.identity);
      this.#spare = arrivals.slice(0, MOST_SPARE).map(({ fragment }) => fragment.payload);
    }
  }

  #end(datagram: Datagram<Notes>, original = this.#originalOf(datagram)): void {
    const { identity } = datagram.arrivals[0]!.fragment;
    this.#waiting.delete(identity);
    datagram.original = original;
    if (datagram.isWhole && !original) {
      this.#whole.delete(identity);
      this.#whole.add(identity, datagram);
      this.#forgetWhole(MOST_WHOLE_BYTES);
    }
    this.#onEnd(datagram);
  }

  /** Fragments that repeat a whole datagram's may begin another, so they are copies only if the rest never comes. */
  #originalOf({ isWhole, arrivals }: Datagram<Notes>): Datagram<Notes> | undefined {
    const { fragment, packet, timeNs } = arrivals[0]!, whole = this.#whole.get(fragment.identity);
    if (isWhole || !whole || isTooOld(whole, packet, timeNs)) return undefined;
    const areCopies = arrivals.every((copy) => whole.arrivals.some((it) => isSame(it.fragment, copy.fragment)));
    return areCopies ? whole : undefined;
  }
}

/** Datagrams by their identity, oldest first, and the memory that they take. */
class DatagramQueue<Notes> extends OldestFirst<string, Datagram<Notes>> {
  bytes = 0;

  override add(identity: string, datagram: Datagram<Notes>): void {
    super.add(identity, datagram);
    this.bytes += datagram.bytes;
  }

  /** Adds a fragment to one of its datagrams. */
  extend(datagram: Datagram<Notes>, arrival: Arrival<Notes>): void {
    this.bytes -= datagram.bytes;
    datagram.add(arrival);
    this.bytes += datagram.bytes;
  }

  override delete(identity: string): void {
    this.bytes -= this.get(identity)?.bytes ?? 0;
    super.delete(identity);
  }
}

function isTooOld({ arrivals }: Datagram<unknown>, packet: number, timeNs: bigint | null): boolean {
  const start = arrivals[0]!;
  if (packet - start.packet > FRAGMENT_WINDOW) return true;
  return timeNs !== null && start.timeNs !== null && timeNs - start.timeNs > FRAGMENT_WINDOW_NS;
}

/**
 * Whether a fragment shows that its identification is used again. The first 8 bytes of a payload have the ports, and
 * TCP's sequence number or a checksum. Where UDP has no checksum, only the rest can tell two datagrams apart.
 */
function beginsAnother({ offset, protocol, payload }: Fragment, first: Fragment | undefined): boolean {
  if (offset !== 0 || !first) return false;
  const lacksChecksum = protocol === UDP && payload[6] === 0 && payload[7] === 0;
  const count = Math.min(lacksChecksum ? Infinity : 8, payload.length, first.payload.length);
  return !sameBytes(payload.subarray(0, count), first.payload.subarray(0, count));
}

/** A mirror port may give each packet twice. Where it did so for a datagram, the copy of the last is still to come. */
function isMirrored(copy: Arrival<unknown>, { arrivals }: Datagram<unknown>): boolean {
  const start = arrivals[0]!, last = arrivals.at(-1)!;
  if (!arrivals.some((it) => it !== start && isSame(it.fragment, start.fragment))) return false;
  const apartNs = copy.timeNs === null || last.timeNs === null ? 0n : copy.timeNs - last.timeNs;
  return -SECOND_NS <= apartNs && apartNs <= SECOND_NS && isSame(copy.fragment, last.fragment);
}

function isSame(a: Fragment, b: Fragment): boolean {
  return a.offset === b.offset && a.length === b.length && a.more === b.more && sameBytes(a.payload, b.payload);
}
