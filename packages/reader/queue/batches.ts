import { localFileAt } from "@capseek/handlers/files";
import type { ReadContext } from "../context.ts";
import { doubtAbout } from "../file/file_runs.ts";
import { type Home, type Plan, type Split, StalePlan } from "../plan/plan.ts";
import { entranceAt } from "../scan/entrance.ts";
import { isInState, type ScanTask, type Stretch } from "./scan.ts";
import { sharedNameOf, whyUnshared } from "./shared_name.ts";

/** A task ends once it has this much of any: enough to outweigh its trip through Redis. */
const TASK = { bytes: 32 * 2 ** 20, blocks: 100_000, splits: 256 };

/** Splits of one file that follow each other in a plan, and make one task. */
export interface Batch {
  readonly home: Home;
  /** Each with what the planner has counted on its way there. */
  readonly splits: { readonly split: Split; readonly tallies: readonly unknown[] | undefined }[];
  /** What a worker is told, or why none can do it. */
  readonly part: Pick<ScanTask, "input" | "state"> & { readonly stretches: Stretch[] } | string;
  /** Whether the file is best read through, because it cannot be entered midway. */
  readonly sequential: boolean;
  /** How far into the file it reaches. */
  end: number;
}

/** Whether a batch's file is what it was when planned, with a warning if not. Reading an object checks that itself. */
export function isUnchanged({ part, home }: Batch, context: ReadContext): boolean {
  if (typeof part === "string") return false;
  if (part.input.startsWith("s3://") || isInState(part.state, localFileAt(part.input)?.identity)) return true;
  context.warnOffQueue(`${home.file.name} has changed since the scan was planned`);
  return false;
}

function batchFor(home: Home): Batch {
  const { file, identity: { size, stamp } } = home;
  const [input, pass] = [sharedNameOf(file), file.runs.compressedPass];
  const part = input === undefined
    ? whyUnshared(file)
    : doubtAbout(pass) !== undefined
    ? `${file.name} has damaged compressed data`
    : { input, state: { size, stamp }, stretches: [] };
  return { home, splits: [], part, sequential: pass !== undefined && !pass.enterable, end: 0 };
}

/** A split or a part of one, with the offset where it ends if a worker can go straight to it. */
interface Cut {
  readonly split: Split;
  readonly stretch: Stretch;
  readonly end?: number;
}

/** A split in parts that are no larger than a task, in the plan's direction. */
async function cutsOf({ file, place, indexed }: Home, split: Split, reverse: boolean | undefined): Promise<Cut[]> {
  const whole = { from: split.firstBlock - place.blocks, to: split.lastBlock - place.blocks };
  if (!indexed || file.compression) return [{ split, stretch: whole }];
  return await file.index.ask((lookup) => {
    const cuts: Cut[] = [];
    for (let from = whole.from; from <= whole.to;) {
      const rows = lookup.findRuns({ from, to: whole.to, underWay: true });
      const [first] = rows;
      if (!first) throw new StalePlan(file.name);
      const last = rows.find(({ offset, length, firstBlock, blockCount }) =>
        offset + length - first.offset >= TASK.bytes || firstBlock + blockCount - from >= TASK.blocks
      ) ?? rows.at(-1)!;
      const to = Math.min(whole.to, last.firstBlock + last.blockCount - 1);
      const runEnds = rows.map((row) =>
        row.firstBlock + row.blockCount - 1
      ).filter((end) => end < to);
      cuts.push({
        split: { ...split, firstBlock: place.blocks + from, lastBlock: place.blocks + to },
        stretch: { from, to, entrance: entranceAt(lookup.startOf(first)), runEnds },
        end: last.offset + last.length,
      });
      from = to + 1;
    }
    return reverse ? cuts.reverse() : cuts;
  }, { action: "plan for the workers", underWay: true });
}

/** Groups a plan's splits. If planning fails, the splits before that are still given. */
export async function* batchesOf(
  plan: Plan,
  { reverse, takeTallies }: { reverse: boolean | undefined; takeTallies(): unknown[] | undefined },
): AsyncGenerator<Batch, void> {
  let batch: Batch | undefined;
  let [bytes, blocks] = [0, 0];
  try {
    for await (const planned of plan.splits) {
      const home = plan.homeOf!();
      for (const { split, stretch, end } of await cutsOf(home, planned, reverse)) {
        const isFull = bytes >= TASK.bytes || blocks >= TASK.blocks || (batch?.splits.length ?? 0) >= TASK.splits;
        if (batch?.home !== home || (isFull && stretch.entrance)) {
          if (batch) yield batch;
          [batch, bytes, blocks] = [batchFor(home), 0, 0];
        }
        batch.splits.push({ split, tallies: takeTallies() });
        batch.end = end ?? home.identity.size;
        if (typeof batch.part !== "string") batch.part.stretches.push(stretch);
        bytes += stretch.entrance ? end! - stretch.entrance.offset : 0;
        blocks += stretch.to + 1 - stretch.from;
      }
    }
  } catch (error) {
    if (batch) yield batch;
    throw error;
  }
  if (batch) yield batch;
}
