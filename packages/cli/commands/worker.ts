import type { Command } from "commander";
import { runWorker } from "@capseek/capseek/worker";
import { examplesText } from "../input.ts";
import { untilInterrupted } from "../output.ts";
import { onWarning, say } from "../terminal.ts";

/** Adds `worker`. */
export function define(program: Command): void {
  program.command("worker")
    .requiredOption("--queue <url>", "the Redis server: redis://[USER:PASSWORD@]HOST[:PORT][/DATABASE]")
    .requiredOption("--allow <prefix...>", "read and write only under this folder or s3:// prefix; may be repeated")
    .addHelpText(
      "after",
      examplesText(["capseek worker --queue redis://queue.internal --allow /mnt/captures s3://sensors/site-a/"]),
    )
    .action(run);
}

function run({ queue, allow }: { queue: string; allow: string[] }): Promise<void> {
  const onReady = (name: string): void => say(`Ready for jobs from ${name}; Ctrl-C ends the worker`);
  return untilInterrupted((signal) => runWorker({ queue, allow, signal, onReady, onWarning }));
}
