import { hostname } from "node:os";
import process from "node:process";
import { type Job, type Queue, Worker } from "bullmq";
import {
  CaptureError,
  type ErrorCode,
  invalid,
  InvalidSelection,
  messageOf,
  version,
  type WarningListener,
} from "@capseek/codec";
import { sleep } from "@capseek/handlers";
import { ATTEMPTS, QUEUE, QueueStore } from "./queue_store.ts";
import { isReply, Server } from "./connection.ts";
import { type Answer, decode, encode, type Failure, type JobData } from "./messages.ts";
import type { Shape } from "./shape.ts";

/** One kind of task that a worker takes. */
export interface QueueHandler<Task = never> {
  /** A task of any other shape is refused. */
  readonly shape: Shape;
  run(task: Task, signal: AbortSignal): Promise<unknown>;
}

/** How a worker runs. */
export interface ServeOptions {
  readonly queue: string;
  /** Stops the worker. Its task is given to another. */
  readonly signal?: AbortSignal;
  /** Called once it takes jobs, with the server's name. */
  onReady?(queue: string): void;
  readonly onWarning?: WarningListener;
}

/** How often a worker asks whether its task is still wanted. */
const WATCH_MS = 250;

/** How often a worker checks that the server takes writes, and how many such beats may pass without an answer. */
const HEARTBEAT_MS = 1000;
const MOST_MISSED_BEATS = 10;

/** Failures that another worker, or a later try, may not meet. */
const TRANSIENT: readonly ErrorCode[] = ["IO", "UNAVAILABLE", "LOCKED", "CHANGED", "NOT_FOUND", "DISK_FULL"];

function failureOf(error: unknown): Failure {
  if (!(error instanceof CaptureError)) return { code: "IO", message: messageOf(error), final: false };
  const { code, message, offset } = error;
  return { code, message, offset, final: !TRANSIENT.includes(code), ofSelection: error instanceof InvalidSelection };
}

/** Does what a job asks, once it has proved to be a known task and nothing else. */
async function perform(order: JobData, handlers: Record<string, QueueHandler>, signal: AbortSignal): Promise<unknown> {
  if (order.version !== version) {
    const message = `Cannot take a job from capseek ${String(order.version)}: the worker's version is ${version}`;
    throw new CaptureError("UNSUPPORTED", message);
  }
  if (!Object.hasOwn(handlers, order.work)) throw invalid("Cannot take the job: its kind of work is unknown");
  let task: unknown;
  try {
    task = decode(order.task);
  } catch {
    throw invalid("Cannot take the job: its task is not JSON");
  }
  const flaw = handlers[order.work]!.shape(task);
  if (flaw !== undefined) throw invalid(`Cannot take the job: task${flaw} is not valid`);
  return await handlers[order.work]!.run(task as never, signal);
}

/**
 * Does the tasks on a queue, one at a time, until `signal` is aborted. It outlasts a restart or a failover of Redis, and
 * throws if Redis cannot be reached at the start or ever denies it access.
 */
export async function serveQueue(handlers: Record<string, QueueHandler>, options: ServeOptions): Promise<void> {
  const { signal = new AbortController().signal, onWarning } = options;
  const server = new Server(options.queue);
  const told = new Set<string>();
  let [reached, ready] = [false, false];
  const events: SessionEvents = {
    onWarning,
    onConnected: () => reached = true,
    onReady() {
      if (!ready) options.onReady?.(server.name);
      ready = true;
    },
    onTrouble(message) {
      if (!told.has(message)) onWarning?.({ code: "QUEUE", message: `${message}; waiting for it` });
      told.add(message);
    },
    onHealthy: () => told.clear(),
  };
  while (!signal.aborted) {
    try {
      await runSession(handlers, server, signal, events);
    } catch (error) {
      if (signal.aborted) return;
      if (!reached || !(error instanceof CaptureError) || error.code !== "UNAVAILABLE") throw error;
      events.onTrouble(error.message.replace(/\.$/, ""));
      await sleep(WATCH_MS, signal).catch(() => {});
    }
  }
}

interface SessionEvents extends Pick<ServeOptions, "onWarning"> {
  onConnected(): void;
  onReady(): void;
  onTrouble(message: string): void;
  onHealthy(): void;
}

/**
 * Serves until it is stopped, or throws once the server answers with an error or falls silent. All its connections end
 * with it, since one that stayed with a former primary would hide the worker from the callers.
 */
async function runSession(
  handlers: Record<string, QueueHandler>,
  server: Server,
  stopped: AbortSignal,
  { onWarning, ...events }: SessionEvents,
): Promise<void> {
  const label = `${hostname()}/${process.pid}`;
  const session = new AbortController();
  const { signal } = session;
  const ended = new Promise((resolve) => signal.addEventListener("abort", resolve));
  const end = (): void => session.abort();
  const fail = (error: unknown): void => session.abort(server.failure("work for", error));
  // The other errors are those of a lost connection, or of finishing a job that has been deleted or given to another.
  const onError = (error: unknown): void => void (isReply(error) && fail(error));
  let working: Promise<void> | undefined;
  let worker: Worker<JobData> | undefined;
  let queue: Queue | undefined;
  let heartbeat: ReturnType<typeof setInterval> | undefined;
  stopped.addEventListener("abort", end);
  try {
    const connection = (await server.connect({ patient: true }, signal)).on("error", onError);
    const listener = (await server.connect({ patient: true }, signal)).on("error", onError);
    const store = new QueueStore(connection, server.database);
    queue = store.queue;
    events.onConnected();

    // A job that ends without an answer is added again by its caller, if that still waits.
    const serve = async ({ id = "", data, attemptsStarted }: Job<JobData>, cancelled: AbortSignal): Promise<void> => {
      const [caller = ""] = id.split(".");
      const check = async (): Promise<void> => {
        if (signal.aborted || !await store.isPresent(caller)) worker!.cancelJob(id);
      };
      check().catch(onError);
      const watch = setInterval(() => connection.status === "ready" && check().catch(onError), WATCH_MS);
      const outcome = await perform(data, handlers, cancelled)
        .then((result) => ({ result, failure: undefined }), (error) => ({ failure: failureOf(error) }));
      clearInterval(watch);
      if (cancelled.aborted) return;
      const { failure } = outcome;
      if (failure) onWarning?.({ code: "QUEUE", message: failure.message });
      // Throwing makes BullMQ try the job again.
      if (failure && !failure.final && attemptsStarted < ATTEMPTS) throw new Error(failure.message);
      // Nothing waits for this, since it may wait for Redis, and commands keep their order anyway.
      const answer: Answer = { id, worker: label, isRetry: attemptsStarted > 1, ...outcome };
      store.answer(caller, encode(answer)).catch(onError);
    };

    let missedBeats = 0;
    heartbeat = setInterval(() => {
      if (connection.status !== "ready") return;
      if (++missedBeats > MOST_MISSED_BEATS) return fail(new Error("it does not answer"));
      store.tidy().then(() => (missedBeats = 0, events.onHealthy()), onError);
    }, HEARTBEAT_MS);
    connection.on("reconnecting", () => events.onTrouble(`The queue at ${server.name} is gone`));

    const name = crypto.randomUUID();
    // Tidying comes first because it writes: a replica, or a user without the keys, must not count as a worker.
    const listening = store.tidy().then(() => listener.subscribe(store.channel, `${store.channel}:${name}`));
    await Promise.race([listening.catch(fail), ended]);
    signal.throwIfAborted();
    // Callers run BullMQ's check for stalled jobs, since it would keep keys in Redis while the worker is idle.
    const settings = { prefix: QUEUE.prefix, name, skipStalledCheck: true, skipVersionCheck: true, drainDelay: 1 };
    worker = new Worker<JobData>(QUEUE.name, (job, _token, cancelled) => working = serve(job, cancelled!), {
      ...settings,
      connection,
    });
    worker.on("lockRenewalFailed", () => worker!.cancelAllJobs()).on("error", onError);
    events.onReady();
    await ended;
    signal.throwIfAborted();
  } finally {
    stopped.removeEventListener("abort", end);
    clearInterval(heartbeat);
    await worker?.pause(true);
    worker?.cancelAllJobs();
    // The task takes back what it has half written.
    await working?.catch(() => {});
    await worker?.close(true);
    await queue?.close();
    server.disconnect();
  }
}
