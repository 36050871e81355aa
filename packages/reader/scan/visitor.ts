import type { Run } from "@capseek/codec";
import type { MaybePromise } from "@capseek/handlers";

/** The job of summing packets up, in a way that a package above the reader knows by this name. */
export interface SumJob {
  readonly name: "endpoints";
}

/** What a job makes of one task's runs. Their bytes last only until the next. */
export interface Visitor<Note, Rest> {
  note(run: Run): MaybePromise<Note>;
  /** Whether it needs no more runs. */
  isDone?(): boolean;
  /** What is made of all of them together. */
  finish(): MaybePromise<Rest>;
}
