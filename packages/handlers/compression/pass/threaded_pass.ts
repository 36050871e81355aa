/**
 * A pass that moves to another thread. The main thread decompresses by itself until a worker has begun the same pass from
 * the start, and from then on only takes the worker's content. So it never waits for a worker that cannot start.
 */
import { MessageChannel, type MessagePort, receiveMessageOnPort } from "node:worker_threads";
import type { Compression } from "@capseek/codec";
import { openFileSource } from "../../source/file_source.ts";
import type { Source } from "../../source/source.ts";
import { EventLoopYielder } from "../../system/event_loop.ts";
import type { Checkpoint } from "../checkpoints/checkpoint.ts";
import { type Pass, type PassEnd, passOver } from "./pass.ts";
import type { PassTask, PassThreads, PassWorker } from "./pass_task.ts";

/** A pass that has come this far is likely to go on, and has shown how well its file is compressed. */
const TRIAL_BYTES = 4 * 2 ** 20;

/** The worker fills so many buffers of this size in turn. Each is moved to the main thread, and then back. */
const [BUFFER_COUNT, BUFFER_BYTES] = [6, 2 ** 20];

/** A thread that waits for the other looks this often whether that one is still there. */
const POLL_MS = 5;

/** The shared words count the buffers that have gone each way. */
const [SENT, RETURNED] = [0, 1];

/** One buffer of content, with the checkpoints that were completed since the last. */
interface Part {
  readonly buffer: ArrayBuffer;
  readonly offset: number;
  readonly length: number;
  readonly found: Checkpoint[];
  readonly end: PassEnd | undefined;
}

/** As `passOver` from the start of a local file. If the worker fails, the rest is decompressed here after all. */
export async function* threadedPass(
  stored: Source,
  compression: Compression,
  { found, threads }: { found?: Checkpoint[]; threads: PassThreads },
): Pass {
  const { size } = await stored.identity();
  const words = new Int32Array(new SharedArrayBuffer(8));
  let [given, storedRead, lastCheckpoint] = [0, 0, -1];
  let port: MessagePort | undefined;
  let worker: PassWorker | undefined;
  const watched: Source = {
    name: stored.name,
    seekable: true,
    read: (buffer, offset, atLeast) => (storedRead = offset + buffer.length, stored.read(buffer, offset, atLeast)),
    identity: () => stored.identity(),
    close() {},
  };
  // Every pass over a file finds the same content and checkpoints, so what an earlier one has given is left out.
  const unseen = (piece: Uint8Array, offset: number): Uint8Array => {
    const rest = piece.subarray(given - offset);
    given += rest.length;
    return rest;
  };
  const keep = (checkpoints: Checkpoint[]): void => {
    for (const checkpoint of checkpoints.splice(0)) {
      if (checkpoint.offset <= lastCheckpoint) continue;
      found!.push(checkpoint);
      lastCheckpoint = checkpoint.offset;
    }
  };
  const startWorker = async (): Promise<void> => {
    const { port1, port2 } = new MessageChannel();
    const { path, fileId } = stored;
    port = port1;
    worker = await threads.start({ path: path!, fileId, compression, records: !!found, words, port: port2 });
  };
  async function* passHere(hasWorker: () => boolean): AsyncGenerator<Uint8Array, PassEnd | undefined> {
    const checkpoints: Checkpoint[] = [];
    const pass = passOver(watched, compression, { found: found && checkpoints });
    const eventLoop = new EventLoopYielder();
    try {
      for (let offset = 0; !hasWorker();) {
        const { done, value } = await pass.next();
        keep(checkpoints);
        if (done) return value;
        if (offset + value.length > given) yield unseen(value, offset);
        else await eventLoop.yieldIfDue();
        offset += value.length;
        if (port || given < TRIAL_BYTES) continue;
        if (given * Math.max(0, size / storedRead - 1) >= threads.worthwhileBytes) await startWorker();
      }
    } finally {
      await pass.return({});
    }
  }
  try {
    const end = yield* passHere(() => Atomics.load(words, SENT) > 0);
    if (end) return end;
    for (let part; (part = await receive<Part>(port!, words, SENT, () => worker!.isWorking));) {
      const { buffer, offset, length } = part;
      keep(part.found);
      if (offset + length > given) yield unseen(new Uint8Array(buffer, 0, length), offset);
      if (part.end && offset + length === given) return part.end;
      // The file has changed between the two threads' reads.
      if (part.end) break;
      port!.postMessage(buffer, [buffer]);
      announce(words, RETURNED);
    }
    return (yield* passHere(() => false))!;
  } finally {
    await worker?.close();
    port?.close();
  }
}

/** A worker's side of `threadedPass`. */
export async function servePass(task: PassTask, signal: AbortSignal): Promise<void> {
  const { path, fileId, compression, records, words, port } = task;
  const stored = await openFileSource(path);
  const found: Checkpoint[] = [];
  const pass = passOver(stored, compression, { found: records ? found : undefined });
  let bytes = new Uint8Array(BUFFER_BYTES);
  let [offset, length, sent] = [0, 0, 0];
  const send = (end?: PassEnd): void => {
    const { buffer } = bytes;
    port.postMessage({ buffer, offset, length, found: found.splice(0), end } satisfies Part, [buffer]);
    announce(words, SENT);
  };
  try {
    if (stored.fileId !== fileId) return;
    for (const eventLoop = new EventLoopYielder(signal);; await eventLoop.yieldIfDue()) {
      const { done, value } = await pass.next();
      if (done) return send(value);
      for (let at = 0; at < value.length;) {
        const part = value.subarray(at, at + BUFFER_BYTES - length);
        bytes.set(part, length);
        at += part.length;
        if ((length += part.length) < BUFFER_BYTES) continue;
        send();
        const buffer = ++sent < BUFFER_COUNT
          ? new ArrayBuffer(BUFFER_BYTES)
          : await receive<ArrayBuffer>(port, words, RETURNED, () => !signal.aborted);
        if (!buffer) return;
        [bytes, offset, length] = [new Uint8Array(buffer), offset + BUFFER_BYTES, 0];
      }
    }
  } finally {
    await pass.return({});
    await stored.close();
    port.close();
  }
}

function announce(words: Int32Array, counter: number): void {
  Atomics.add(words, counter, 1);
  Atomics.notify(words, counter);
}

/** The next message, or `undefined` if no more can come. A listener would keep the process alive while a pass rests. */
async function receive<Message>(
  port: MessagePort,
  words: Int32Array,
  counter: number,
  mayCome: () => boolean,
): Promise<Message | undefined> {
  for (const eventLoop = new EventLoopYielder();; await eventLoop.yieldIfDue()) {
    const [count, waits] = [Atomics.load(words, counter), mayCome()];
    const received = receiveMessageOnPort(port);
    if (received || !waits) return received?.message;
    Atomics.wait(words, counter, count, POLL_MS);
  }
}
