import type { PassThreads } from "@capseek/handlers";
import type { ReadContext } from "../reader.ts";
import { poolFor } from "./pool_for.ts";

/** A worker must start, and then catch up. With less content than this to come, the main thread is done sooner. */
const WORTHWHILE_BYTES = 384 * 2 ** 20;

/** Gives a long pass over a compressed file a worker that decompresses, unless only one thread may work. */
export function passThreads(context: ReadContext): PassThreads | undefined {
  const { jobs } = context.options;
  if (jobs === 1) return undefined;
  return {
    worthwhileBytes: jobs === undefined ? WORTHWHILE_BYTES : 0,
    async start(common) {
      // The first task stands for the main thread's own pass.
      const pool = await poolFor("decompress", [{}, {}], { context, signal: undefined, common, long: true });
      pool?.reach(0);
      return pool;
    },
  };
}
