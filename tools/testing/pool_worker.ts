/** A worker for the pool's tests. */
import process from "node:process";
import { serve } from "@capseek/parallel";

/** Each task counts itself in shared memory, so that a test can wait until workers have taken part. */
interface Task {
  readonly value: number;
  readonly begun: Int32Array;
}

function counted(work: (value: number, signal: AbortSignal) => unknown) {
  return async ({ value, begun }: Task, signal: AbortSignal) => {
    Atomics.add(begun, 0, 1);
    return await work(value, signal);
  };
}

await serve({
  square: counted((value) => ({ square: value ** 2, bytes: Uint8Array.of(value), inWorker: true })),
  fail: counted(() => Promise.reject(new Error("Only a worker fails so"))),
  die: counted(() => process.exit(1)),
  hang: counted((_, signal) => new Promise((_, reject) => signal.addEventListener("abort", reject))),
});
