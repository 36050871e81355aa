/** The work on a set's files that a worker thread can do. Only a worker loads this. */
import type { Warning } from "@capseek/codec";
import type { Extensions } from "../reader.ts";
import { scan } from "../scan/scan.ts";
import { examineFile } from "../set/examine.ts";
import type { TaskHandlers } from "./pool_for.ts";

/** The task handlers of one worker, which starts no threads of its own. */
export function taskHandlersWith(extensions: Extensions): TaskHandlers {
  return {
    async examineFile(task, signal) {
      const warnings: Warning[] = [];
      const examined = await examineFile(task, {
        extensions,
        signal,
        jobs: 1,
        onWarning: (warning) => warnings.push(warning),
      });
      return { examined, warnings };
    },
    scan: (task, signal, keep) => scan(task, { extensions, signal, keep }),
    decompress: async (task, signal) => (await import("@capseek/handlers/compression")).servePass(task, signal),
  };
}
