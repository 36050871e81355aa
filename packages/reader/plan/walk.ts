import type { Run } from "@capseek/codec";
import type { Reader, RunOptions } from "../reader.ts";
import { type Bounds, type Request, type Split, StalePlan } from "./plan.ts";

/** A run that was read for a request. */
export interface WalkStep {
  readonly run: Run;
  readonly split: Split;
  readonly bounds: Bounds;
  /** The block indexes of the packets that a worker has found to meet every condition but that on the interface. */
  readonly matches?: Uint16Array;
}

/** Plans a request and reads its runs. If the index is replaced before the first of them, it is planned again. */
export async function* walk(
  reader: Reader,
  request: Request,
  options: RunOptions = {},
): AsyncGenerator<WalkStep, void> {
  const reading = { ...options, reverse: request.reverse, signal: request.signal };
  for (let attempts = 1, started = false;; attempts++) {
    try {
      const { bounds, splits } = await reader.plan(request);
      for await (const split of splits) {
        for await (const run of reader.read(split, reading)) {
          started = true;
          yield { run, split, bounds };
        }
      }
      return;
    } catch (error) {
      if (started || attempts === 3 || !(error instanceof StalePlan)) throw error;
    }
  }
}

/** The first run of a capture. On a stream, that uses it up. */
export async function firstRun(reader: Reader): Promise<Run | undefined> {
  for await (const { run } of walk(reader, {})) return run;
  return undefined;
}
