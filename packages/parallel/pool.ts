import fs from "node:fs";
import { availableParallelism } from "node:os";
import { EventLoopYielder, sleep } from "@capseek/handlers";
import { Claims, MAIN } from "./claims.ts";
import type { Crew } from "./crew.ts";
import { Pace } from "./pace.ts";
import { Thread } from "./thread.ts";

/** Each worker costs about 20 MB and 8 descriptors, and a command should stay under 200 MB on any machine. */
const MAX_DEFAULT_JOBS = 3;

/** How often results are fetched while the main thread waits for the last of them. */
const POLL_MS = 5;

/** What a pool's workers do, and how many there are. */
export interface PoolOptions {
  /** A module that calls `serve`. */
  readonly entry: URL;
  /** The name under which it serves this kind of task. */
  readonly work: string;
  /** How many threads work, the main one included. By default workers join only where the work proves long. */
  readonly jobs?: number;
  /** Any of these stops the workers. */
  readonly signals?: readonly (AbortSignal | undefined)[];
}

/**
 * Workers that help the main thread through a list of tasks. They only ever save it work: whatever they do not finish,
 * because they cannot start, fail or die, it does itself. Close the pool when done.
 */
export class Pool<Task, Result> implements Crew<Task, Result> {
  readonly #tasks: readonly Task[];
  readonly #options: PoolOptions;
  readonly #claims: Claims;
  readonly #threads: Thread[] = [];
  readonly #results = new Map<number, Result>();
  readonly #pace = new Pace();
  #jobs: number;
  #closing: Promise<void> | undefined;

  constructor(tasks: readonly Task[], options: PoolOptions) {
    this.#tasks = tasks;
    this.#options = options;
    this.#claims = new Claims(tasks.length);
    this.#jobs = options.jobs ?? Math.min(availableParallelism(), MAX_DEFAULT_JOBS);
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
    for (let at = 0; at < this.#tasks.length && this.#claim(at); at++) await doHere(at);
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

  #claim(at: number): boolean {
    if (!this.#claims.take(at, MAIN)) return false;
    while (this.#wantsWorker(at)) this.#startWorker();
    return true;
  }

  #wantsWorker(at: number): boolean {
    const working = 1 + this.#threads.length;
    const free = this.#claims.freeFrom(at + 1);
    if (working >= this.#jobs || free < working) return false;
    return this.#options.jobs !== undefined || this.#pace.wantsWorker({ done: at, free, working });
  }

  #startWorker(): void {
    const { entry, work } = this.#options;
    try {
      // Deno would print an error of its own for an entry that a bundle has left out.
      fs.accessSync(entry);
      const thread = 1 + this.#threads.length;
      this.#threads.push(new Thread(entry, { work, tasks: this.#tasks, claims: this.#claims.memory, thread }));
    } catch {
      this.#jobs = 1;
    }
  }

  #fetch(): void {
    for (const thread of this.#threads) {
      for (let report; (report = thread.receive());) this.#results.set(report[0], report[1] as Result);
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
