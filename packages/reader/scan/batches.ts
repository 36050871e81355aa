import { localFileAt } from "@capseek/handlers/files";
import { compressionDamageOf } from "../file/file_runs.ts";
import { type Range, type Split, StalePlan } from "../plan/plan.ts";
import type { PlannedFile, PlanWithFiles } from "../plan/planned_file.ts";
import type { ReadContext } from "../reader.ts";
import { type IndexRange, indexRanges, type TaskSize } from "./index_ranges.ts";
import { sharedNameOf, whyUnshared } from "./shared_name.ts";
import { isInState, type ScanTask } from "./task.ts";

/** A task ends once it has this many splits, however small they are. */
const MOST_SPLITS = 256;

/** Splits of one file that follow each other in a plan, and make one task. */
export interface Batch {
  readonly plannedFile: PlannedFile;
  /** Each with what the planner has counted on its way there. */
  readonly splits: { readonly split: Split; readonly counters: readonly unknown[] | undefined }[];
  /** What a worker is told of the file, or why none can read it. */
  readonly part: Required<Pick<ScanTask, "input" | "state">> | string;
  /** In the plan's direction. */
  readonly cuts: Cut[];
  /** Whether the file is best read through, because it cannot be entered midway. */
  readonly sequential: boolean;
  /** How far into the file it reaches. */
  end: number;
}

/** Whether a batch's file is what it was when planned, with a warning if not. Reading an object checks that itself. */
export function isUnchanged({ part, plannedFile }: Batch, context: ReadContext): boolean {
  if (typeof part === "string") return false;
  if (part.input.startsWith("s3://") || isInState(part.state, localFileAt(part.input)?.identity)) return true;
  if (context.options.queue) context.warnOffQueue(`${plannedFile.file.name} has changed since the scan was planned`);
  return false;
}

function batchFor(plannedFile: PlannedFile): Batch {
  const { file, identity: { size, stamp } } = plannedFile;
  const [input, pass] = [sharedNameOf(file), file.runs.compressedPass];
  const part = input === undefined
    ? whyUnshared(file)
    : compressionDamageOf(pass) !== undefined
    ? `${file.name} has damaged compressed data`
    : { input, state: { size, stamp } };
  return { plannedFile, splits: [], cuts: [], part, sequential: pass !== undefined && !pass.enterable, end: 0 };
}

/** A split or a part of one: its blocks by the file's own numbers, and its bytes if a task can go straight to them. */
interface Cut {
  readonly blocks: Range;
  readonly bytes?: IndexRange["bytes"];
}

/** A split in parts that are no larger than a task. */
async function cutsOf({ file, place, indexed }: PlannedFile, split: Split, most: TaskSize): Promise<Cut[]> {
  const whole = { from: split.firstBlock - place.blocks, to: split.lastBlock - place.blocks };
  if (!indexed || file.compression) return [{ blocks: whole }];
  const asking = { action: "plan for the workers", underWay: true };
  const ranges = await file.index.ask((lookup) => indexRanges(lookup, whole, most), asking);
  if (ranges.at(-1)?.blocks.to !== whole.to) throw new StalePlan(file.name);
  return ranges.map(({ blocks, bytes }) => ({ blocks, bytes: bytes.knownPosition && bytes }));
}

/** Groups a plan's splits. If planning fails, the splits before that are still given. */
export async function* batchesOf(
  plan: PlanWithFiles,
  { reverse, most, takeAllCounters }: {
    reverse: boolean | undefined;
    most: TaskSize;
    takeAllCounters(): unknown[] | undefined;
  },
): AsyncGenerator<Batch, void> {
  let batch: Batch | undefined;
  let [bytes, blocks] = [0, 0];
  try {
    for await (const planned of plan.splits) {
      const plannedFile = plan.currentFile!();
      const cuts = await cutsOf(plannedFile, planned, most);
      for (const cut of reverse ? cuts.reverse() : cuts) {
        const [firstBlock, lastBlock] = [
          plannedFile.place.blocks + cut.blocks.from,
          plannedFile.place.blocks + cut.blocks.to,
        ];
        const isWhole = firstBlock === planned.firstBlock && lastBlock === planned.lastBlock;
        const split = isWhole ? planned : { ...planned, firstBlock, lastBlock };
        const isFull = bytes >= most.bytes || blocks >= most.blocks || (batch?.splits.length ?? 0) >= MOST_SPLITS;
        if (batch?.plannedFile !== plannedFile || (isFull && cut.bytes)) {
          if (batch) yield batch;
          [batch, bytes, blocks] = [batchFor(plannedFile), 0, 0];
        }
        batch.splits.push({ split, counters: takeAllCounters() });
        batch.cuts.push(cut);
        batch.end = cut.bytes?.to ?? plannedFile.identity.size;
        bytes += cut.bytes ? cut.bytes.to - cut.bytes.from : 0;
        blocks += lastBlock + 1 - firstBlock;
      }
    }
  } catch (error) {
    if (batch) yield batch;
    throw error;
  }
  if (batch) yield batch;
}
