import type { BlockPlugin, Limits, OptionNames, Progress, WarningListener } from "@capseek/codec";
import type { HttpOptions } from "@capseek/handlers";
import type { Indexing } from "./set/examine_task.ts";

/** Settings for reading a capture. */
export interface ReadOptions<Plugin extends BlockPlugin = BlockPlugin> {
  /** Decoders for block types of your own. They apply to this file only. */
  readonly plugins?: readonly Plugin[];
  /** Where the index is kept: a path, ":memory:", or the URL of a published one. By default `FILE.capseek`, or the user's cache folder. For many files, a folder. */
  readonly index?: string;
  /** If false, no index file is written or changed anywhere. One that is there and current is still used. */
  readonly writeIndex?: boolean;
  /** How many threads may share one large local file, or read many files. By default as many as pay. */
  readonly jobs?: number;
  /** A `redis://` URL. Indexing, scanning and exporting parts are then left to the workers on that queue. */
  readonly queue?: string;
  /** Take a damaged file to end at its damage, with one warning that names it, rather than throw. */
  readonly allowDamage?: boolean;
  /** The times that all queries will keep to. Of a large published prefix, only the keys that they need are then listed. */
  readonly listWindow?: { since?: bigint | string; until?: bigint | string; timeZone?: string };
  /** Bounds on what a file can make capseek hold in memory. */
  readonly limits?: Partial<Limits>;
  /** Settings for an http(s) URL. */
  readonly http?: HttpOptions;
  /** Stops any work on this capture, which then throws the signal's reason. */
  readonly signal?: AbortSignal;
  /** Hears of what the caller should know, although the work goes on. */
  readonly onWarning?: WarningListener;
  /** Called often during long work. */
  readonly onProgress?: (progress: Progress) => void;
}

/** The names of the settings for reading. */
export const READ_OPTIONS: OptionNames<ReadOptions> = {
  plugins: true,
  index: true,
  writeIndex: true,
  jobs: true,
  queue: true,
  allowDamage: true,
  listWindow: true,
  limits: true,
  http: true,
  signal: true,
  onWarning: true,
  onProgress: true,
};

/** How an input is opened for an edit. */
export interface OpenOptions extends ReadOptions {
  /** Ends a stream, as if its writer had closed it. */
  readonly interrupt?: AbortSignal;
  /** Make messages say which input they mean. */
  readonly named?: boolean;
  /** How many files are read when they are opened, for a caller that is about to index them anyway. */
  readonly indexing?: Indexing;
}
