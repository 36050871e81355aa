import { type Limits, START } from "@capseek/codec";
import { EventLoopYielder } from "@capseek/handlers";
import { IN_MEMORY } from "@capseek/index";
import type { Extensions } from "../context.ts";
import type { CaptureFile } from "../file/capture_file.ts";
import { openFile } from "../open_capture.ts";
import type { Request } from "../plan/plan.ts";
import type { Matcher } from "../select/selection.ts";

/** A file to look through. All tasks of one scout have the same `content`. */
export interface ScoutTask {
  readonly path: string;
  /** How many packets the catalogue says that it has. */
  readonly packetCount: number;
  readonly content: NonNullable<Request["content"]>;
  readonly limits: Limits;
}

/** Looks through files in a worker, for those that a scan need not read. */
export class Scout {
  readonly #extensions: Extensions;
  /** Kept from file to file, since compiling them takes longer than scanning a small one. */
  #matchers: Matcher[] | undefined;
  #warned = false;

  constructor(extensions: Extensions) {
    this.#extensions = extensions;
  }

  /** Whether a file has been read to its end without a match or a warning. */
  async isClear(task: ScoutTask, signal: AbortSignal): Promise<boolean> {
    // Matchers give each warning only once, so after one they would pass the next such file in silence.
    if (this.#warned) this.#matchers = undefined;
    this.#warned = false;
    const options = { index: IN_MEMORY, limits: task.limits, signal, onWarning: () => this.#warned = true };
    const file = await openFile(task.path, options, this.#extensions);
    try {
      this.#matchers ??= await this.#extensions.matchersFor(task.content, file);
      const rejected = await this.#countRejected(file, this.#matchers, signal);
      for (const matcher of this.#matchers) matcher.atLimit?.();
      return rejected === task.packetCount && !this.#warned;
    } finally {
      await file.close();
    }
  }

  /** How many packets the file has; `undefined` as soon as one matches. */
  async #countRejected(file: CaptureFile, matchers: Matcher[], signal: AbortSignal): Promise<number | undefined> {
    const scanner = file.runs.scanner(START, { reuseBuffer: true });
    const eventLoop = new EventLoopYielder(signal);
    let count = 0;
    for (let run; !this.#warned && (run = await scanner.next()); await eventLoop.yieldIfDue()) {
      let indexes = run.packetIndexes();
      count += indexes.length;
      for (const matcher of matchers) if (indexes.length > 0) indexes = await matcher.pick(run, indexes);
      if (indexes.length === 0) continue;
      scanner.release();
      return undefined;
    }
    scanner.release();
    return count;
  }
}
