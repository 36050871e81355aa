/** What waits for missing bytes. Waiters are linked in a list, since a map would make garbage for each. */
export interface Waiter {
  earlier: Waiter | undefined;
  later: Waiter | undefined;
  giveUpGap(): void;
}

/** Holds the bytes of several pieces, and is used again once they have all been given. */
export interface Page {
  readonly bytes: Uint8Array;
  used: number;
  pieceCount: number;
}

/** Three full segments of Ethernet fit. */
const PAGE_BYTES = 4608;

/** About what the conversation takes that a waiter keeps in memory. */
const WAITER_BYTES = 1536;

/** Below this, copying byte by byte is quicker than making a subarray. */
const SHORT_BYTES = 48;

export function copyBytes(from: Uint8Array, at: number, to: Uint8Array, toAt: number, count: number): void {
  if (count >= SHORT_BYTES) return to.set(from.subarray(at, at + count), toAt);
  for (let place = 0; place < count; place++) to[toAt + place] = from[at + place]!;
}

/** The memory that reassemblers share for bytes that wait. When it is full, the oldest gap is given up. */
export class ReassemblyMemory {
  bytes = 0;
  readonly capacity: number;
  /** A buffer for each piece would leave the collector several times the capacity in garbage. */
  readonly #free: Page[] = [];
  #page: Page | undefined;
  /** The first and the last to have begun waiting. */
  #earliest: Waiter | undefined;
  #latest: Waiter | undefined;

  constructor(capacity: number = 32 * 2 ** 20) {
    this.capacity = capacity;
  }

  addWaiter(waiter: Waiter): void {
    waiter.earlier = this.#latest;
    if (this.#latest) this.#latest.later = waiter;
    else this.#earliest = waiter;
    this.#latest = waiter;
    this.bytes += WAITER_BYTES;
  }

  removeWaiter(waiter: Waiter): void {
    const { earlier, later } = waiter;
    if (earlier) earlier.later = later;
    else this.#earliest = later;
    if (later) later.earlier = earlier;
    else this.#latest = earlier;
    waiter.earlier = waiter.later = undefined;
    this.bytes -= WAITER_BYTES;
  }

  /** A page that has room for so many bytes, or else is empty. So where a segment is cut depends on no other stream. */
  pageFor(count: number): Page {
    if (this.#page && this.#page.used + Math.min(count, PAGE_BYTES) <= PAGE_BYTES) return this.#page;
    return this.#page = this.#free.pop() ?? { bytes: new Uint8Array(PAGE_BYTES), used: 0, pieceCount: 0 };
  }

  /** Appends to a page as much of `bytes` from `from` up to `to` as fits, and returns how much that is. */
  store(page: Page, bytes: Uint8Array, from: number, to: number): number {
    const count = Math.min(to - from, PAGE_BYTES - page.used);
    copyBytes(bytes, from, page.bytes, page.used, count);
    if (page.pieceCount++ === 0) this.bytes += PAGE_BYTES;
    page.used += count;
    return count;
  }

  /** Says that one of a page's pieces is no longer needed. */
  release(page: Page): void {
    if (--page.pieceCount > 0) return;
    this.bytes -= PAGE_BYTES;
    page.used = 0;
    if (page !== this.#page) this.#free.push(page);
  }

  /** Gives up gaps until the rest fits. */
  trim(): void {
    while (this.bytes > this.capacity) this.#earliest!.giveUpGap();
  }
}
