import { type MessagePort, receiveMessageOnPort, workerData } from "node:worker_threads";
import { Claims } from "./claims.ts";
import { Outbox } from "./packed.ts";

/**
 * Does one task in a worker. The task and its result must survive `structuredClone`. `keep` copies bytes that would not
 * last until the end into the result's buffer.
 */
export type TaskHandler<Task = never> = (task: Task, signal: AbortSignal, keep: Outbox["keep"]) => Promise<unknown>;

/** What a worker is started with. */
export interface Assignment {
  readonly work: string;
  readonly tasks: readonly object[];
  /** Fields that every task has. */
  readonly common: object;
  readonly window: number;
  readonly claims: SharedArrayBuffer;
  readonly thread: number;
  /** Reports go out through it. What comes in is the next `common`, a buffer to use again, or `null` for "stop". */
  readonly port: MessagePort;
}

/** What a worker sends: a task's place in the list, and its result. Without one, the task has failed. */
export type Report = readonly [at: number, result?: unknown];

const WAIT_MS = 100;

/** The whole life of a worker. Its entry calls this with the kinds of work that a pool may name. */
export async function serve(handlers: Readonly<Record<string, TaskHandler>>): Promise<void> {
  const { work, tasks, window, claims: memory, thread, port } = workerData as Assignment;
  let { common } = workerData as Assignment;
  const claims = new Claims(memory);
  const stop = new AbortController();
  const spares: ArrayBuffer[] = [];
  const hear = (message: object | null): void => {
    if (message instanceof ArrayBuffer) spares.push(message);
    else if (message) common = message;
    else stop.abort();
  };
  port.on("message", hear);
  for (let from = 0; !stop.signal.aborted;) {
    const { news } = claims;
    const at = claims.takeAhead(thread, from, window);
    if (at === undefined) break;
    for (let received; (received = receiveMessageOnPort(port));) hear(received.message);
    if (at < 0) {
      claims.wait(news, WAIT_MS);
      continue;
    }
    from = at + 1;
    try {
      const outbox = new Outbox(spares.pop());
      const result = await handlers[work]!({ ...common, ...tasks[at] } as never, stop.signal, outbox.keep);
      const packed = outbox.pack([at, result] satisfies Report);
      port.postMessage(packed, [packed.buffer]);
    } catch {
      // The main thread does a task that has no result, and so throws the very error that it would have alone.
      port.postMessage(new Outbox().pack([at] satisfies Report));
    }
    claims.wake();
  }
  port.close();
}
