import { OldestFirst } from "@capseek/flows/internal";

/** What waits for missing bytes. */
export interface Waiter {
  giveUpGap(): void;
}

/** Holds the bytes of several pieces, and is used again once they have all been given. */
export interface Page {
  readonly bytes: Uint8Array;
  used: number;
  pieceCount: number;
}

const PAGE_BYTES = 4096;

/** Below this, copying byte by byte is quicker than making a subarray. */
const SHORT_BYTES = 48;

export function copyBytes(from: Uint8Array, at: number, to: Uint8Array, toAt: number, count: number): void {
  if (count >= SHORT_BYTES) return to.set(from.subarray(at, at + count), toAt);
  for (let place = 0; place < count; place++) to[toAt + place] = from[at + place]!;
}

/** The memory that reassemblers share for bytes that wait. When it is full, the oldest gap is given up. */
export class ReassemblyMemory {
  bytes = 0;
  /** In the order in which they began to wait. */
  readonly waiting: OldestFirst<Waiter, Waiter> = new OldestFirst();
  readonly capacity: number;
  /** A buffer for each piece would leave the collector several times the capacity in garbage. */
  readonly #free: Page[] = [];
  #page: Page | undefined;

  constructor(capacity: number = 32 * 2 ** 20) {
    this.capacity = capacity;
  }

  /** The page for the next piece, which has room for at least one byte. */
  nextPage(): Page {
    if (this.#page && this.#page.used < PAGE_BYTES) return this.#page;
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
    while (this.bytes > this.capacity) this.waiting.oldest!.giveUpGap();
  }
}
