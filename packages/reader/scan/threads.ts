import { CaptureError, type Position, type Run } from "@capseek/codec";
import { canJump } from "@capseek/handlers";
import type { ScannedRun, Scanner } from "@capseek/index";
import type { FileRuns } from "../file/file_runs.ts";
import { poolFor } from "../threads/pool_for.ts";
import { HANDED_BYTES, type SharedOutput } from "./output.ts";
import { toPlainPosition } from "./plain_position.ts";
import type { Job, ScanReport, ScanTask } from "./task.ts";

/** With less than this of the plainest job, a thread's start and warming up cost more than it saves. */
const WORTHWHILE_BYTES = 2.5 * 2 ** 30;

/** A task is small enough that no thread waits long for the last, and large enough to outweigh its messages. */
const TASK_BYTES = {
  least: 4096,
  usual: 32 * 2 ** 20,
  withFeature: 128 * 2 ** 20,
  matching: HANDED_BYTES,
};
const TASKS_A_THREAD = 8;

/** How many times as long as indexing it takes to build a feature too. */
export const FEATURE_COST = 2.5;

/** The same for judging packets. */
export const MATCH_COST = 1.5;

/** Whether threads can read a file, and pay for a job of this cost on so many of its bytes: by default all. */
export async function isWorthSharing({ source, context }: FileRuns, cost: number, bytes?: number): Promise<boolean> {
  const { jobs } = context.options;
  if (jobs === 1 || !canJump(source) || !source.synchronous || !source.path) return false;
  return jobs !== undefined || (bytes ?? (await source.identity()).size) * cost >= WORTHWHILE_BYTES;
}

/**
 * How much of `length` bytes one task takes. A feature's segment ends with its task, so such tasks are larger. What
 * matches is handed over and waits in memory for its turn, so those are smaller.
 */
export function taskBytes(length: number, kind: Exclude<keyof typeof TASK_BYTES, "least">, jobs = 1): number {
  return Math.max(TASK_BYTES.least, Math.min(TASK_BYTES[kind], Math.ceil(length / (jobs * TASKS_A_THREAD))));
}

/** How a scan is shared. */
export interface Sharing {
  readonly job: Job;
  readonly signal?: AbortSignal;
  /** How many times as long as indexing the job takes. */
  readonly cost?: number;
  readonly output?: SharedOutput;
}

/**
 * The runs from a scanner's position to the end, of which other threads frame and judge some, further on in the file.
 * What they find counts only if it begins exactly where the blocks before it end. All else is read here, in order.
 */
export async function* scanWithThreads<Note, Rest>(
  runs: FileRuns,
  scanner: Scanner,
  { job, signal, cost = 1, output }: Sharing,
): AsyncGenerator<ScannedRun<Note, Rest>, void> {
  const { source, context, context: { limits, options: { jobs } } } = runs;
  const first = scanner.position.offset;
  const length = await isWorthSharing(runs, Infinity) ? (await source.identity()).size - first : 0;
  const kind = output?.cost ? "matching" : job.name === "index" && job.feature ? "withFeature" : "usual";
  const step = taskBytes(length, kind, jobs);
  const count = await isWorthSharing(runs, cost, length) ? Math.floor(length / step) : 0;
  const tasks = Array.from({ length: count }, (_, at) => ({
    ranges: [{ from: first + at * step, to: first + (at + 1) * step }],
  }));
  let common: Partial<ScanTask> = { input: source.path, fileId: source.fileId, unwatched: true, limits, job };
  const how = { context, signal, common, ordered: true, reusesBuffers: job.name === "match", entry: output?.entry };
  const pool = await poolFor("scan", tasks, how);
  let shared: Position | undefined;
  try {
    for (let at = 0;; at++) {
      const { position } = scanner;
      const to = pool && at < count ? first + (at + 1) * step : Infinity;
      if (position.offset >= to) continue;
      if (output?.job !== common.output) pool?.share(common = { ...common, output: output?.job });
      const report = to < Infinity && shared ? await pool!.result(at) as ScanReport<Note, Rest> | undefined : undefined;
      if (report && beginsAt(report, position)) {
        await scanner.checkUnchanged();
        yield* runsOf(report, scanner, source.name);
      }
      while (scanner.position.offset < to) {
        const run = await scanner.next(to);
        if (!run) return;
        const { start, end, section } = run;
        if (pool && section.supported && !section.variantUnknown && !isAlike(end, shared)) {
          const knownPosition = toPlainPosition(shared = end);
          // A task that begins right here must still number from 1.
          pool.share(common = { ...common, knownPosition: knownPosition && { ...knownPosition, offset: -1 } });
        }
        yield { start, end, run };
      }
    }
  } finally {
    await pool?.close();
  }
}

function isAlike(a: Position, b: Position | undefined): boolean {
  return a.section === b?.section && a.interfaceCount === b?.interfaceCount;
}

function beginsAt({ start }: ScanReport, { offset, section, interfaceCount }: Position): boolean {
  return start.offset === offset && start.sectionAt === section?.offset && start.interfaceCount === interfaceCount;
}

/** A task's runs with their true numbers. The scanner is moved past each. */
function* runsOf<Note, Rest>(
  { runs, rest }: ScanReport<Note, Rest>,
  scanner: Scanner,
  name: string,
): Generator<ScannedRun<Note, Rest>, void> {
  const task = { start: scanner.position, rest };
  for (const [at, [length, blockCount, packetCount, note]] of runs.entries()) {
    const start = scanner.position;
    const [offset, block, packet] = [start.offset + length, start.block + blockCount, start.packet + packetCount];
    const end = { ...start, offset, block, packet };
    const read = async (): Promise<Run> => {
      scanner.jumpTo(start);
      const run = await scanner.runUpTo(offset);
      if (run?.end.offset === offset && run.count === blockCount) return run;
      const message = `Cannot go on reading ${name} at offset ${start.offset}: it has been rewritten meanwhile`;
      throw new CaptureError("CHANGED", message, { offset: start.offset });
    };
    scanner.jumpTo(end);
    yield { start, end, note, task, isLast: at === runs.length - 1, read };
  }
}
