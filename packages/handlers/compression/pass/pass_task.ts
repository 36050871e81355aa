import type { MessagePort } from "node:worker_threads";
import type { Compression } from "@capseek/codec";

/** What a worker needs for `servePass`. Its port must be transferred. */
export interface PassTask {
  readonly path: string;
  readonly fileId: unknown;
  readonly compression: Compression;
  readonly records: boolean;
  readonly words: Int32Array;
  readonly port: MessagePort;
}

/** A worker that has been given a `PassTask`. */
export interface PassWorker {
  readonly isWorking: boolean;
  close(): Promise<void>;
}

/** Where a pass gets a worker. */
export interface PassThreads {
  /** With less content than this to come, none is started. */
  readonly worthwhileBytes: number;
  start(task: PassTask): Promise<PassWorker | undefined>;
}
