import type { Warning } from "@capseek/codec";
import type { Extensions } from "../reader.ts";
import { scan } from "../scan/scan.ts";
import { survey } from "../set/survey.ts";
import type { Works } from "./pool_for.ts";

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
