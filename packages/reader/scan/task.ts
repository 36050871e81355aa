import type { Limits, Place } from "@capseek/codec";
import type { Identity } from "@capseek/handlers";
import type { FeatureName } from "@capseek/index";
import type { Range } from "../plan/plan.ts";
import type { MatchQuery } from "../select/match_query.ts";
import type { OutputJob } from "./output.ts";
import type { PlainPosition } from "./plain_position.ts";
import type { SumJob } from "./visitor.ts";

/** What a scan task does with its runs, as plain data. */
export type Job = IndexJob | MatchJob | SumJob;

/** The blocks that begin from the offset `from` up to `to`. */
export interface ByteRange {
  readonly from: number;
  /** By default the file's end. */
  readonly to?: number;
  /**
   * Where the section is known to stand: at `from`, or somewhere before. In that case the task guesses where a block
   * begins, numbers from block 1 and packet 1, and ends at any new section or interface.
   */
  readonly knownPosition?: PlainPosition;
  /** The offset at which each of the index's runs ends. The task then frames the very same runs. */
  readonly runEnds?: readonly number[];
}

/** "Scan these bytes of this file with this job." It is plain data, so that any thread or process can do it. */
export interface ScanTask {
  readonly input: string;
  /** Tells a thread that the path still names the file that was meant. */
  readonly fileId?: unknown;
  /** Tells the same to another machine, on which an inode's number may differ. */
  readonly state?: Pick<Identity, "size" | "stamp">;
  /** Whether the caller itself looks for a change to the file before it uses the report. */
  readonly unwatched?: boolean;
  readonly limits: Limits;
  /** In ascending order. */
  readonly ranges: readonly ByteRange[];
  /** For the ranges that have none of their own. */
  readonly knownPosition?: PlainPosition;
  readonly job: Job;
  /** What a thread makes of the packets that match. */
  readonly output?: OutputJob;
}

/** One run that a task has framed, and what its job made of it. */
export type RunReport<Note> = readonly [length: number, blockCount: number, packetCount: number, note: Note];

/** What a task found. After a guess it counts only if the blocks before it end exactly at `start`, in that state. */
export interface ScanReport<Note = unknown, Rest = unknown> {
  readonly start: { readonly offset: number; readonly sectionAt: number | undefined; readonly interfaceCount: number };
  /** They stop short of damage, and of the file's end if that is torn. */
  readonly runs: readonly RunReport<Note>[];
  readonly rest: Rest;
}

/** Whether a file is still as it was. */
export function isInState({ size, stamp }: NonNullable<ScanTask["state"]>, now: Identity | undefined): boolean {
  return now?.size === size && now.stamp === stamp;
}

/** A selection as far as other threads and workers apply it. Its numbers count through the whole capture. */
export interface ScanQuery extends Pick<MatchQuery, "host" | "port" | "flow" | "filter" | "contains" | "ignoreCase"> {
  readonly flowKeys?: MatchQuery["flowKeys"];
  readonly from?: number;
  readonly to?: number;
  readonly packets?: readonly Range[];
  readonly section?: number;
  readonly since?: bigint;
  readonly until?: bigint;
}

/** The job of judging packets. */
export interface MatchJob {
  readonly name: "match";
  readonly query: ScanQuery;
  /** Where the file stands among many. */
  readonly place?: Omit<Place, "file">;
  /** Judge only these blocks, which are in ascending order and have the file's own numbers. */
  readonly blocks?: readonly Range[];
  /** End at the first find, and hand nothing over. */
  readonly untilFirst?: boolean;
}

/** The job of making an index's rows, the segments of one of its features, or both. */
export interface IndexJob {
  readonly name: "index";
  readonly rows: boolean;
  readonly feature?: FeatureName;
}
