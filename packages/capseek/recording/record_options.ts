import type { CaptureInterface, OptionNames } from "@capseek/codec";
import { LIVE_OPTIONS, type LiveOptions, type LiveStatistics } from "@capseek/libpcap";
import type { AppendSettings } from "@capseek/writer";

/** What to capture, for how long, and how to write it. */
export interface RecordOptions extends LiveOptions, Pick<AppendSettings, "index" | "repairTail" | "onProgress"> {
  /** Add a section to an output that exists. */
  readonly append?: boolean;
  /** Replace an output that exists. */
  readonly overwrite?: boolean;
  /** Go on although another process has the output open for writing. */
  readonly ignoreWriters?: boolean;
  /** Write zstd's seekable format, as `open` does with this option. */
  readonly seekable?: boolean;
  /** Stop after this many packets. */
  readonly limit?: number;
  /** Stop after this long. */
  readonly durationMs?: number;
  /** For a folder: begin a new file after a size such as "500MB", a time such as "5m", or whichever of two comes first. */
  readonly rotate?: string | readonly string[];
  /** For a folder: delete the oldest recorded files beyond a size, which counts the indexes too, or an age, or both. */
  readonly keep?: string | readonly string[];
  /** For a folder: have another thread keep a flow index. */
  readonly flows?: boolean;
  /** For a folder: have it keep the stored tables too. */
  readonly tables?: boolean;
  /** The same as `tables`, which has the names. */
  readonly names?: boolean;
  /** Called once packets are being captured and the output has its header. */
  readonly onStart?: (described: CaptureInterface) => void;
}

export const RECORD_OPTIONS: OptionNames<RecordOptions> = {
  ...LIVE_OPTIONS,
  index: true,
  repairTail: true,
  onProgress: true,
  append: true,
  overwrite: true,
  ignoreWriters: true,
  seekable: true,
  limit: true,
  durationMs: true,
  rotate: true,
  keep: true,
  flows: true,
  tables: true,
  names: true,
  onStart: true,
};

/** What was captured. */
export interface RecordReport extends LiveStatistics {
  /** How many packets were written. */
  readonly packetCount: number;
  /** For a folder, how many files were written, whether or not they are still there. */
  readonly fileCount?: number;
  /** For a folder, how many of its oldest files were deleted. */
  readonly deletedCount?: number;
}
