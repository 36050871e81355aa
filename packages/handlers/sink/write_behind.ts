import fs from "node:fs";
import { availableParallelism } from "node:os";
import type { MaybePromise } from "../handlers.ts";
import { allocate } from "../source/source.ts";
import { deno } from "../system/libc.ts";
import { attempt, orNothing, systemError } from "../system/system_error.ts";
import type { Sink } from "./sink.ts";

/** Up to here a file is written directly, so a small one needs neither buffers nor a thread. */
const DIRECT_BYTES = 16 * 2 ** 20;

const BUFFER_BYTES = 2 * 2 ** 20;

/**
 * Going through the pool costs two more copies. So if the caller has waited for more than this share of the time that so
 * many buffers took, it has too little else to do, and the rest is written directly.
 */
const TRIAL = { buffers: 16, waitingShare: 0.4 };

interface OpenFile {
  readonly path: string;
  readonly fd: number;
}

/** A file that the thread pool writes. A write gives the count of the bytes that it took. */
interface PooledFile {
  write(bytes: Uint8Array, offset: number): Promise<number>;
  close(): void;
}

/** Deno runs `fs.write` on the calling thread, so there the file is opened once more, through Deno's own API. */
function throughPool({ path, fd }: OpenFile): PooledFile {
  const { dev, ino } = fs.fstatSync(fd);
  const own = orNothing(() => deno?.openSync(path, { read: true, write: true }));
  const stats = own?.statSync();
  if (own && stats?.dev === dev && stats.ino === ino) {
    return { write: (bytes, offset) => (own.seekSync(offset, 0), own.write(bytes)), close: () => own.close() };
  }
  own?.close();
  return {
    write: (bytes, offset) =>
      new Promise((resolve, reject) =>
        fs.write(fd, bytes, 0, bytes.length, offset, (error, count) => error ? reject(error) : resolve(count))
      ),
    close() {},
  };
}

/**
 * Lets the thread pool write one buffer to a sink's file while the caller fills the other. Nobody may read the file
 * before `close`. A write that fails makes a later call fail, and `close` in any case.
 */
export function writingBehind(sink: Sink & Required<Pick<Sink, "truncate">>, file: OpenFile): Sink {
  let pooled: PooledFile | undefined;
  let filling: Uint8Array | undefined;
  let spare: Uint8Array | undefined;
  /** Where the bytes in `filling` belong, and how many they are. */
  let [start, length] = [0, 0];
  let writing: Promise<void> = Promise.resolve();
  let failure: Error | undefined;
  let isReported = false;
  let pays = availableParallelism() > 1;
  let trial = { buffers: 0, waitedMs: 0, begun: performance.now() };

  const writeOut = async (bytes: Uint8Array, offset: number): Promise<void> => {
    let done = 0;
    try {
      while (done < bytes.length) done += await pooled!.write(bytes.subarray(done), offset + done);
    } catch (error) {
      failure = systemError(`write ${sink.name}`, error, offset + done);
    }
  };
  const handOver = async (): Promise<void> => {
    const before = performance.now();
    await writing;
    const now = performance.now();
    trial.waitedMs += now - before;
    if (++trial.buffers === TRIAL.buffers) {
      pays &&= trial.waitedMs <= TRIAL.waitingShare * (now - trial.begun);
      trial = { buffers: 0, waitedMs: 0, begun: now };
    }
    if (failure) throw (isReported = true, failure);
    if (length === 0) return;
    writing = writeOut(filling!.subarray(0, length), start);
    [filling, spare, start, length] = [spare, filling, start + length, 0];
  };
  const drain = () => handOver().then(handOver);
  /** After a failure the file is never put in place, so there is no need to cut it back or to sync it. */
  const afterWrites = (action: () => MaybePromise<void>) => isReported ? undefined : drain().then(action);
  const collect = async (bytes: Uint8Array, offset: number): Promise<void> => {
    if (offset !== start + length) await handOver().then(() => start = offset);
    for (let at = 0; at < bytes.length;) {
      const part = bytes.subarray(at, at + BUFFER_BYTES - length);
      (filling ??= allocate(BUFFER_BYTES)).set(part, length);
      at += part.length;
      if ((length += part.length) === BUFFER_BYTES) await handOver();
    }
  };
  const release = (): void => {
    const open = pooled;
    pooled = undefined;
    attempt(`close ${sink.name}`, () => open?.close());
  };
  const abandon = (reason: unknown) => writing.then(release).finally(() => sink.abandon(reason));
  return {
    ...sink,
    write(bytes, offset) {
      if (offset >= DIRECT_BYTES && pays) pooled ??= throughPool(file);
      else if (pooled && !pays) return drain().then(release).then(() => sink.write(bytes, offset));
      return pooled ? collect(bytes, offset) : sink.write(bytes, offset);
    },
    truncate: (size) => afterWrites(() => sink.truncate(size)),
    sync: () => afterWrites(() => sink.sync()),
    abandon,
    async close() {
      await drain().then(release).catch((error) => abandon(error).then(() => Promise.reject(error)));
      await sink.close();
    },
  };
}
