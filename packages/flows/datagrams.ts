import { PacketFields, type Run, SECOND_NS } from "@capseek/codec";
import { addressWords, DeepHeaders, dissect, Key, Kind } from "@capseek/dissect";
import { goesDeeper } from "./select/passed_over.ts";

/** Fragments belong together only within this many packets and this long, which is when IPv6 gives up reassembly. */
export const FRAGMENT_WINDOW = 1_000_000;
export const FRAGMENT_WINDOW_NS: bigint = 60n * SECOND_NS;

/** Beyond this many datagrams at once, the oldest is given up. */
const MOST_OPEN = 65_536;

/** The fragments that have come with one identification. */
interface Datagram<Value> {
  readonly packet: number;
  readonly timeNs: bigint | null;
  /** What its first fragment says; `undefined` until that has come. */
  first?: { value: Value };
  /** What that of a complete datagram with the same identification said, of which these fragments may be copies. */
  earlier?: { value: Value };
  /** The later fragments that came before the first. */
  readonly waiting: number[];
  /** The length of the fragment at each offset. */
  readonly parts: Map<number, number>;
  length?: number;
}

/** Whether a packet is a later fragment at some level, and so lacks the headers that the first has. */
export function isLaterFragment({ fragments, fragmentCount }: DeepHeaders): boolean {
  return fragmentCount > 0 && fragments[fragmentCount - 1]!.offset > 0;
}

/** Follows packets in file order, and tells for each later fragment what the first fragment of its datagram says. */
export class Datagrams<Value> {
  readonly #valueOf: (first: DeepHeaders) => Value;
  readonly #onKnown: (packet: number, first: { value: Value } | undefined) => void;
  /** Oldest first. */
  readonly #open = new Map<string, Datagram<Value>>();
  readonly #headers = new DeepHeaders();
  readonly #key = new Int32Array(Key.WORDS);
  #waitingCount = 0;

  /** `onKnown` is called once for each later fragment, without a value if its first is not in the capture. */
  constructor(
    valueOf: (first: DeepHeaders) => Value,
    onKnown: (packet: number, first: { value: Value } | undefined) => void,
  ) {
    this.#valueOf = valueOf;
    this.#onKnown = onKnown;
  }

  /** Whether every later fragment so far has been told of. */
  get settled(): boolean {
    return this.#waitingCount === 0;
  }

  /** Takes the next run. Runs without fragments may be left out. */
  add(run: Run): void {
    if (run.packetCount === 0) return;
    const fields = new PacketFields(run);
    const indexes = run.packetIndexes();
    for (let at = 0; at < indexes.length; at++) {
      const { view, dataAt, capturedLength, interface: { linkType } } = fields.load(indexes[at]!);
      if (!goesDeeper(dissect(view, dataAt, dataAt + capturedLength, linkType, this.#key))) continue;
      this.#headers.load(view, dataAt, dataAt + capturedLength, linkType);
      if (this.#headers.fragmentCount > 0) this.#addFragment(run.start.packet + at, fields.timestampNs);
    }
    this.expire(run.end.packet, null);
  }

  /** Gives up the datagrams that are too old for a packet of this number and time to belong to them. */
  expire(packet: number, timeNs: bigint | null): void {
    for (const [identity, datagram] of this.#open) {
      if (!isTooOld(datagram, packet, timeNs) && this.#open.size <= MOST_OPEN) break;
      this.#close(identity, datagram);
    }
  }

  #addFragment(packet: number, timeNs: bigint | null): void {
    this.expire(packet, timeNs);
    const headers = this.#headers;
    // Working out the value may turn the keys round, so the identities come first.
    const fragments = headers.fragments.slice(0, headers.fragmentCount).map((it) => ({
      ...it,
      identity: identityOf(headers, it),
    }));
    for (const { identity, offset, length, more } of fragments) {
      let datagram = this.#open.get(identity);
      const stale = datagram && isTooOld(datagram, packet, timeNs);
      if (!datagram || stale || (datagram.first && (offset === 0 || isComplete(datagram)))) {
        if (datagram) this.#close(identity, datagram);
        const earlier = stale ? undefined : datagram?.first;
        this.#open.set(identity, datagram = { packet, timeNs, earlier, waiting: [], parts: new Map() });
      }
      datagram.parts.set(offset, length);
      if (!more) datagram.length = offset + length;
      if (offset === 0) datagram.first = { value: this.#valueOf(headers) };
      else {
        datagram.waiting.push(packet);
        this.#waitingCount++;
      }
      if (datagram.first) this.#tell(datagram);
    }
  }

  #close(identity: string, datagram: Datagram<Value>): void {
    this.#open.delete(identity);
    this.#tell(datagram);
  }

  #tell({ waiting, first, earlier }: Datagram<Value>): void {
    this.#waitingCount -= waiting.length;
    for (const packet of waiting.splice(0)) this.#onKnown(packet, first ?? earlier);
  }
}

function isTooOld(datagram: Datagram<unknown>, packet: number, timeNs: bigint | null): boolean {
  if (packet - datagram.packet > FRAGMENT_WINDOW) return true;
  return timeNs !== null && datagram.timeNs !== null && timeNs - datagram.timeNs > FRAGMENT_WINDOW_NS;
}

function isComplete({ parts, length }: Datagram<unknown>): boolean {
  let reached = 0;
  while (length !== undefined && reached < length && parts.get(reached)) reached += parts.get(reached)!;
  return length !== undefined && reached >= length;
}

/** Addresses and identification, and in IPv4 the protocol. In a tunnel, the addresses of its ends count too. */
function identityOf({ keys }: DeepHeaders, { level, id }: { level: number; id: number }): string {
  const addresses = (key: Int32Array): string =>
    [Key.SOURCE, Key.DESTINATION].map((start) => key.subarray(start, start + addressWords(key))).join(">");
  const kind = keys[level]![Key.KIND]!;
  return `${id} ${kind & Kind.IPV4 ? kind & 0xff : ""} ${keys.slice(0, level + 1).map(addresses).join(" ")}`;
}
