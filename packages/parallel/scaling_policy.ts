import process from "node:process";

/** Progress is judged over periods of at least this long. */
const PERIOD_MS = 200;

/** A worker spends up to a second on starting and on compiling its code, so it pays only where more than that is left. */
const WORTHWHILE_MS = 1200;

/** Threads that compute for less of the time are waiting for a disk, a reader or a core, and another would not help. */
const BUSY_SHARE = 0.9;

/** The time that has passed, and the processor time that the process has used. */
export interface Clocks {
  readonly wallMs: number;
  readonly cpuMs: number;
}

function readClocks(): Clocks {
  const { user, system } = process.cpuUsage();
  return { wallMs: performance.now(), cpuMs: (user + system) / 1000 };
}

/** Judges by the main thread's recent progress whether one more worker would pay. */
export class ScalingPolicy {
  readonly #clocks: () => Clocks;
  #last: Clocks;
  #lastDone = 0;

  constructor(clocks: () => Clocks = readClocks) {
    this.#clocks = clocks;
    this.#last = clocks();
  }

  /** Takes how many tasks the main thread has done, how many nobody has taken, and how many threads are at work. */
  wantsWorker({ done, free, working }: { done: number; free: number; working: number }): boolean {
    const now = this.#clocks();
    const [wallMs, cpuMs] = [now.wallMs - this.#last.wallMs, now.cpuMs - this.#last.cpuMs];
    const count = done - this.#lastDone;
    if (wallMs < PERIOD_MS || count <= 0) return false;
    [this.#last, this.#lastDone] = [now, done];
    return cpuMs >= BUSY_SHARE * working * wallMs && wallMs / count * free / working > WORTHWHILE_MS;
  }
}
