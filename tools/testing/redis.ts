/** A Redis server of one's own on loopback, and workers for it. */
import { spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import fs from "node:fs";
import { Redis } from "ioredis";
import { runWorker } from "capseek";

/** The server's program: Valkey where it is installed. */
export const REDIS_SERVER = spawnSync("valkey-server", ["--version"]).error ? "redis-server" : "valkey-server";

function freePort(): number {
  using listener = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  return listener.addr.port;
}

/** A running server. */
export interface TestRedis extends AsyncDisposable {
  readonly url: string;
  readonly client: Redis;
  /** Kills it, after it has saved its data or not, and starts it again. */
  restart(how: { keep: boolean }): Promise<void>;
  stop(): Promise<void>;
}

/** Starts a server on a free port. */
export async function startRedis(password?: string, program = REDIS_SERVER): Promise<TestRedis> {
  const folder = Deno.makeTempDirSync();
  let port = freePort();
  let stop = (): Promise<void> => Promise.resolve();
  const start = (): Promise<boolean> => {
    const settings = { bind: "127.0.0.1", port, dir: folder, save: "", ...password && { requirepass: password } };
    const args = Object.entries(settings).flatMap(([name, value]) => [`--${name}`, String(value)]);
    const child = spawn(program, args, { stdio: ["ignore", "pipe", "inherit"] });
    const ended = once(child, "close");
    stop = async () => void (child.kill("SIGKILL"), await ended);
    let log = "";
    return new Promise((resolve, reject) => {
      child.stdout.on("data", (text) => /Ready to accept/.test(log += text) && resolve(true));
      ended.then(() => resolve(false), reject);
    });
  };
  // Another test may take the port between its being found and its being used.
  for (let tries = 1; !await start(); tries++, port = freePort()) {
    if (tries === 5) throw new Error(`Cannot start ${program}`);
  }
  const client = new Redis({ host: "127.0.0.1", port, password, maxRetriesPerRequest: null, disconnectTimeout: 0 });
  client.on("error", () => {});
  return {
    url: `redis://${password ? `:${encodeURIComponent(password)}@` : ""}127.0.0.1:${port}`,
    client,
    async restart({ keep }) {
      if (keep) await client.save();
      await stop();
      if (!keep) fs.rmSync(`${folder}/dump.rdb`, { force: true });
      if (!await start()) throw new Error(`Cannot start ${program} again`);
    },
    stop: () => stop(),
    async [Symbol.asyncDispose]() {
      client.disconnect();
      await stop();
      Deno.removeSync(folder, { recursive: true });
    },
  };
}

/** Runs something that serves a queue in this process, until it is disposed of. */
export async function serving(
  serve: (hooks: { signal: AbortSignal; onReady(): void }) => Promise<void>,
): Promise<AsyncDisposable> {
  const stop = new AbortController();
  const ready = Promise.withResolvers<void>();
  const ended = serve({ signal: stop.signal, onReady: () => ready.resolve() });
  await Promise.race([ready.promise, ended]);
  return { [Symbol.asyncDispose]: () => (stop.abort(), ended) };
}

/** A worker in this process. */
export function startWorker(queue: string, ...allow: string[]): Promise<AsyncDisposable> {
  return serving((hooks) => runWorker({ queue, allow, ...hooks }));
}
