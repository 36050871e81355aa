import { Arena } from "@capseek/codec";
import { type RunSummary, type Segment, type Segmenter, summarizeRun } from "@capseek/index";
import type { CaptureFile } from "../file/capture_file.ts";
import type { IndexJob } from "./task.ts";
import type { Visitor } from "./visitor.ts";

/** A segmenter has megabytes of tables, so a task that ends well leaves its own to the next. */
const spare = new WeakMap<IndexJob, Segmenter<Segment>>();

/** The visitor for one task. */
export async function indexVisitor(
  job: IndexJob,
  { context }: CaptureFile,
): Promise<Visitor<RunSummary | undefined, Segment[]>> {
  const feature = await context.features.find(({ name }) => name === job.feature)?.load();
  const segmenter = feature && (spare.get(job) ?? feature.createSegmenter());
  spare.delete(job);
  const lengths = new Arena();
  const segments: Segment[] = [];
  const endSegment = (): void => void segments.push(feature!.copy(segmenter!.finish()));
  return {
    note(run) {
      segmenter?.add(run);
      if (segmenter?.full) endSegment();
      return job.rows ? summarizeRun(run, lengths) : undefined;
    },
    finish() {
      if (segmenter && !segmenter.empty) endSegment();
      if (segmenter) spare.set(job, segmenter);
      return segments;
    },
  };
}
