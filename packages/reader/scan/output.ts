import type { Run } from "@capseek/codec";
import type { MaybePromise } from "@capseek/handlers";

/** What a thread hands over waits in memory for its turn, so a task hands over what about this much input gives. */
export const HANDED_BYTES = 8 * 2 ** 20;

/** What another thread needs to turn packets into a command's output, as plain data. */
export interface OutputJob {
  /** Tells the packages above the reader which kind it is. */
  readonly name: string;
  /** No two jobs of one output have the same. */
  readonly id: number;
}

/** What a thread has made of the selected packets of some runs that follow each other. */
export interface MadeOutput {
  readonly jobId: number;
  readonly parts: readonly Uint8Array[];
  readonly packetCount: number;
  /** What the maker has counted meanwhile. */
  readonly counters?: unknown;
}

/** Copies bytes into the buffer that a thread hands over. The copy begins at a multiple of four. */
export type Keep = (bytes: Uint8Array) => Uint8Array;

/** Does an output job in a thread. */
export interface OutputMaker {
  /** Adds the output for a run that has only packets. False leaves those to the main thread. */
  add(run: Run, indexes: Uint16Array, keep: Keep): MaybePromise<boolean>;
  /** All that has been added since the last call. */
  take(): MaybePromise<Pick<MadeOutput, "parts" | "counters">>;
}

/**
 * Lets threads make a command's output. The runs that they have dealt with are then not given to the command. Whatever
 * they leave, or have made for a job that no longer holds, is given as usual.
 */
export interface SharedOutput {
  /** How many times as long as indexing it takes to make the output of all packets. */
  readonly cost: number;
  /** Whether it shows packets' numbers, which a thread knows only from an index. */
  readonly needsNumbers?: boolean;
  /** The URL of the module that a thread runs, if the usual one cannot do the job. */
  readonly entry?: string;
  /** The job as it stands after the runs that were given so far; `undefined` while there is none. */
  readonly job: OutputJob | undefined;
  /** Called at the turn of its runs. The bytes last until this resolves. */
  write(made: MadeOutput): MaybePromise<void>;
}
