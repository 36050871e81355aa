import type { Limits, Warning } from "@capseek/codec";
import type { FeatureName } from "@capseek/index";
import type { Entry } from "@capseek/index/catalogue";

/** What examining a file gave, with the warnings that a worker has nobody to tell. */
export interface ExamineReport {
  readonly examined: ExamineResult | undefined;
  readonly warnings: readonly Warning[];
}

/** Which file to read for the catalogue, and how. It is plain JSON, so that any thread can do it. */
export interface ExamineTask {
  /** A local path, or an `s3://` address. */
  readonly path: string;
  readonly size: number;
  /** Where its index is, as `ReadOptions` says it. With `IN_MEMORY`, none is built. */
  readonly index: string | undefined;
  readonly writeIndex: boolean;
  readonly limits: Limits;
  /** Note its digests of these features, and of those that they require. */
  readonly features: readonly FeatureName[];
  readonly rebuild: boolean;
  /** For an object: store its index in the `.capseek/` of this prefix. */
  readonly publishUnder?: string;
}

/** What reading a file gave. */
export interface ExamineResult {
  readonly entry: Entry;
  readonly scannedBytes: number;
}

/** How a set's files are read for the catalogue. */
export interface Indexing {
  /** Note each file's digests of these features, and of those that they require. */
  readonly features?: readonly FeatureName[];
  readonly rebuild?: boolean;
  /** Store the catalogue however small the files are, or fail. */
  readonly keep?: boolean;
  /** Store the catalogue and the indexes of objects in their bucket. Nothing else writes to one. */
  readonly publish?: boolean;
  readonly signal?: AbortSignal;
}
