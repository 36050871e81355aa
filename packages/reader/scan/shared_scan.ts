import { type Run, START } from "@capseek/codec";
import { EventLoopYielder } from "@capseek/handlers";
import { type ScannedRun, warningsIn } from "@capseek/index";
import { CaptureFile } from "../file/capture_file.ts";
import type { Reader, RunOptions } from "../reader.ts";
import { isWorthSharing, scanWithThreads, type Sharing } from "./threads.ts";

export type { ScannedRun };

/**
 * Every run of one large local file, with the warnings and errors of a plain scan, of which other threads do a job for
 * some. It is `undefined` for any other capture.
 */
export async function sharedScan<Rest>(
  reader: Reader,
  sharing: Sharing & RunOptions,
): Promise<AsyncGenerator<ScannedRun<unknown, Rest>, void> | undefined> {
  const isShared = reader instanceof CaptureFile && await isWorthSharing(reader.runs, sharing.cost ?? 1);
  return isShared ? stepsOf<Rest>(reader, sharing) : undefined;
}

async function* stepsOf<Rest>(
  { runs, context }: CaptureFile,
  sharing: Sharing & RunOptions,
): AsyncGenerator<ScannedRun<unknown, Rest>, void> {
  const { reuseBuffer, task, signal } = sharing;
  const scanner = runs.scanner(START, { reuseBuffer });
  const totalBytes = (await runs.source.identity()).size;
  const eventLoop = new EventLoopYielder(signal);
  for await (const step of scanWithThreads<unknown, Rest>(runs, scanner, sharing)) {
    await eventLoop.yieldIfDue();
    context.check();
    const { start, end } = step;
    const hasOthers = end.block - start.block > end.packet - start.packet;
    const run: Run | undefined = hasOthers ? step.run ?? await step.read() : undefined;
    if (run) warningsIn(run).forEach((warning) => runs.warn(warning));
    if (task) context.options.onProgress?.({ task, bytes: end.offset, totalBytes });
    yield run && !step.run ? { ...step, read: () => Promise.resolve(run) } : step;
  }
  runs.checkNotEmptied(scanner.position.offset, scanner.earlyEnd);
  runs.reportEnd(scanner.earlyEnd);
}
