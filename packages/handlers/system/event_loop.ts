import { setImmediate } from "node:timers";

const TURN_MS = 25;
const SERVING_TURN_MS = 12;

/** A busy Deno hears of Ctrl-C only once in some sixty turns, unless it sleeps. So long work does that this often. */
const SLEEP_EVERY_MS = 200;

let sleepDue = Date.now() + SLEEP_EVERY_MS;

/** `setTimeout` takes any longer delay for 1 ms. */
const LONGEST_TIMER_MS = 2 ** 31 - 1;

/** Local reads never wait, so long work must give the event loop a turn by itself, and look at its signal. */
export class EventLoopYielder {
  /**
   * Set this in a process that answers requests during long work. A busy Deno looks at its sockets only once in some
   * sixty turns, so the work then gives up more turns, and sleeps for an instant in each.
   */
  static isServing = false;
  readonly #signal: AbortSignal | undefined;
  #due = nextTurn();

  constructor(signal?: AbortSignal) {
    this.#signal = signal;
  }

  /** Await this for each run of blocks. Throws the signal's reason once it is aborted. */
  yieldIfDue(): Promise<void> | undefined {
    this.#signal?.throwIfAborted();
    const now = Date.now();
    if (now < this.#due) return undefined;
    const sleeps = EventLoopYielder.isServing || now >= sleepDue;
    if (sleeps) sleepDue = now + SLEEP_EVERY_MS;
    return new Promise<void>((resolve) => sleeps ? setTimeout(resolve, 1) : setImmediate(resolve))
      .then(() => {
        this.#due = nextTurn();
        this.#signal?.throwIfAborted();
      });
  }
}

function nextTurn(): number {
  return Date.now() + (EventLoopYielder.isServing ? SERVING_TURN_MS : TURN_MS);
}

/** Calls `action` after a delay of any length, `Infinity` included. Returns a function that cancels it. */
export function startTimer(ms: number, action: () => void): () => void {
  let timer: ReturnType<typeof setTimeout>;
  const wait = (left: number): void => {
    timer = left > LONGEST_TIMER_MS
      ? setTimeout(wait, LONGEST_TIMER_MS, left - LONGEST_TIMER_MS)
      : setTimeout(action, left);
  };
  wait(ms);
  return () => clearTimeout(timer);
}

/** Waits, or throws the signal's reason as soon as it is aborted. */
export async function sleep(ms: number, signal?: AbortSignal): Promise<void> {
  signal?.throwIfAborted();
  await new Promise<void>((resolve) => {
    const cancel = startTimer(ms, done);
    signal?.addEventListener("abort", done);
    function done(): void {
      cancel();
      signal?.removeEventListener("abort", done);
      resolve();
    }
  });
  signal?.throwIfAborted();
}
