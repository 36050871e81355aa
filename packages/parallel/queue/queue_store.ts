/**
 * What capseek keeps in Redis beside BullMQ's queue, and how all of it is removed again. Each step is one script, so
 * that callers and workers cannot come between each other. The scripts know BullMQ's keys, which is why it is pinned.
 *
 * A caller is present for as long as it renews its entry in `callers`, and is sent answers in a list of its own. Every
 * key expires unless a caller renews it, and the last caller to leave deletes those that are shared. Workers have no
 * keys: they show that they are there by listening on channels.
 */
import type { Redis } from "ioredis";

/** BullMQ's keys begin with both of these. */
export const QUEUE = { prefix: "capseek", name: "tasks" } as const;

/** How long the keys of a caller that was killed stay. */
const LEASE_MS = 30_000;

const KEYS = `${QUEUE.prefix}:${QUEUE.name}:`;

const PRELUDE = `
local base, lease, caller = "${KEYS}", ${LEASE_MS}, ARGV[1]
local callers, answers = base .. "callers", base .. "answers:" .. caller
local shared = { "callers", "wait", "active", "meta", "id", "events", "marker", "stalled", "pc" }
local time = redis.call("TIME")
local now = time[1] * 1000 + math.floor(time[2] / 1000)
redis.call("ZREMRANGEBYSCORE", callers, "-inf", now)

local function dropJobsOfAbsentCallers()
  for _, list in ipairs({ "wait", "active" }) do
    for _, id in ipairs(redis.call("LRANGE", base .. list, 0, -1)) do
      if not redis.call("ZSCORE", callers, string.match(id, "^[^.]*")) then
        redis.call("LREM", base .. list, 0, id)
        redis.call("DEL", base .. id, base .. id .. ":lock")
      end
    end
  end
end

local function renewOrDeleteShared()
  local last = redis.call("ZRANGE", callers, -1, -1, "WITHSCORES")[2]
  for _, name in ipairs(shared) do
    if last then redis.call("PEXPIREAT", base .. name, last) else redis.call("DEL", base .. name) end
  end
end
`;

/**
 * A full server refuses a script only at its first write, and only if that takes memory. So the caller's entry is
 * written before the prelude removes any: otherwise the caller would learn only that the workers have gone.
 */
const RENEW = `redis.call("ZINCRBY", "${KEYS}callers", 0, ARGV[1])${PRELUDE}
local channel = ARGV[2]
local function listeners(name) return redis.call("PUBSUB", "NUMSUB", name)[2] end
local function isHeld(id)
  return redis.call("EXISTS", base .. id .. ":lock") == 1 and
    listeners(channel .. ":" .. (redis.call("HGET", base .. id, "pb") or "")) > 0
end
redis.call("ZADD", callers, now + lease, caller)
redis.call("PEXPIRE", answers, lease)
renewOrDeleteShared()
local taken, busy, states = {}, 0, {}
for _, id in ipairs(redis.call("LRANGE", base .. "active", 0, -1)) do
  taken[id] = isHeld(id) and "running" or "dropped"
  if taken[id] == "running" then busy = busy + 1 end
end
for at = 3, #ARGV do
  local exists = redis.call("PEXPIRE", base .. ARGV[at], lease) == 1
  states[at - 2] = exists and (taken[ARGV[at]] or "waiting") or "missing"
end
return { listeners(channel), busy, states }`;

const WITHDRAW = `${PRELUDE}
for _, list in ipairs({ "wait", "active" }) do redis.call("LREM", base .. list, 0, ARGV[2]) end
redis.call("DEL", base .. ARGV[2], base .. ARGV[2] .. ":lock")`;

const LEAVE = `${PRELUDE}
redis.call("ZREM", callers, caller)
redis.call("DEL", answers)
dropJobsOfAbsentCallers()
renewOrDeleteShared()`;

const IS_WANTED = `${PRELUDE}
return redis.call("ZSCORE", callers, caller) and redis.call("EXISTS", base .. ARGV[2]) or 0`;

const ANSWER = `${PRELUDE}
local leaves = redis.call("ZSCORE", callers, caller)
if leaves then
  redis.call("RPUSH", answers, ARGV[2])
  redis.call("PEXPIREAT", answers, leaves)
end`;

const TIDY = `${PRELUDE}
dropJobsOfAbsentCallers()
renewOrDeleteShared()`;

/** "dropped" is a job whose worker has died or hangs, and "missing" one that Redis no longer has. */
export type JobState = "waiting" | "running" | "dropped" | "missing";

/** How things stand for a caller. */
export interface CallerStatus {
  readonly workers: number;
  /** How many jobs are being worked on, for any caller. */
  readonly busy: number;
  readonly states: readonly JobState[];
}

/** The keys and channels of one database. A job's ID begins with its caller's and a dot. */
export class QueueStore {
  /** Every worker listens here, and on the same followed by a colon and its name. All databases share channels. */
  readonly channel: string;
  readonly #redis: Redis;

  constructor(redis: Redis, database: number) {
    this.#redis = redis;
    this.channel = `${QUEUE.prefix}:${database}:workers`;
  }

  /** Keeps a caller present and its jobs from expiring, and says what has become of them. */
  async renew(caller: string, ids: readonly string[]): Promise<CallerStatus> {
    const reply = await this.#redis.eval(RENEW, 0, caller, this.channel, ...ids);
    const [workers, busy, states] = reply as [number, number, JobState[]];
    return { workers, busy, states };
  }

  /** The answers that have come for a caller. It waits up to `ms` for the first. */
  async answers(caller: string, ms: number): Promise<string[]> {
    const key = `${KEYS}answers:${caller}`;
    const ready = await this.#redis.lpop(key, 1000);
    return ready ?? (ms > 0 && (await this.#redis.blpop(key, ms / 1000))?.slice(1) || []);
  }

  /** Removes a job. BullMQ would refuse while a dead worker's lock lasts. */
  async withdraw(caller: string, id: string): Promise<void> {
    await this.#redis.eval(WITHDRAW, 0, caller, id);
  }

  /** Removes all that is a caller's, and all that is shared if it was the last. */
  async leave(caller: string): Promise<void> {
    await this.#redis.eval(LEAVE, 0, caller);
  }

  /** Whether a job's caller still waits for it. */
  async isWanted(caller: string, id: string): Promise<boolean> {
    return await this.#redis.eval(IS_WANTED, 0, caller, id) === 1;
  }

  /** Sends an answer, unless the caller has left. */
  async answer(caller: string, text: string): Promise<void> {
    await this.#redis.eval(ANSWER, 0, caller, text);
  }

  /** Gives an end to the keys that BullMQ has made for a worker, in case no caller is left to do so. */
  async tidy(): Promise<void> {
    await this.#redis.eval(TIDY, 0, "");
  }
}
