import type { Range } from "../plan/plan.ts";
import type { Matcher } from "./matcher.ts";

const PAGE_PACKETS = 4096;

/** Packet numbers, at a bit each. Only the pages that have one take memory. */
export class PacketSet {
  readonly #pages = new Map<number, Uint8Array>();
  #lastNumber = -1;
  #last: Uint8Array | undefined;

  get isEmpty(): boolean {
    return this.#pages.size === 0;
  }

  add(packet: number): void {
    const page = this.#pageOf(packet) ?? this.#addPage(), at = packet % PAGE_PACKETS;
    page[at >> 3]! |= 1 << (at & 7);
  }

  has(packet: number): boolean {
    const page = this.#pageOf(packet), at = packet % PAGE_PACKETS;
    return page !== undefined && (page[at >> 3]! & 1 << (at & 7)) !== 0;
  }

  /** Whether it has any number from one up to and including another. */
  hasAny(from: number, to: number): boolean {
    for (let packet = from; packet <= to && !this.isEmpty; packet++) {
      if (!this.#pageOf(packet)) packet += PAGE_PACKETS - 1 - packet % PAGE_PACKETS;
      else if (this.has(packet)) return true;
    }
    return false;
  }

  /** Ranges in order that cover the packets, and little else. */
  ranges(): Range[] {
    const ranges: { from: number; to: number }[] = [];
    for (const [number, page] of [...this.#pages].sort(([a], [b]) => a - b)) {
      const [first, last] = [page.findIndex(Boolean), page.findLastIndex(Boolean)];
      const from = number * PAGE_PACKETS + first * 8 + 31 - Math.clz32(page[first]! & -page[first]!);
      const to = number * PAGE_PACKETS + last * 8 + 31 - Math.clz32(page[last]!);
      if (from - (ranges.at(-1)?.to ?? -Infinity) < PAGE_PACKETS / 4) ranges.at(-1)!.to = to;
      else ranges.push({ from, to });
    }
    return ranges;
  }

  /** The matcher for these packets. */
  matcher(): Matcher {
    return { pick: (run, indexes) => indexes.filter((index) => this.has(run.packetNumberOf(index))) };
  }

  #pageOf(packet: number): Uint8Array | undefined {
    const number = Math.floor(packet / PAGE_PACKETS);
    if (number !== this.#lastNumber) this.#last = this.#pages.get(this.#lastNumber = number);
    return this.#last;
  }

  #addPage(): Uint8Array {
    this.#pages.set(this.#lastNumber, this.#last = new Uint8Array(PAGE_PACKETS / 8));
    return this.#last;
  }
}
