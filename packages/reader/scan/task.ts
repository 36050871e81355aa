import { Chunk, findBlock, type Limits, type Position, type Run, RUN_BYTES, START } from "@capseek/codec";
import { EventLoopYielder, type MaybePromise, readBytes } from "@capseek/handlers";
import { IN_MEMORY } from "@capseek/index";
import type { Extensions } from "../context.ts";
import type { CaptureFile } from "../file/capture_file.ts";
import { openFile } from "../open_capture.ts";
import { type Entrance, positionAt } from "./entrance.ts";
import { type JobOrder, startJob } from "./jobs.ts";

/** "Scan this byte range of this file with this job." It is plain data, so that any thread or process can do it. */
export interface ScanTask {
  readonly input: string;
  /** Tells that the path still names the file that was meant. */
  readonly fileId?: unknown;
  readonly limits: Limits;
  /** It takes the blocks that begin from `from` up to `to`. */
  readonly from: number;
  readonly to: number;
  /**
   * Where the section is known to stand: at `from`, or somewhere before. In that case the task guesses where a block
   * begins, numbers from block 1 and packet 1, and ends at any new section or interface.
   */
  readonly entrance?: Entrance;
  readonly job: JobOrder;
}

/** What a job makes of one task's runs. Their bytes last only until the next. */
export interface Visitor<Note, Rest> {
  note(run: Run): MaybePromise<Note>;
  /** What is made of all of them together. */
  finish(): Rest;
}

/** One run that a task has framed, and what its job made of it. */
export type RunReport<Note> = readonly [length: number, blockCount: number, packetCount: number, note: Note];

/** What a task found. It counts only if the blocks before it prove to end exactly at `start`, in that state. */
export interface ScanReport<Note = unknown, Rest = unknown> {
  readonly start: { readonly offset: number; readonly sectionAt: number | undefined; readonly interfaceCount: number };
  /** They stop short of damage, and of the file's end if that is torn. */
  readonly runs: readonly RunReport<Note>[];
  readonly rest: Rest;
}

/** A block is looked for in this much first, which nearly always holds a few. */
const GUESS_BYTES = 32 * 1024;

/** Does a task; `undefined` if it finds no block, or another file. */
export async function scan(
  task: ScanTask,
  extensions: Extensions,
  signal: AbortSignal,
): Promise<ScanReport | undefined> {
  const file = await openFile(task.input, { index: IN_MEMORY, limits: task.limits, signal }, extensions);
  try {
    if (task.fileId !== undefined && !file.reads(task.fileId)) return undefined;
    const known = task.entrance ? positionAt(task.entrance) : START;
    const position = known.offset === task.from ? known : await guess(file, known, task);
    if (!position) return undefined;
    const visitor = await startJob(task.job, file);
    const scanner = file.runs.scanner(position, { reuseBuffer: true });
    const eventLoop = new EventLoopYielder(signal);
    const runs: RunReport<unknown>[] = [];
    for (
      let run;
      scanner.position.offset < task.to && (run = await scanner.next(task.to));
      await eventLoop.yieldIfDue()
    ) {
      if (position !== known && (run.opensSection || run.end.interfaceCount !== position.interfaceCount)) break;
      runs.push([run.end.offset - run.start.offset, run.count, run.packetCount, await visitor.note(run)]);
    }
    scanner.release();
    const { offset, section, interfaceCount } = position;
    return { start: { offset, sectionAt: section?.offset, interfaceCount }, runs, rest: visitor.finish() };
  } finally {
    await file.close();
  }
}

/** A capture that was sent over the wire misleads this, and the task then does not count. */
async function guess(
  { runs }: CaptureFile,
  known: Position,
  { from, to, limits }: ScanTask,
): Promise<Position | undefined> {
  for (const length of [GUESS_BYTES, RUN_BYTES]) {
    const bytes = await readBytes(runs.source, from, length);
    const range = { from: 0, to: Math.min(length, to - from) };
    const at = findBlock(new Chunk(bytes, from, bytes.length < length), range, known.section!, limits);
    if (at >= 0) return { ...known, offset: from + at, block: 1, packet: 1 };
  }
  return undefined;
}
