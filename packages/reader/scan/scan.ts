import { Chunk, findBlock, type Position, RUN_BYTES, START } from "@capseek/codec";
import { EventLoopYielder, readBytes } from "@capseek/handlers";
import { IN_MEMORY } from "@capseek/index";
import { type CaptureFile, openFile } from "../file/capture_file.ts";
import type { Extensions } from "../reader.ts";
import { fromPlainPosition } from "./plain_position.ts";
import { indexVisitor } from "./index_job.ts";
import { matchVisitor } from "./match.ts";
import type { Keep } from "./output.ts";
import { isInState, type RunReport, type ScanReport, type ScanTask } from "./task.ts";
import type { Visitor } from "./visitor.ts";

/** A block is looked for in this much first, which nearly always holds a few. */
const GUESS_BYTES = 32 * 1024;

/** Does a task; `undefined` if it finds no block, or not the file that was meant. Only a thread has `keep`. */
export async function scan(
  task: ScanTask,
  { extensions, signal, keep }: { extensions: Extensions; signal: AbortSignal; keep?: Keep },
): Promise<ScanReport | undefined> {
  const { input, fileId, state, limits } = task;
  const file = await openFile(input, { index: IN_MEMORY, limits, jobs: 1, signal }, extensions);
  const isMeant = async (): Promise<boolean> =>
    (fileId === undefined || file.reads(fileId)) && (!state || isInState(state, await file.runs.source.identity()));
  try {
    const report = await isMeant() ? await scanOpen(file, task, keep) : undefined;
    return await isMeant() ? report : undefined;
  } finally {
    await file.close();
  }
}

async function scanOpen(file: CaptureFile, task: ScanTask, keep?: Keep): Promise<ScanReport | undefined> {
  const { job } = task;
  const visitor: Visitor<unknown, unknown> =
    await (job.name === "match"
      ? matchVisitor(job, file, keep && { keep, job: task.output })
      : job.name === "index"
      ? indexVisitor(job, file)
      : file.context.extensions!.visitorFor(job));
  const scanner = file.runs.scanner(START, { reuseBuffer: true, unwatched: task.unwatched });
  const eventLoop = new EventLoopYielder(file.context.options.signal);
  const runs: RunReport<unknown>[] = [];
  let start: ScanReport["start"] | undefined;
  for (const { from, to = Infinity, knownPosition = task.knownPosition, runEnds } of task.ranges) {
    const known = knownPosition ? fromPlainPosition(knownPosition) : START;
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
