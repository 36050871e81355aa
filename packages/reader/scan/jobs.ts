import { Arena } from "@capseek/codec";
import { summarizeRun } from "@capseek/index";
import type { CaptureFile } from "../file/capture_file.ts";
import type { Visitor } from "./task.ts";

/** What a scan task does with its runs, as plain data. */
export type JobOrder = { readonly name: "index" };

/** The visitor for one task. */
export function startJob(_: JobOrder, _file: CaptureFile): Promise<Visitor<unknown, unknown>> {
  const lengths = new Arena();
  return Promise.resolve({ note: (run) => summarizeRun(run, lengths), finish: () => undefined });
}
