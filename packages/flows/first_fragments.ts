import { PacketFields, type Run } from "@capseek/codec";
import { DeepHeaders, dissect, Key } from "@capseek/dissect";
import { type Arrival, FragmentTable, readFragment } from "./fragment_table.ts";
import { goesDeeper } from "./select/passed_over.ts";

/** What a first fragment says. A later one has no notes. */
type First<Value> = { readonly value: Value } | undefined;

/** Whether a packet is a later fragment at some level, and so lacks the headers that the first has. */
export function isLaterFragment({ fragments, fragmentCount }: DeepHeaders): boolean {
  return fragmentCount > 0 && fragments[fragmentCount - 1]!.offset > 0;
}

/** Follows packets in file order, and tells for each later fragment what the first fragment of its datagram says. */
export class FirstFragments<Value> {
  readonly #valueOf: (first: DeepHeaders) => Value;
  readonly #onKnown: (packet: number, first: First<Value>) => void;
  readonly #table = new FragmentTable<First<Value>>((datagram) => {
    if (!datagram.first) this.#tell(datagram.arrivals, datagram.original?.first?.notes);
  });
  readonly #headers = new DeepHeaders();
  readonly #key = new Int32Array(Key.WORDS);
  #waitingCount = 0;

  /** `onKnown` is called once for each later fragment, without a value if its first is not in the capture. */
  constructor(valueOf: (first: DeepHeaders) => Value, onKnown: (packet: number, first: First<Value>) => void) {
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
      if (this.#headers.fragmentCount > 0) this.#addPacket(run.chunk.bytes, run.start.packet + at, fields.timestampNs);
    }
    this.expire(run.end.packet, null);
  }

  /** Gives up the datagrams that are too old for a packet of this number and time to belong to them. */
  expire(packet: number, timeNs: bigint | null): void {
    this.#table.expire(packet, timeNs);
  }

  #addPacket(bytes: Uint8Array, packet: number, timeNs: bigint | null): void {
    this.expire(packet, timeNs);
    const headers = this.#headers;
    // Working out the value may turn the keys round, so all fragments are read first.
    const fragments = headers.fragments.slice(0, headers.fragmentCount)
      .map((header) => readFragment(headers.keys, header, bytes));
    for (const fragment of fragments) {
      const notes = fragment.offset === 0 ? { value: this.#valueOf(headers) } : undefined;
      if (!notes) this.#waitingCount++;
      const arrival = { fragment, packet, timeNs, notes }, { first, arrivals } = this.#table.add(arrival);
      if (first) this.#tell(first === arrival ? arrivals : [arrival], first.notes);
    }
  }

  #tell(arrivals: readonly Arrival<unknown>[], first: First<Value>): void {
    for (const { fragment, packet } of arrivals) {
      if (fragment.offset === 0) continue;
      this.#waitingCount--;
      this.#onKnown(packet, first);
    }
  }
}
