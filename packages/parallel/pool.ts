import fs from "node:fs";
import { availableParallelism } from "node:os";
import { EventLoopYielder, sleep } from "@capseek/handlers";
import { Claims, MAIN } from "./claims.ts";
import { ScalingPolicy } from "./scaling_policy.ts";
import { Thread } from "./thread.ts";

/** Each worker costs about 20 MB and 8 descriptors, and a command should stay under 200 MB on any machine. */
const MAX_DEFAULT_JOBS = 3;

/** A few more threads than cores can hide a slow disk. Hundreds would only exhaust memory. */
const JOBS_ON_ANY_MACHINE = 8;

/** How often results are fetched while the main thread waits for the last of them. */
const POLL_MS = 5;

/** With ordered results, each thread may be this many tasks ahead. Those that reuse buffers have megabytes of output. */
const TASKS_AHEAD = { usual: 4, withOutput: 3 };

/** What a pool's workers do, and how many there are. */
export interface PoolOptions {
  /** A module that calls `serve`. */
  readonly entry: URL;
  /** The name under which it serves this kind of task. */
  readonly work: string;
  /** How many threads work, the main one included. By default workers join only where the work proves long. */
  readonly jobs?: number;
  /** Fields that every task has, as its worker sees it. A port among them moves to the first worker. */
  readonly common?: object;
  /** The results are taken in order with `result`. Workers then start at once, and keep a few tasks ahead. */
  readonly ordered?: boolean;
  /** The bytes of an ordered result last only until the next is asked for, and their buffer is then used again. */
  readonly reusesBuffers?: boolean;
  /** The work is known to be long, so workers start at once. */
  readonly long?: boolean;
  /** Any of these stops the workers. */
  readonly signals?: readonly (AbortSignal | undefined)[];
}

/**
 * Workers that help the main thread through a list of tasks. They only ever save it work: whatever they do not finish,
 * because they cannot start, fail or die, it does itself. Close the pool when done.
 */
export class Pool<Task, Result> implements TaskPool<Task, Result> {
  readonly #tasks: readonly Task[];
  readonly #options: PoolOptions;
  readonly #claims: Claims;
  readonly #threads: Thread[] = [];
  readonly #results = new Map<number, Result>();
  /** With `reusesBuffers`, the buffer of each result that has been fetched. */
  readonly #buffers = new Map<number, ArrayBuffer>();
  readonly #failed = new Set<number>();
  readonly #scaling = new ScalingPolicy();
  #jobs: number;
  #common: object;
  #closing: Promise<void> | undefined;

  constructor(tasks: readonly Task[], options: PoolOptions) {
    this.#tasks = tasks;
    this.#options = options;
    this.#common = options.common ?? {};
    this.#claims = new Claims(tasks.length);
    this.#jobs = options.jobs === undefined
      ? Math.min(availableParallelism(), MAX_DEFAULT_JOBS)
      : Math.min(options.jobs, Math.max(availableParallelism(), JOBS_ON_ANY_MACHINE));
    for (const signal of options.signals ?? []) signal?.addEventListener("abort", this.#stop);
  }

  /**
   * Does every task, with `work` on the main thread. Results come in no fixed order. If tasks fail, the error is that
   * of the first in the list.
   */
  async run(work: (task: Task) => Promise<Result>, onDone: (result: Result, at: number) => void): Promise<void> {
    const left = new Set(this.#tasks.keys());
    const yielder = new EventLoopYielder();
    const deliver = (): void => {
      for (const signal of this.#options.signals ?? []) signal?.throwIfAborted();
      this.#fetch();
      for (const [at, result] of this.#results) if (left.delete(at)) onDone(result, at);
      this.#results.clear();
    };
    const doHere = async (at: number): Promise<void> => {
      await yielder.yieldIfDue();
      this.#results.set(at, await work(this.#tasks[at]!));
      deliver();
    };
    deliver();
    for (let at = 0; at < this.#tasks.length; at++) if (this.#claim(at)) await doHere(at);
    await this.#waitForWorkers(() => (deliver(), left.size === 0));
    for (const at of left) await doHere(at);
  }

  /** Tells the workers that the main thread has come to a task, and gives its result if one has it. It never waits. */
  reach(at: number): Result | undefined {
    if (this.#closing || this.#claim(at)) return undefined;
    this.#fetch();
    const result = this.#results.get(at);
    this.#results.delete(at);
    return result;
  }

  /** Comes to a task, and waits for its result if a worker has taken it. `undefined` leaves it to the caller. */
  async result(at: number): Promise<Result | undefined> {
    for (const [earlier, buffer] of this.#buffers) {
      if (earlier < at && this.#buffers.delete(earlier)) this.#threadOf(earlier)!.giveBack(buffer);
    }
    if (this.#closing || this.#claim(at)) return undefined;
    const thread = this.#threadOf(at);
    for (const eventLoop = new EventLoopYielder();; await eventLoop.yieldIfDue()) {
      const [{ news }, hasEnded] = [this.#claims, thread?.hasEnded ?? true];
      this.#fetch();
      const result = this.#results.get(at);
      if (this.#results.delete(at) || this.#failed.has(at) || hasEnded) return result;
      this.#claims.wait(news, POLL_MS);
    }
  }

  /** With ordered results, how many tasks the workers may be ahead of the main thread. */
  get window(): number {
    return TASKS_AHEAD[this.#options.reusesBuffers ? "withOutput" : "usual"] * this.#jobs;
  }

  /** Whether any worker has yet to end, as far as the event loop has told. */
  get isWorking(): boolean {
    return this.#threads.some(({ hasEnded }) => !hasEnded);
  }

  /** Replaces the fields that every task has, for the tasks that workers have not begun. */
  share(common: object): void {
    this.#common = common;
    for (const thread of this.#threads) thread.share(common);
  }

  /** Stops the workers, and waits until none has a file open. */
  close(): Promise<void> {
    return this.#closing ??= (async () => {
      this.#stop();
      for (const signal of this.#options.signals ?? []) signal?.removeEventListener("abort", this.#stop);
      await this.#allEnded();
      for (const thread of this.#threads) thread.close();
    })();
  }

  readonly #stop = (): void => {
    this.#claims.close();
    for (const thread of this.#threads) thread.stop();
  };

  #threadOf(at: number): Thread | undefined {
    return this.#threads[this.#claims.ownerOf(at) - 1];
  }

  #claim(at: number): boolean {
    this.#claims.reach(at);
    if (!this.#claims.take(at, MAIN)) return false;
    while (this.#wantsWorker(at)) this.#startWorker();
    return true;
  }

  #wantsWorker(at: number): boolean {
    const working = 1 + this.#threads.length;
    const free = this.#tasks.length - at - 1;
    if (working >= this.#jobs || free < working) return false;
    const { jobs, ordered, long } = this.#options;
    return jobs !== undefined || ordered || long || this.#scaling.wantsWorker({ done: at, free, working });
  }

  #startWorker(): void {
    const { entry, work, ordered } = this.#options;
    try {
      // Deno would print an error of its own for an entry that a bundle has left out.
      fs.accessSync(entry);
      const thread = 1 + this.#threads.length;
      const [tasks, window] = [this.#tasks as readonly object[], ordered ? this.window : Infinity];
      this.#threads.push(
        new Thread(entry, { work, tasks, common: this.#common, window, claims: this.#claims.memory, thread }),
      );
    } catch {
      this.#jobs = 1;
    }
  }

  #fetch(): void {
    for (const thread of this.#threads) {
      for (let received; (received = thread.receive());) {
        const { report, buffer } = received;
        if (this.#options.reusesBuffers) this.#buffers.set(report[0], buffer);
        if (report.length > 1) this.#results.set(report[0], report[1] as Result);
        else this.#failed.add(report[0]);
      }
    }
  }

  /** A worker that is still starting will find nothing to take, so nobody waits for it. */
  #allEnded(): Promise<unknown> {
    const busy = this.#threads.filter((_, at) => this.#claims.hasAny(at + 1));
    return Promise.all(busy.map((thread) => thread.ended()));
  }

  async #waitForWorkers(isDone: () => boolean): Promise<void> {
    let ended = false;
    const ending = this.#allEnded().then(() => ended = true);
    while (!isDone() && !ended) await Promise.race([ending, sleep(POLL_MS)]);
  }
}

/** Whoever shares a list of tasks: threads of this process, or the workers on a queue. Close it when done. */
export interface TaskPool<Task, Result> {
  /** Has every task done. `work` does one on the main thread, should that take part. Results come in no fixed order. */
  run(work: (task: Task) => Promise<Result>, onDone: (result: Result, at: number) => void): Promise<void>;
  /** Stops the work that is left. */
  close(): Promise<void>;
}
