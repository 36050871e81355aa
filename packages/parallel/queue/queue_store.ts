/**
 * What capseek has in Redis. BullMQ's queue holds the jobs, locks those that are running, and tries failed ones again.
 * BullMQ does not know who waits for a job, so each caller also has an entry in a sorted set and a list for its answers,
 * which expire unless it renews them. Workers have no keys: they show that they are there by listening on channels.
 */
import { Queue } from "bullmq";
import type { Redis } from "ioredis";
import type { JobData } from "./messages.ts";

/** BullMQ's keys begin with both of these. */
export const QUEUE = { prefix: "capseek", name: "tasks" } as const;

/** How often a task is tried. */
export const ATTEMPTS = 3;

/** A caller that is silent for this long counts as gone. The manual promises that its keys are deleted within 30 s. */
const CALLER_TIMEOUT_MS = 25_000;

/** The callers, each with the time at which it counts as gone. */
const CALLERS = "capseek:tasks:callers";

const answersKey = (caller: string): string => `capseek:tasks:answers:${caller}`;

/** The keys and channels of one database. */
export class QueueStore {
  /** Every worker listens here, and on the same followed by a colon and its name. All databases share channels. */
  readonly channel: string;
  readonly queue: Queue<JobData>;
  readonly #redis: Redis;

  constructor(connection: Redis, database: number) {
    this.#redis = connection;
    this.channel = `${QUEUE.prefix}:${database}:workers`;
    this.queue = new Queue<JobData>(QUEUE.name, {
      prefix: QUEUE.prefix,
      connection,
      skipMetasUpdate: true,
      skipVersionCheck: true,
      defaultJobOptions: { attempts: ATTEMPTS, removeOnComplete: true, removeOnFail: true },
    });
    // The commands that fail say what is wrong.
    this.queue.on("error", () => {});
  }

  /** How many workers are connected, or how many of one name. */
  async workerCount(name?: string): Promise<number> {
    const [, count] = await this.#redis.pubsub("NUMSUB", name ? `${this.channel}:${name}` : this.channel);
    return count as number;
  }

  /** Says that a caller still waits for its jobs. */
  async renew(caller: string): Promise<void> {
    await Promise.all([
      this.#redis.zadd(CALLERS, await this.#now() + CALLER_TIMEOUT_MS, caller),
      this.#redis.pexpire(CALLERS, CALLER_TIMEOUT_MS),
      this.#redis.pexpire(answersKey(caller), CALLER_TIMEOUT_MS),
    ]);
  }

  /** Whether a caller still waits for its jobs. */
  async isPresent(caller: string): Promise<boolean> {
    return await this.#redis.zscore(CALLERS, caller) !== null;
  }

  /** Sends an answer, which lasts no longer than its caller. */
  async answer(caller: string, text: string): Promise<void> {
    const key = answersKey(caller);
    const [deadline] = await Promise.all([
      this.#redis.zscore(CALLERS, caller),
      this.#redis.rpush(key, text),
      this.#redis.pexpire(key, CALLER_TIMEOUT_MS),
    ]);
    await this.#redis.pexpireat(key, deadline ?? 0);
  }

  /** The answers that have come for a caller. It waits up to `ms` for the first. */
  async answers(caller: string, ms: number): Promise<string[]> {
    const ready = await this.#redis.lpop(answersKey(caller), 1000);
    return ready ?? (ms > 0 && (await this.#redis.blpop(answersKey(caller), ms / 1000))?.slice(1) || []);
  }

  /** Removes a caller. If other callers keep the queue alive, workers drop this one's jobs as they come to them. */
  async leave(caller: string): Promise<void> {
    await Promise.all([this.#redis.zrem(CALLERS, caller), this.#redis.del(answersKey(caller))]);
    await this.tidy();
  }

  /** Deletes the queue if no caller is left. A caller that arrives just then finds its jobs missing, and adds them again. */
  async tidy(): Promise<void> {
    await this.#redis.zremrangebyscore(CALLERS, "-inf", await this.#now());
    const queueExists = Object.values(await this.queue.getMeta()).some(Boolean);
    if (queueExists && !await this.#redis.exists(CALLERS)) await this.queue.obliterate({ force: true });
  }

  /** The server's time in milliseconds, since the machines' clocks may differ. */
  async #now(): Promise<number> {
    const [seconds, microseconds] = await this.#redis.time();
    return Number(seconds) * 1000 + Math.floor(Number(microseconds) / 1000);
  }
}
