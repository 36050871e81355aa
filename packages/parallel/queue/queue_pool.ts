import { Queue } from "bullmq";
import { CaptureError, InvalidSelection, version } from "@capseek/codec";
import { sleep } from "@capseek/handlers";
import type { TaskPool } from "../pool.ts";
import { type CallerStatus, QUEUE, QueueStore } from "./queue_store.ts";
import { isReply, Server } from "./connection.ts";
import { type Answer, decode, encode, type Failure, type JobData } from "./messages.ts";

/** How often the jobs are looked after. Patience is counted in these, so that time spent elsewhere does not count. */
const TICK_MS = 250;

/** In ticks, how long each kind of trouble is borne. */
const PATIENCE = {
  /** A worker that was started along with the command needs a moment. */
  noWorkerYet: 20,
  /** A supervisor may be starting a worker or Redis again. */
  noWorkerLeft: 60,
  noServer: 60,
  /** Workers are connected, but none does anything. */
  noWork: 120,
  /** An answer may be on its way, or a worker about to connect again. */
  lostJob: 4,
};

/** What a server says while it starts, is busy, or hands over to another. Any other refusal would only be repeated. */
const PASSING = /^(LOADING|BUSY|UNBLOCKED|MASTERDOWN|NOREPLICAS)|\bREADONLY\b/;

const ATTEMPTS = 3;

/** A job that Redis loses is not to blame. But if that happens this often with no answer between, none will come. */
const MOST_LOSSES = 5;

/** Enough that no worker waits for the caller, and so few that callers take turns and an early end wastes little. */
const JOBS_PER_WORKER = 4;

/** A task that has no result yet. */
interface Pending<Task> {
  readonly task: Task;
  failures: number;
  losses: number;
  /** Its job in Redis, if it has one, and for how many ticks that has seemed lost. */
  job?: { readonly id: string; lostTicks: number };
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
}

/**
 * Has tasks done by the workers on a queue. It alone knows which are still to do, and gives out again what a worker or
 * Redis loses, so every task must bear being done twice. Calls must not overlap. Close it when done.
 */
export class QueuePool<Task, Result> implements TaskPool<Task, Result> {
  readonly #caller = crypto.randomUUID();
  readonly #server: Server;
  readonly #work: string;
  readonly #onLost: QueuePoolOptions["onLost"];
  readonly #signals: readonly AbortSignal[];
  readonly #stop = new AbortController();
  /** By their places: those that have been started on, and those that have not. */
  readonly #pending = new Map<number, Pending<Task>>();
  readonly #backlog = new Map<number, Task>();
  readonly #outcomes = new Map<number, { result: Result } | { error: CaptureError }>();
  readonly #ticksOf = { noWorker: 0, noServer: 0, noWork: 0 };
  #link: { store: QueueStore; queue: Queue<JobData> } | undefined;
  /** The last error that the server gave since it last worked. */
  #refusal: Error | undefined;
  #step: Promise<void> | undefined;
  #closing: Promise<void> | undefined;
  #taskCount = 0;
  #startedCount = 0;
  #jobCount = 0;
  #workers = 0;
  #hadWorker = false;
  #tickDue = 0;

  constructor(tasks: readonly Task[], { queue, work, signals = [], onLost }: QueuePoolOptions) {
    this.#server = new Server(queue);
    this.#work = work;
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
    do await this.#advance(this.#outcomes.has(at) ? 0 : TICK_MS); while (!this.#outcomes.has(at));
    return this.#take(at);
  }

  /** The main thread takes no part: it may be far from the files. */
  async run(_: unknown, onDone: (result: Result, at: number) => void): Promise<void> {
    while (this.#pending.size + this.#backlog.size > 0) {
      await this.#advance(TICK_MS);
      for (const at of this.#outcomes.keys()) onDone(this.#take(at), at);
    }
  }

  /** Cancels what is left, and removes the keys. If Redis cannot be reached, they expire. */
  close(): Promise<void> {
    return this.#closing ??= (async () => {
      for (const signal of this.#signals) signal.removeEventListener("abort", this.#onAbort);
      this.#stop.abort(new CaptureError("CLOSED", "Cannot wait for the workers: the job has ended"));
      await this.#step?.catch(() => {});
      await this.#link?.store.leave(this.#caller).catch(() => {});
      await this.#link?.queue.close().catch(() => {});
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
    const { store, queue } = this.#link ??= await this.#connect();
    try {
      if (performance.now() >= this.#tickDue) await this.#tick(store);
      await this.#giveOut(store, queue);
      for (const text of await store.answers(this.#caller, waitMs)) this.#accept(decode(text) as Answer);
      this.#ticksOf.noServer = 0;
      this.#refusal = undefined;
    } catch (error) {
      if (error instanceof CaptureError) throw error;
      if (isReply(error)) this.#refusal = error;
      const silent = /timed out/.test(String(error));
      this.#ticksOf.noServer += silent ? PATIENCE.noServer / 3 : 1;
      const failure = this.#server.failure("go on with", error);
      if (failure.code === "ACCESS_DENIED" || isReply(error) && !PASSING.test(error.message)) throw failure;
      if (this.#ticksOf.noServer >= PATIENCE.noServer) throw this.#server.failure("go on with", this.#refusal ?? error);
      if (silent || isReply(error)) this.#server.reconnect();
      await sleep(TICK_MS, this.#stop.signal);
    }
  }

  async #connect(): Promise<{ store: QueueStore; queue: Queue<JobData> }> {
    const connection = await this.#server.connect({ patient: false }, this.#stop.signal);
    const settings = { prefix: QUEUE.prefix, skipMetasUpdate: true, skipVersionCheck: true };
    const queue = new Queue<JobData>(QUEUE.name, { ...settings, connection });
    // The commands that fail say what is wrong.
    queue.on("error", () => {});
    return { store: new QueueStore(connection, this.#server.database), queue };
  }

  /** The tasks that have a job in Redis. */
  get #given(): [number, Pending<Task>][] {
    return [...this.#pending].filter(([, { job }]) => job);
  }

  async #tick(store: QueueStore): Promise<void> {
    const given = this.#given;
    const status = await store.renew(this.#caller, given.map(([, { job }]) => job!.id));
    this.#tickDue = performance.now() + TICK_MS;
    this.#checkWorkers(status);
    for (const [place, [at, pending]] of given.entries()) {
      const [job, state] = [pending.job!, status.states[place]];
      job.lostTicks = state === "dropped" || state === "missing" ? job.lostTicks + 1 : 0;
      if (job.lostTicks < PATIENCE.lostJob) continue;
      await store.withdraw(this.#caller, job.id);
      pending.job = undefined;
      this.#onLost?.(at);
      if (state === "missing" && ++pending.losses < MOST_LOSSES) continue;
      const message = state === "missing" ? "its answer never came; is Redis full?" : "it died or stopped answering";
      this.#fail(at, "a worker", { code: "UNAVAILABLE", message, final: false });
    }
  }

  #checkWorkers({ workers, busy }: CallerStatus): void {
    const ticks = this.#ticksOf;
    this.#workers = workers;
    this.#hadWorker ||= workers > 0;
    ticks.noWorker = workers > 0 ? 0 : ticks.noWorker + 1;
    ticks.noWork = busy > 0 ? 0 : ticks.noWork + 1;
    const problem = ticks.noWorker > (this.#hadWorker ? PATIENCE.noWorkerLeft : PATIENCE.noWorkerYet)
      ? `no worker is ${this.#hadWorker ? "left" : "connected"}; "capseek worker" starts one`
      : ticks.noWork > PATIENCE.noWork && "no worker takes a job, although some are connected";
    if (problem) throw new CaptureError("UNAVAILABLE", `Cannot use the queue at ${this.#server.name}: ${problem}`);
  }

  async #giveOut(store: QueueStore, queue: Queue<JobData>): Promise<void> {
    if (this.#workers === 0) return;
    for (; this.#pending.size < this.window && this.#backlog.size > 0; this.#startedCount++) {
      this.#pending.set(this.#startedCount, { task: this.#backlog.get(this.#startedCount)!, failures: 0, losses: 0 });
      this.#backlog.delete(this.#startedCount);
    }
    const caller = this.#caller;
    const jobs = [...this.#pending].filter(([, { job }]) => !job).map(([at, pending]) => {
      // If adding fails, the job counts as given until a tick finds it missing: it may have arrived all the same.
      pending.job = { id: `${caller}.${at}.${this.#jobCount++}`, lostTicks: 0 };
      const data = { version, work: this.#work, task: encode(pending.task) };
      return { name: this.#work, data, opts: { jobId: pending.job.id, removeOnComplete: true, removeOnFail: true } };
    });
    if (jobs.length === 0) return;
    await queue.addBulk(jobs);
    // BullMQ's keys have no end of their own.
    await store.renew(caller, jobs.map(({ opts }) => opts.jobId));
  }

  #accept({ id, worker, result, failure }: Answer): void {
    const at = Number(id.split(".")[1]);
    const pending = this.#pending.get(at);
    this.#ticksOf.noWork = 0;
    for (const other of this.#pending.values()) other.losses = 0;
    if (!pending) return;
    if (!failure) {
      this.#pending.delete(at);
      this.#outcomes.set(at, { result: result as Result });
    } else if (pending.job?.id === id) {
      pending.job = undefined;
      this.#fail(at, `the worker ${worker}`, failure);
    }
  }

  /** The task is given out again, unless this was its last try. */
  #fail(at: number, who: string, { code, message, offset, final, ofSelection }: Failure): void {
    const pending = this.#pending.get(at)!;
    if (!final && ++pending.failures < ATTEMPTS) return;
    const { input, path } = pending.task as { input?: string; path?: string };
    const told = final
      ? `${message} (says ${who})`
      : `Cannot finish ${input ?? path ?? "a task"}: it failed ${ATTEMPTS} times, last on ${who}: ${message}`;
    this.#pending.delete(at);
    this.#outcomes.set(at, {
      error: ofSelection ? new InvalidSelection(message) : new CaptureError(code, told, { offset }),
    });
  }
}
