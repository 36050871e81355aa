import { REDIS_SERVER, startRedis } from "./redis.ts";
import { needs } from "./support.ts";

/** Defines a test that runs with Redis and with Valkey, where installed. They run at once, since such tests mostly wait. */
export function testWithEachServer(name: string, body: (start: typeof startRedis) => Promise<void>): void {
  const programs = ["redis-server", "valkey-server"].filter((program) => !needs(program).ignore);
  Deno.test(name, { ...needs(REDIS_SERVER), sanitizeOps: false, sanitizeResources: false }, async () => {
    const runs = programs.map((program) => body((password) => startRedis(password, program)));
    for (const [at, run] of (await Promise.allSettled(runs)).entries()) {
      if (run.status === "rejected") throw new Error(`The test fails with ${programs[at]}`, { cause: run.reason });
    }
  });
}
