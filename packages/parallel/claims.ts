/** The main thread's number. Workers count from 1. */
export const MAIN = -1;

const NOBODY = 0;

/**
 * Which thread has each task, in shared memory, so that no thread waits for another to hand one out. The main thread
 * takes tasks from the front and workers from the back, until they meet.
 */
export class Claims {
  readonly memory: SharedArrayBuffer;
  /** One word: how many tasks lie before those that workers have taken. */
  readonly #back: Int32Array;
  readonly #owners: Int32Array;

  /** Takes a count of tasks, or the memory of another thread's claims. */
  constructor(from: number | SharedArrayBuffer) {
    this.memory = typeof from === "number" ? new SharedArrayBuffer(4 * (1 + from)) : from;
    this.#back = new Int32Array(this.memory, 0, 1);
    this.#owners = new Int32Array(this.memory, 4);
    if (typeof from === "number") this.#back[0] = from;
  }

  /** Gives a task to a thread, unless another has it. */
  take(at: number, thread: number): boolean {
    return Atomics.compareExchange(this.#owners, at, NOBODY, thread) === NOBODY;
  }

  /** Gives a worker the last task that is free, if it has not met the main thread. */
  takeLast(thread: number): number | undefined {
    const at = Atomics.sub(this.#back, 0, 1) - 1;
    return at >= 0 && this.take(at, thread) ? at : undefined;
  }

  /** Whether a thread has taken any task. */
  hasAny(thread: number): boolean {
    return this.#owners.some((_, at) => Atomics.load(this.#owners, at) === thread);
  }

  /** How many tasks from `at` on no worker has come to. */
  freeFrom(at: number): number {
    return Math.max(0, Atomics.load(this.#back, 0) - at);
  }

  /** Lets workers take no more. */
  close(): void {
    Atomics.store(this.#back, 0, 0);
  }
}
