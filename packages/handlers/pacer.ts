import { setImmediate } from "node:timers";

const TURN_MS = 25;

/** Local reads never wait, so long work must give the event loop a turn by itself, and look at its signal. */
export class Pacer {
  readonly #signal: AbortSignal | undefined;
  #due = Date.now() + TURN_MS;

  constructor(signal?: AbortSignal) {
    this.#signal = signal;
  }

  /** Await this for each run of blocks. Throws the signal's reason once it is aborted. */
  pause(): Promise<void> | undefined {
    this.#signal?.throwIfAborted();
    if (Date.now() < this.#due) return undefined;
    return new Promise<void>((resolve) => setImmediate(resolve)).then(() => {
      this.#due = Date.now() + TURN_MS;
      this.#signal?.throwIfAborted();
    });
  }
}

/** Waits, or throws the signal's reason as soon as it is aborted. */
export async function sleep(ms: number, signal?: AbortSignal): Promise<void> {
  signal?.throwIfAborted();
  await new Promise<void>((resolve) => {
    const timer = setTimeout(done, ms);
    signal?.addEventListener("abort", done);
    function done(): void {
      clearTimeout(timer);
      signal?.removeEventListener("abort", done);
      resolve();
    }
  });
  signal?.throwIfAborted();
}
