/**
 * A thread that works beside the main one until it is told to stop, and never holds that up.
 *
 * @module
 */
import { setPriority } from "node:os";
import process from "node:process";
import { parentPort, Worker, workerData } from "node:worker_threads";
import { CaptureError, messageOf, type Warning, type WarningListener } from "@capseek/codec";

/** How nice the thread is to others. Only on Linux is that a thread's own affair. */
const NICENESS = 19;

/** Starts the module at `entry`, which must call `serveInBackground`. `name` says in a warning what has failed. */
export function startBackground(
  entry: string,
  data: unknown,
  { name, warn }: { name: string; warn: WarningListener },
): { stop(): Promise<void> } {
  const worker = new Worker(new URL(entry), { workerData: data });
  const ended = new Promise<void>((resolve) => {
    worker.on("message", (warning: Warning | null) => warning ? warn(warning) : resolve());
    worker.on("error", (error) => {
      warn({ code: "RING", message: `${name} has stopped: ${messageOf(error)}` });
      resolve();
    });
  });
  return {
    async stop() {
      worker.postMessage(null);
      await ended;
      await worker.terminate();
    },
  };
}

/** Does the thread's work, whose signal asks it to finish. */
export async function serveInBackground<Data>(
  work: (data: Data, options: { signal: AbortSignal; onWarning: WarningListener }) => Promise<void>,
): Promise<void> {
  const stop = new AbortController(), port = parentPort!;
  if (process.platform === "linux") setPriority(NICENESS);
  port.once("message", () => stop.abort());
  const onWarning: WarningListener = ({ code, message }) => port.postMessage({ code, message });
  await work(workerData, { signal: stop.signal, onWarning }).catch((error) => {
    // Deno would print an uncaught error's stack.
    if (!(error instanceof CaptureError)) throw error;
    onWarning({ code: "RING", message: error.message });
  });
  port.postMessage(null);
}
