import { CaptureError } from "@capseek/codec";
import { SMALL_CAPTURE_BYTES } from "@capseek/index";
import { QueuePool } from "@capseek/parallel/queue";
import { CaptureFile } from "../file/capture_file.ts";
import type { Reader } from "../reader.ts";
import { type Batch, isUnchanged } from "../scan/batches.ts";
import type { RunMatches } from "../scan/finds.ts";
import { sharedNameOf, whyUnshared } from "../scan/shared_name.ts";
import { type BatchJudge, batchSteps, type SharedSteps, type Walk, whyAlone } from "../scan/shared_walk.ts";
import type { ScanTask } from "../scan/task.ts";
import { indexOnQueue } from "./queued_examine.ts";
import type { ScanResult } from "./task_handlers.ts";

/** Enough to outweigh a task's trip through Redis. */
const TASK = { bytes: 32 * 2 ** 20, blocks: 100_000 };

/** The steps of a walk in which workers judge the packets, so that only runs with a match are read; or why there is none. */
export async function queuedWalk(walk: Walk): Promise<SharedSteps | string> {
  const { reader, query } = walk;
  const file = reader instanceof CaptureFile ? reader : undefined;
  if (file && !query.following && sharedNameOf(file) === undefined) return whyUnshared(file);
  return whyAlone(walk) ?? (file && await provideIndex(file, query.signal)) ??
    batchSteps(walk, TASK, judgeOnQueue(walk));
}

/** One file is cut into splits by its index. Says why it cannot have one, short of being read in full here. */
async function provideIndex(file: CaptureFile, signal: AbortSignal | undefined): Promise<string | undefined> {
  if (!file.index.worthwhile) return `${file.name} cannot be entered midway`;
  if (file.index.exists || await file.index.adoptIfCurrent()) return undefined;
  if ((await file.runs.source.identity()).size < SMALL_CAPTURE_BYTES) return undefined;
  const built = await indexOnQueue(file, { signal });
  return typeof built === "string" ? `${file.name} has no index to cut it into splits by, and ${built}` : undefined;
}

function judgeOnQueue({ reader, request: { signal } }: Walk): BatchJudge {
  return async function* (batches) {
    const { context } = reader;
    const signals = [...context.signals, signal];
    const pool = new QueuePool<ScanTask, ScanResult>([], { queue: context.options.queue!, work: "scan", signals });
    const ahead: { batch: Batch; at: number | undefined }[] = [];
    let end: { error?: unknown } | undefined;
    const planAhead = async (): Promise<void> => {
      const { value } = await batches.next();
      if (value) ahead.push({ batch: value.batch, at: value.task && pool.add(value.task) });
      else end = {};
    };
    try {
      for (;;) {
        while (!end && ahead.length < 2 * pool.window) await planAhead().catch((error) => end = { error });
        const { batch, at } = ahead.shift() ?? {};
        if (!batch) break;
        yield { batch, finds: findsOf(batch, at === undefined ? undefined : await pool.result(at), reader) };
      }
      if (end && "error" in end) throw end.error;
    } finally {
      await pool.close();
      await batches.return();
    }
  };
}

/** What the worker found in a file that is unchanged; `undefined` if the batch has to be judged here. */
function findsOf(batch: Batch, result: ScanResult | undefined, { context }: Reader): readonly RunMatches[] | undefined {
  const { part } = batch;
  if (typeof part === "string") {
    context.warnOffQueue(part);
    return undefined;
  }
  if (!isUnchanged(batch, context)) return undefined;
  if (typeof result === "object") return result;
  // Only reading an object here tells whether it has been deleted since it was listed.
  if (result !== "different" && !part.input.startsWith("s3://")) {
    throw new CaptureError(
      "NOT_FOUND",
      `Cannot scan ${part.input}: a worker finds no such file; is its storage shared?`,
    );
  }
  context.warnOffQueue(`a worker ${result === "different" ? "sees another state of" : "finds no"} ${part.input}`);
  return undefined;
}
