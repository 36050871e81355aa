import { CaptureError, type Limits, type Place, renumbered, type Run, START, type Warning } from "@capseek/codec";
import { EventLoopYielder, type Identity } from "@capseek/handlers";
import { IN_MEMORY, type Scanner } from "@capseek/index";
import type { Extensions } from "../context.ts";
import type { CaptureFile } from "../file/capture_file.ts";
import { openFile } from "../open_capture.ts";
import type { Range } from "../plan/plan.ts";
import { type Entrance, positionAt } from "../scan/entrance.ts";
import { matchersFor } from "../select/select.ts";
import type { Matcher, MatchQuery } from "../select/selection.ts";
import { TimeWindow } from "../select/time_window.ts";

/** Blocks to scan. Without an entrance, they are reached by reading on. */
export interface Stretch extends Range {
  readonly entrance?: Entrance;
  /** The last block of each of the index's runs. Finds end there too, so that the caller can count run by run. */
  readonly runEnds?: readonly number[];
}

/** A selection as far as the workers apply it. Its numbers count through the whole capture. */
export interface ScanQuery extends Pick<MatchQuery, "host" | "port" | "flow" | "filter" | "contains" | "ignoreCase"> {
  readonly flowKeys?: MatchQuery["flowKeys"];
  readonly from: number;
  readonly to: number;
  readonly packets?: readonly Range[];
  readonly section?: number;
  readonly since?: bigint;
  readonly until?: bigint;
}

/** Parts of one file to look through. */
export interface ScanTask {
  readonly input: string;
  /** What the file was when this was planned. */
  readonly state: Pick<Identity, "size" | "stamp">;
  readonly place: Omit<Place, "file">;
  /** In ascending order, and by the file's own numbers. */
  readonly stretches: readonly Stretch[];
  readonly query: ScanQuery;
  readonly limits: Limits;
}

/** What one run gave. Its blocks are numbered through the whole capture. */
export interface Find extends Range {
  /** A bit for each block, set for the packets that match; absent if none does. */
  readonly matches?: Uint8Array;
  /** From `takeTallies`. */
  readonly tallies?: readonly unknown[];
  readonly warnings?: readonly Warning[];
}

/** The runs that gave anything, in order; or why the worker cannot speak for the file that was planned. */
export type ScanResult = readonly Find[] | "missing" | "different";

/** What each matcher has counted since the last call; `undefined` if that is nothing. */
export function takeTallies(matchers: readonly Matcher[]): unknown[] | undefined {
  const tallies = matchers.map((matcher) => matcher.takeTally?.() ?? null);
  return tallies.some((tally) => tally !== null) ? tallies : undefined;
}

/** Adds what `takeTallies` gave for the same selection. */
export function addTallies(matchers: readonly Matcher[], tallies: readonly unknown[] | undefined): void {
  tallies?.forEach((tally, at) => tally !== null && matchers[at]!.addTally!(tally as never));
}

/** Whether a file is still as it was. An inode's number is left out, since it may differ from machine to machine. */
export function isInState({ size, stamp }: ScanTask["state"], now: Identity | undefined): boolean {
  return now?.size === size && now.stamp === stamp;
}

/** Does a task, in a worker. */
export async function scan(task: ScanTask, extensions: Extensions, signal: AbortSignal): Promise<ScanResult> {
  const warnings: Warning[] = [];
  const onWarning = (warning: Warning): void => void warnings.push(warning);
  let file: CaptureFile | undefined;
  try {
    file = await openFile(task.input, { index: IN_MEMORY, limits: task.limits, signal, onWarning }, extensions);
    const { source } = file.runs;
    if (!isInState(task.state, await source.identity())) return "different";
    const finds = await findsIn(file, task, warnings);
    return finds && isInState(task.state, await source.identity()) ? finds : "different";
  } catch (error) {
    const code = error instanceof CaptureError ? error.code : "";
    if (code === "NOT_FOUND") return "missing";
    // The caller has read the file as a capture, so this is not what it saw.
    if (["CHANGED", "NOT_A_CAPTURE", "TRUNCATED", "MALFORMED"].includes(code)) return "different";
    throw error;
  } finally {
    await file?.close();
  }
}

/** `undefined` if the file lacks blocks that were planned. `warnings` is where its warnings arrive. */
async function findsIn(file: CaptureFile, task: ScanTask, warnings: Warning[]): Promise<Find[] | undefined> {
  const { query } = task;
  const place = { ...task.place, file: task.input };
  const matchers = await matchersFor(file, query, new TimeWindow(query));
  const eventLoop = new EventLoopYielder(file.context.options.signal);
  const finds: Find[] = [];
  const judge = async (run: Run, from: number, to: number): Promise<void> => {
    if ((query.section ?? run.section.number) !== run.section.number) return;
    const first = from - run.start.block;
    let indexes = run.packetsNumbered(query.from, query.to);
    if (first > 0 || to < run.end.block - 1) indexes = indexes.filter((at) => at >= first && at <= first + to - from);
    for (const matcher of matchers) if (indexes.length > 0) indexes = await matcher.pick(run, indexes);
    const matches = indexes.length > 0 ? new Uint8Array((to - from >> 3) + 1) : undefined;
    for (const index of indexes) matches![index - first >> 3]! |= 1 << (index - first & 7);
    const tallies = takeTallies(matchers);
    if (!matches && !tallies && warnings.length === 0) return;
    finds.push({ from, to, matches, tallies, warnings: warnings.length > 0 ? warnings.splice(0) : undefined });
  };
  let scanner: Scanner | undefined;
  let run: Run | undefined;
  for (const { from, to, entrance, runEnds = [] } of task.stretches) {
    if (!scanner || (entrance && entrance.block > scanner.position.block)) {
      scanner?.release();
      scanner = file.runs.scanner(entrance ? positionAt(entrance) : START, { reuseBuffer: true });
    }
    // A scan's runs need not end where the index's do, so one may reach into the next stretch.
    for (let next = from; next <= to;) {
      while (!run || run.end.block <= next) {
        await eventLoop.yieldIfDue();
        if (!(run = await scanner.next())) return undefined;
      }
      const last = Math.min(runEnds.find((end) => end >= next) ?? to, to, run.end.block - 1);
      await judge(renumbered(run, place), place.blocks + next, place.blocks + last);
      next = last + 1;
    }
  }
  scanner?.release();
  return finds;
}
