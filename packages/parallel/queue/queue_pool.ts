import { type Job, Worker } from "bullmq";
import { CaptureError, InvalidSelection, version } from "@capseek/codec";
import { sleep } from "@capseek/handlers";
import type { TaskPool } from "../pool.ts";
import { ATTEMPTS, QUEUE, QueueStore } from "./queue_store.ts";
import { isReply, Server } from "./connection.ts";
import { type Answer, decode, encode, type Failure, type JobData } from "./messages.ts";

/** How often the jobs are checked. Timeouts are counted in these ticks, so that time spent elsewhere does not count. */
const TICK_MS = 500;

/** For how many ticks each kind of trouble may last. */
const TIMEOUTS = {
  /** A worker that was started along with the command needs a moment. */
  noWorkerYet: 8,
  /** A supervisor may be starting a worker or Redis again. */
  noWorkerLeft: 30,
  noServer: 30,
  /** Workers are connected, but none does anything. */
  noWork: 60,
  /** Jobs vanish and no answer comes, as when a full server evicts keys. */
  jobsMissing: 10,
};

/** What a server says while it starts, is busy, or hands over to another. Any other refusal would only be repeated. */
const TRANSIENT = /^(LOADING|BUSY|UNBLOCKED|MASTERDOWN|NOREPLICAS)|\bREADONLY\b/;

/** Enough that no worker waits for the caller, and so few that callers take turns and an early end wastes little. */
const JOBS_PER_WORKER = 4;

/** A task that has no result yet. */
interface Pending<Task> {
  readonly task: Task;
  /** Whether its job is in Redis, as far as is known. */
  isQueued: boolean;
  /** Whether the last tick found its job with a worker that is not connected. */
  isAbandoned?: boolean;
}

/** Where tasks go. */
export interface QueuePoolOptions {
  /** The URL of the Redis server. */
  readonly queue: string;
  /** The name under which workers serve this kind of task. */
  readonly work: string;
  /** Any of these cancels the work. */
  readonly signals?: readonly (AbortSignal | undefined)[];
  /** Hears of a task whose worker may have died, and left its work half done. */
  readonly onLost?: (at: number) => void;
  /** How often the jobs are checked, which scales every timeout. */
  readonly tickMs?: number;
}

/**
 * Has tasks done by the workers on a queue. A task is given out again if its worker dies or Redis loses it, so every
 * task must be safe to do twice. Calls must not overlap. Close it when done.
 */
export class QueuePool<Task, Result> implements TaskPool<Task, Result> {
  readonly #caller = crypto.randomUUID();
  readonly #server: Server;
  readonly #work: string;
  readonly #tickMs: number;
  readonly #onLost: QueuePoolOptions["onLost"];
  readonly #signals: readonly AbortSignal[];
  readonly #stop = new AbortController();
  /** By their places: those that have been started on, and those that have not. */
  readonly #pending = new Map<number, Pending<Task>>();
  readonly #backlog = new Map<number, Task>();
  readonly #outcomes = new Map<number, { result: Result } | { error: CaptureError }>();
  readonly #ticksOf = { noWorker: 0, noServer: 0, noWork: 0, jobsMissing: 0 };
  #link: { store: QueueStore; stalledChecker: Worker } | undefined;
  /** The last error that the server gave since it last worked. */
  #refusal: Error | undefined;
  #step: Promise<void> | undefined;
  #closing: Promise<void> | undefined;
  #taskCount = 0;
  #startedCount = 0;
  #workers = 0;
  #hadWorker = false;
  #tickDue = 0;

  constructor(tasks: readonly Task[], { queue, work, signals = [], onLost, tickMs = TICK_MS }: QueuePoolOptions) {
    this.#server = new Server(queue);
    this.#work = work;
    this.#tickMs = tickMs;
    this.#onLost = onLost;
    this.#signals = signals.filter((signal) => signal !== undefined);
    for (const signal of this.#signals) signal.addEventListener("abort", this.#onAbort);
    for (const task of tasks) this.add(task);
  }

  /** How many tasks it takes to keep the workers busy. */
  get window(): number {
    return JOBS_PER_WORKER * Math.max(1, this.#workers);
  }

  /** Adds a task, and returns its place in the list. */
  add(task: Task): number {
    this.#backlog.set(this.#taskCount, task);
    return this.#taskCount++;
  }

  /** Waits for one task's result, which can be had once. */
  async result(at: number): Promise<Result> {
    // Even if the result is there, the workers need new jobs.
    do await this.#advance(this.#outcomes.has(at) ? 0 : this.#tickMs); while (!this.#outcomes.has(at));
    return this.#take(at);
  }

  /** The main thread takes no part: it may be far from the files. */
  async run(_: unknown, onDone: (result: Result, at: number) => void): Promise<void> {
    while (this.#pending.size + this.#backlog.size > 0) {
      await this.#advance(this.#tickMs);
      for (const at of this.#outcomes.keys()) onDone(this.#take(at), at);
    }
  }

  /** Cancels what is left, and removes the keys. If Redis cannot be reached, a worker removes them later. */
  close(): Promise<void> {
    return this.#closing ??= (async () => {
      for (const signal of this.#signals) signal.removeEventListener("abort", this.#onAbort);
      this.#stop.abort(new CaptureError("CLOSED", "Cannot wait for the workers: the job has ended"));
      await this.#step?.catch(() => {});
      await this.#link?.stalledChecker.close(true);
      await this.#link?.store.leave(this.#caller).catch(() => {});
      await this.#link?.store.queue.close().catch(() => {});
      this.#server.disconnect();
    })();
  }

  readonly #onAbort = (): void => void this.close();

  #take(at: number): Result {
    const outcome = this.#outcomes.get(at)!;
    this.#outcomes.delete(at);
    if ("error" in outcome) throw outcome.error;
    return outcome.result;
  }

  async #advance(waitMs: number): Promise<void> {
    const check = (): void => [...this.#signals, this.#stop.signal].forEach((signal) => signal.throwIfAborted());
    check();
    await (this.#step = this.#exchange(waitMs)).finally(check);
  }

  /** Gives out jobs and takes in answers, once. */
  async #exchange(waitMs: number): Promise<void> {
    const { store, stalledChecker } = this.#link ??= await this.#connect();
    try {
      const isTickDue = performance.now() >= this.#tickDue;
      if (isTickDue) await this.#tick(store);
      if (this.#workers > 0) await this.#giveOut(store, stalledChecker);
      if (!isTickDue) await this.#receive(store, waitMs);
      this.#ticksOf.noServer = 0;
      this.#refusal = undefined;
    } catch (error) {
      if (error instanceof CaptureError) throw error;
      if (isReply(error)) this.#refusal = error;
      const silent = /timed out/.test(String(error));
      this.#ticksOf.noServer += silent ? TIMEOUTS.noServer / 3 : 1;
      const failure = this.#server.failure("go on with", error);
      if (failure.code === "ACCESS_DENIED" || isReply(error) && !TRANSIENT.test(error.message)) throw failure;
      if (this.#ticksOf.noServer >= TIMEOUTS.noServer) throw this.#server.failure("go on with", this.#refusal ?? error);
      if (silent || isReply(error)) this.#server.reconnect();
      await sleep(this.#tickMs, this.#stop.signal);
    }
  }

  async #connect(): Promise<{ store: QueueStore; stalledChecker: Worker }> {
    const connection = await this.#server.connect({ patient: false }, this.#stop.signal);
    // BullMQ's check for expired locks keeps keys in Redis, so callers run it, and idle workers do not.
    const settings = { prefix: QUEUE.prefix, skipVersionCheck: true, stalledInterval: 1000, maxStalledCount: ATTEMPTS };
    const stalledChecker = new Worker(QUEUE.name, null, { ...settings, connection }).on("error", () => {});
    return { store: new QueueStore(connection, this.#server.database), stalledChecker };
  }

  /** A job's ID tells its worker whom to answer. */
  #idOf(at: number): string {
    return `${this.#caller}.${at}`;
  }

  async #tick(store: QueueStore): Promise<void> {
    const { queue } = store;
    await store.renew(this.#caller);
    const [workers, ids, active, isPaused] = await Promise.all([
      store.workerCount(),
      queue.getRanges(["waiting", "active"], 0, -1).then((ids) => new Set(ids)),
      queue.getActive(),
      queue.isPaused(),
    ]);
    this.#tickDue = performance.now() + this.#tickMs;
    // Deleting the queue begins by pausing it, and a process may have been killed at that point.
    if (isPaused) await queue.resume();
    // A worker answers before its job leaves the queue, so a job that has left without an answer is lost.
    await this.#receive(store, 0);
    const lost = [...this.#pending].filter(([at, { isQueued }]) => isQueued && !ids.has(this.#idOf(at)));
    for (const [at, pending] of lost) {
      pending.isQueued = false;
      this.#onLost?.(at);
    }
    if (lost.length > 0) this.#ticksOf.jobsMissing++;
    await Promise.all(active.map((job) => this.#checkActive(store, job)));
    this.#checkTimeouts(workers);
  }

  /** Takes a job from a worker that has been disconnected for two ticks, since its lock would last up to 30 s more. */
  async #checkActive(store: QueueStore, job: Job<JobData>): Promise<void> {
    const isConnected = await store.workerCount(job.processedBy) > 0;
    if (isConnected) this.#ticksOf.noWork = 0;
    const at = Number(job.id!.split(".")[1]);
    const pending = this.#pending.get(at);
    if (!pending || job.id !== this.#idOf(at)) return;
    const isDead = !isConnected && pending.isAbandoned;
    pending.isAbandoned = !isConnected && !isDead;
    const failedCount = isDead ? job.attemptsStarted : job.attemptsStarted - 1;
    if (failedCount > 0) this.#onLost?.(at);
    if (failedCount >= ATTEMPTS) {
      this.#fail(at, "a worker", { code: "UNAVAILABLE", message: "it died or stopped answering", final: false });
    } else if (isDead) await job.moveToWait();
  }

  #checkTimeouts(workers: number): void {
    const ticks = this.#ticksOf;
    const unusable = (problem: string): CaptureError =>
      new CaptureError("UNAVAILABLE", `Cannot use the queue at ${this.#server.name}: ${problem}`);
    this.#workers = workers;
    this.#hadWorker ||= workers > 0;
    ticks.noWorker = workers > 0 ? 0 : ticks.noWorker + 1;
    if (ticks.noWorker > (this.#hadWorker ? TIMEOUTS.noWorkerLeft : TIMEOUTS.noWorkerYet)) {
      throw unusable(`no worker is ${this.#hadWorker ? "left" : "connected"}; "capseek worker" starts one`);
    }
    if (++ticks.noWork > TIMEOUTS.noWork) throw unusable("no worker takes a job, although some are connected");
    if (ticks.jobsMissing > TIMEOUTS.jobsMissing) throw unusable("jobs vanish without an answer; is Redis full?");
  }

  async #giveOut({ queue }: QueueStore, stalledChecker: Worker): Promise<void> {
    if (this.#startedCount === 0) await stalledChecker.startStalledCheckTimer();
    for (; this.#pending.size < this.window && this.#backlog.size > 0; this.#startedCount++) {
      this.#pending.set(this.#startedCount, { task: this.#backlog.get(this.#startedCount)!, isQueued: false });
      this.#backlog.delete(this.#startedCount);
    }
    const jobs = [...this.#pending].filter(([, { isQueued }]) => !isQueued).map(([at, pending]) => {
      // If adding fails, the job counts as queued until a tick finds it missing: it may have arrived all the same.
      pending.isQueued = true;
      const data = { version, work: this.#work, task: encode(pending.task) };
      return { name: this.#work, data, opts: { jobId: this.#idOf(at) } };
    });
    if (jobs.length > 0) await queue.addBulk(jobs);
  }

  async #receive(store: QueueStore, waitMs: number): Promise<void> {
    for (const text of await store.answers(this.#caller, waitMs)) {
      const { id, worker, result, failure, isRetry } = decode(text) as Answer;
      const at = Number(id.split(".")[1]);
      this.#ticksOf.noWork = this.#ticksOf.jobsMissing = 0;
      if (isRetry) this.#onLost?.(at);
      if (!this.#pending.has(at)) continue;
      if (failure) this.#fail(at, `the worker ${worker}`, failure);
      else this.#outcomes.set(at, { result: result as Result });
      this.#pending.delete(at);
    }
  }

  #fail(at: number, who: string, { code, message, offset, final, ofSelection }: Failure): void {
    const { input, path } = this.#pending.get(at)!.task as { input?: string; path?: string };
    const told = final
      ? `${message} (says ${who})`
      : `Cannot finish ${input ?? path ?? "a task"}: it failed ${ATTEMPTS} times, last on ${who}: ${message}`;
    this.#pending.delete(at);
    this.#outcomes.set(at, {
      error: ofSelection ? new InvalidSelection(message) : new CaptureError(code, told, { offset }),
    });
  }
}
