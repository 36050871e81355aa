import { Chunk, copyOf, type Position, Run } from "@capseek/codec";
import type { WalkStep } from "../plan/walk.ts";
import type { RunOptions } from "../reader.ts";
import type { Keep, MadeOutput, SharedOutput } from "./output.ts";

/** What a thread hands over of packets that have a match: the output of some runs, or else one run itself. */
export interface Handed {
  /** Where they begin, by the task's numbers. */
  readonly start: Omit<Position, "section"> & { readonly section: number };
  readonly output?: MadeOutput;
  /** Its bytes, and those of its list of starts. */
  readonly run?: { readonly bytes: Uint8Array; readonly starts: Uint8Array };
}

/** Packets that a thread has dealt with, and that the command does not get to see. */
export interface SkippedStep extends Omit<WalkStep, "run" | "matches"> {
  readonly run?: undefined;
  readonly start: Position;
  readonly end: Position;
  readonly output?: MadeOutput;
}

/** How the steps of a shared walk are read. */
export interface SharedOptions extends RunOptions {
  readonly output?: SharedOutput;
}

/** In a thread, makes a run ready to be handed over. */
export function handOver(run: Run, keep: Keep): Handed {
  const starts = run.starts.map((at) => at - run.starts[0]!);
  const bytes = keep(run.bytesOf(0, run.count));
  return { start: plainStartOf(run), run: { bytes, starts: keep(new Uint8Array(starts.buffer)) } };
}

export function plainStartOf({ start, section }: Run): Handed["start"] {
  return { ...start, section: section.number };
}

/** The run that was handed over, at its true position. Unless the caller reuses buffers, it has memory of its own. */
export function handedRun({ run }: Handed, start: Position, { reuseBuffer }: RunOptions): Run | undefined {
  if (!run) return undefined;
  const [bytes, list] = reuseBuffer ? [run.bytes, run.starts] : [copyOf(run.bytes), run.starts.slice()];
  const starts = new Int32Array(list.buffer, list.byteOffset, list.length / 4);
  const found = { section: start.section!, starts, others: [] };
  return new Run(new Chunk(bytes, start.offset, false), start, found, start.interfaceCount);
}

/** The output that was handed over, if its job still holds. */
export function handedOutput(handed: Handed | undefined, { output }: SharedOptions): MadeOutput | undefined {
  return handed?.output && handed.output.jobId === output?.job?.id ? handed.output : undefined;
}
