import { Chunk, findBlock, type Limits, type Position, type Run, RUN_BYTES, START } from "@capseek/codec";
import { EventLoopYielder, type Identity, type MaybePromise, readBytes } from "@capseek/handlers";
import { IN_MEMORY } from "@capseek/index";
import type { Extensions } from "../context.ts";
import type { CaptureFile } from "../file/capture_file.ts";
import { openFile } from "../open_capture.ts";
import { type Entrance, positionAt } from "./entrance.ts";
import { type IndexJob, indexVisitor } from "./index_job.ts";
import { type MatchJob, matchVisitor } from "./match.ts";

/** What a scan task does with its runs, as plain data. */
export type Job = IndexJob | MatchJob | SumJob;

/** The job of summing packets up, in a way that a package above the reader knows by this name. */
export interface SumJob {
  readonly name: "endpoints";
}

/** The blocks that begin from the offset `from` up to `to`. */
export interface ByteRange {
  readonly from: number;
  /** By default the file's end. */
  readonly to?: number;
  /**
   * Where the section is known to stand: at `from`, or somewhere before. In that case the task guesses where a block
   * begins, numbers from block 1 and packet 1, and ends at any new section or interface.
   */
  readonly entrance?: Entrance;
  /** The offset at which each of the index's runs ends. The task then frames the very same runs. */
  readonly runEnds?: readonly number[];
}

/** "Scan these bytes of this file with this job." It is plain data, so that any thread or process can do it. */
export interface ScanTask {
  readonly input: string;
  /** Tells a thread that the path still names the file that was meant. */
  readonly fileId?: unknown;
  /** Tells the same to another machine, on which an inode's number may differ. */
  readonly state?: Pick<Identity, "size" | "stamp">;
  readonly limits: Limits;
  /** In ascending order. */
  readonly ranges: readonly ByteRange[];
  /** For the ranges that have none of their own. */
  readonly entrance?: Entrance;
  readonly job: Job;
}

/** What a job makes of one task's runs. Their bytes last only until the next. */
export interface Visitor<Note, Rest> {
  note(run: Run): MaybePromise<Note>;
  /** Whether it needs no more runs. */
  isDone?(): boolean;
  /** What is made of all of them together. */
  finish(): MaybePromise<Rest>;
}

/** One run that a task has framed, and what its job made of it. */
export type RunReport<Note> = readonly [length: number, blockCount: number, packetCount: number, note: Note];

/** What a task found. After a guess it counts only if the blocks before it end exactly at `start`, in that state. */
export interface ScanReport<Note = unknown, Rest = unknown> {
  readonly start: { readonly offset: number; readonly sectionAt: number | undefined; readonly interfaceCount: number };
  /** They stop short of damage, and of the file's end if that is torn. */
  readonly runs: readonly RunReport<Note>[];
  readonly rest: Rest;
}

/** A block is looked for in this much first, which nearly always holds a few. */
const GUESS_BYTES = 32 * 1024;

/** Whether a file is still as it was. */
export function isInState({ size, stamp }: NonNullable<ScanTask["state"]>, now: Identity | undefined): boolean {
  return now?.size === size && now.stamp === stamp;
}

/** Does a task; `undefined` if it finds no block, or not the file that was meant. */
export async function scan(
  task: ScanTask,
  extensions: Extensions,
  signal: AbortSignal,
): Promise<ScanReport | undefined> {
  const { input, fileId, state, limits } = task;
  const file = await openFile(input, { index: IN_MEMORY, limits, jobs: 1, signal }, extensions);
  const isMeant = async (): Promise<boolean> =>
    (fileId === undefined || file.reads(fileId)) && (!state || isInState(state, await file.runs.source.identity()));
  try {
    const report = await isMeant() ? await scanOpen(file, task) : undefined;
    return await isMeant() ? report : undefined;
  } finally {
    await file.close();
  }
}

async function scanOpen(file: CaptureFile, task: ScanTask): Promise<ScanReport | undefined> {
  const { job } = task;
  const visitor: Visitor<unknown, unknown> =
    await (job.name === "match"
      ? matchVisitor(job, file)
      : job.name === "index"
      ? indexVisitor(job, file)
      : file.context.extensions!.visitorFor(job));
  const scanner = file.runs.scanner(START, { reuseBuffer: true });
  const eventLoop = new EventLoopYielder(file.context.options.signal);
  const runs: RunReport<unknown>[] = [];
  let start: ScanReport["start"] | undefined;
  for (const { from, to = Infinity, entrance = task.entrance, runEnds } of task.ranges) {
    const known = entrance ? positionAt(entrance) : START;
    const position = known.offset === from ? known : await guess(file, known, from, to);
    if (!position) return undefined;
    const { offset, section, interfaceCount } = position;
    start ??= { offset, sectionAt: section?.offset, interfaceCount };
    scanner.jumpTo(position);
    for (let at = 0; scanner.position.offset < to && !visitor.isDone?.(); at++, await eventLoop.yieldIfDue()) {
      const run = await (runEnds ? scanner.runUpTo(runEnds[at] ?? to) : scanner.next(to));
      if (!run || (position !== known && (run.opensSection || run.end.interfaceCount !== interfaceCount))) break;
      runs.push([run.end.offset - run.start.offset, run.count, run.packetCount, await visitor.note(run)]);
    }
    if (runEnds && scanner.position.offset !== to && !visitor.isDone?.()) return undefined;
  }
  scanner.release();
  return start && { start, runs, rest: await visitor.finish() };
}

/** A capture that was sent over the wire misleads this, and the task then does not count. */
async function guess({ runs }: CaptureFile, known: Position, from: number, to: number): Promise<Position | undefined> {
  for (const length of known.section ? [GUESS_BYTES, RUN_BYTES] : []) {
    const bytes = await readBytes(runs.source, from, length);
    const range = { from: 0, to: Math.min(length, to - from) };
    const at = findBlock(new Chunk(bytes, from, bytes.length < length), range, known.section!, runs.context.limits);
    if (at >= 0) return { ...known, offset: from + at, block: 1, packet: 1 };
  }
  return undefined;
}
