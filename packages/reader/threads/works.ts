import type { Warning } from "@capseek/codec";
import type { PassTask } from "@capseek/handlers";
import type { Extensions } from "../context.ts";
import { scan, type ScanReport, type ScanTask } from "../scan/task.ts";
import { survey, type Surveyed, type SurveyTask } from "../set/survey.ts";

/** A survey's result, with the warnings that a worker has nobody to tell. */
export interface SurveyReport {
  readonly surveyed: Surveyed | undefined;
  readonly warnings: readonly Warning[];
}

/** What a worker can be asked for, by name. */
export type Works = {
  survey(task: SurveyTask, signal: AbortSignal): Promise<SurveyReport>;
  scan(task: ScanTask, signal: AbortSignal): Promise<ScanReport | undefined>;
  decompress(task: PassTask, signal: AbortSignal): Promise<void>;
};

/** The works of one worker, which starts no threads of its own. */
export function worksWith(extensions: Extensions): Works {
  return {
    async survey(task, signal) {
      const warnings: Warning[] = [];
      const surveyed = await survey(task, {
        extensions,
        signal,
        jobs: 1,
        onWarning: (warning) => warnings.push(warning),
      });
      return { surveyed, warnings };
    },
    scan: (task, signal) => scan(task, extensions, signal),
    decompress: async (task, signal) => (await import("@capseek/handlers/compression")).servePass(task, signal),
  };
}
