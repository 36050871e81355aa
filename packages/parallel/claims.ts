/** The main thread's number. Workers count from 1. */
export const MAIN = -1;

const NOBODY = 0;

/** The words before the owners: the task that the main thread has come to, and a count of all that is worth waking for. */
const [FRONT, NEWS, WORDS] = [0, 1, 2];

/** How far ahead of the main thread a worker without a window goes when it has been caught up with. */
const LEAD = 64;

const CLOSED = 0x7fffffff;

/** Which thread has each task, in shared memory, so that no thread waits for another to hand one out. */
export class Claims {
  readonly memory: SharedArrayBuffer;
  readonly #words: Int32Array;
  readonly #owners: Int32Array;

  /** Takes a count of tasks, or the memory of another thread's claims. */
  constructor(from: number | SharedArrayBuffer) {
    this.memory = typeof from === "number" ? new SharedArrayBuffer(4 * (WORDS + from)) : from;
    this.#words = new Int32Array(this.memory, 0, WORDS);
    this.#owners = new Int32Array(this.memory, 4 * WORDS);
  }

  /** How many tasks there are. */
  get count(): number {
    return this.#owners.length;
  }

  /** The thread that has a task; 0 if none has. */
  ownerOf(at: number): number {
    return Atomics.load(this.#owners, at);
  }

  /** Gives a task to a thread, unless another has it. */
  take(at: number, thread: number): boolean {
    return Atomics.compareExchange(this.#owners, at, NOBODY, thread) === NOBODY;
  }

  /** Tells the workers which task the main thread has come to. */
  reach(at: number): void {
    if (at > Atomics.load(this.#words, FRONT)) Atomics.store(this.#words, FRONT, at);
    this.wake();
  }

  /**
   * Gives a worker the first free task from `from` on. With a `window` it keeps within that of the main thread, and
   * leaves that thread a task to do first, so that the result is there in time. The result is -1 if there is none for now.
   */
  takeAhead(thread: number, from: number, window: number): number | undefined {
    const front = Atomics.load(this.#words, FRONT);
    let first = front + 1;
    if (window < Infinity) { while (first < this.count && this.ownerOf(first++) !== NOBODY); }
    // A main thread that does not wait for results would otherwise catch up at once, and do each task a second time.
    else if (from > 0 && from <= first) first += Math.min(LEAD, Math.max(0, this.count - first) >> 2);
    for (let at = Math.max(from, first); at < this.count; at++) {
      if (at > front + window) return -1;
      if (this.take(at, thread)) return at;
    }
    return undefined;
  }

  /** Whether a thread has taken any task. */
  hasAny(thread: number): boolean {
    return this.#owners.some((_, at) => this.ownerOf(at) === thread);
  }

  /** Lets workers take no more. */
  close(): void {
    this.reach(CLOSED);
  }

  /** Read this before looking for news, and give it to `wait` if there is none. */
  get news(): number {
    return Atomics.load(this.#words, NEWS);
  }

  wake(): void {
    Atomics.add(this.#words, NEWS, 1);
    Atomics.notify(this.#words, NEWS);
  }

  /** Blocks until another thread calls `wake`. A timer would take longer than many tasks do. */
  wait(news: number, ms: number): void {
    Atomics.wait(this.#words, NEWS, news, ms);
  }
}
