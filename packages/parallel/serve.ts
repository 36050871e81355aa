import { type MessagePort, workerData } from "node:worker_threads";
import { Claims } from "./claims.ts";

/** Does one task in a worker. The task and its result must survive `structuredClone`. */
export type Work<Task = never> = (task: Task, signal: AbortSignal) => Promise<unknown>;

/** What a worker is started with. */
export interface Assignment {
  readonly work: string;
  readonly tasks: readonly unknown[];
  readonly claims: SharedArrayBuffer;
  readonly thread: number;
  /** Reports go out through it, and any message that comes in means "stop". */
  readonly port: MessagePort;
}

/** What a worker sends: a task's place in the list, and its result. */
export type Report = readonly [at: number, result: unknown];

/** The whole life of a worker. Its entry calls this with the kinds of work that a pool may name. */
export async function serve(works: Readonly<Record<string, Work>>): Promise<void> {
  const { work, tasks, claims: memory, thread, port } = workerData as Assignment;
  const claims = new Claims(memory);
  const stop = new AbortController();
  port.on("message", () => stop.abort());
  for (let at; (at = claims.takeLast(thread)) !== undefined;) {
    try {
      port.postMessage([at, await works[work]!(tasks[at] as never, stop.signal)] satisfies Report);
    } catch {
      // The main thread does a task that has no result, and so throws the very error that it would have alone.
    }
  }
  port.close();
}
