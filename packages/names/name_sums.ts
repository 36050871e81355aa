import { timeAt } from "@capseek/flows/internal";
import type { Message, NameKind } from "./protocols/message.ts";
import type { Origin } from "./side_reader.ts";

/** A name, and how often one protocol has asked for it. */
export interface NameCount {
  /** In lower case, without a port or a final dot. Bytes that cannot be shown are spelled as in a zone file. */
  readonly name: string;
  /** For DNS, only questions count. */
  readonly kind: NameKind;
  /** How many messages have it. A DNS answer repeats its question, and a TCP segment that is resent does not count. */
  readonly count: number;
  /** The packet in which the first of them starts; for QUIC, that which completes the name. */
  readonly firstPacket: number;
  /** The earliest message's time in nanoseconds since 1970; `null` if none has a time. */
  readonly earliestNs: bigint | null;
  /** The latest message's time, likewise. */
  readonly latestNs: bigint | null;
}

/** A sum is these doubles. Each time takes two, as in a flow's row, since a bigint for each message costs too much. */
const [COUNT, FIRST, EARLIEST, LATEST, WIDTH] = [0, 1, 2, 4, 6];
const NO_SUM = [0, Infinity, Infinity, 0, -Infinity, 0];

/** Counts the messages that ask for each name. */
export class NameSums {
  /** For each kind and name, where its sum starts. */
  readonly #places: Record<NameKind, Map<string, number>> = {
    dns: new Map(),
    tls: new Map(),
    quic: new Map(),
    http: new Map(),
  };
  #sums = new Float64Array(1024 * WIDTH);
  #used = 0;

  add({ kind, names }: Message, { packet, time }: Origin): void {
    const high = time[0]!, low = time[1]!;
    for (const name of names) {
      const at = this.#places[kind].get(name) ?? this.#begin(kind, name), sums = this.#sums;
      sums[at + COUNT]!++;
      if (packet < sums[at + FIRST]!) sums[at + FIRST] = packet;
      if (high === Infinity) continue;
      if ((high - sums[at + EARLIEST]! || low - sums[at + EARLIEST + 1]!) < 0) sums.set(time, at + EARLIEST);
      if ((high - sums[at + LATEST]! || low - sums[at + LATEST + 1]!) > 0) sums.set(time, at + LATEST);
    }
  }

  /** In no order. */
  all(): NameCount[] {
    const sums = this.#sums;
    return Object.entries(this.#places).flatMap(([kind, places]) =>
      Array.from(places, ([name, at]) => ({
        name,
        kind: kind as NameKind,
        count: sums[at + COUNT]!,
        firstPacket: sums[at + FIRST]!,
        earliestNs: timeAt(sums, at + EARLIEST),
        latestNs: timeAt(sums, at + LATEST),
      }))
    );
  }

  #begin(kind: NameKind, name: string): number {
    const at = this.#used;
    if ((this.#used += WIDTH) > this.#sums.length) {
      const larger = new Float64Array(2 * at);
      larger.set(this.#sums);
      this.#sums = larger;
    }
    this.#sums.set(NO_SUM, at);
    this.#places[kind].set(name, at);
    return at;
  }
}
