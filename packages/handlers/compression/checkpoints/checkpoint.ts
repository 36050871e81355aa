import type { Identity } from "../../source/identity.ts";
import type { Ending } from "../ending.ts";
import type { EntryPoint } from "./entry_point.ts";

/** A span of content, and all that it takes to decompress it without what comes before. */
export interface Checkpoint extends EntryPoint {
  /** Where the span starts in the content. */
  readonly offset: number;
  readonly length: number;
  /** Deflated. */
  readonly window: Uint8Array;
  /** The CRC-32 of each page of stored bytes that the span needs, little-endian, from the page with `storedOffset` on. */
  readonly pageSums: Uint8Array;
  /** Where the last of those pages ends. */
  readonly storedEnd: number;
}

/** What one pass over all of a compressed source found. It is plain JSON. */
export interface PassReport {
  /** Of the content. */
  readonly length: number;
  readonly ending?: Ending;
  /** The content up to here has passed its members' own checksums, as far as they have any. */
  readonly soundLength: number;
  /** Whether it has checkpoints. One zstd frame, for example, can be entered only at its start. */
  readonly enterable: boolean;
}

/** The checkpoints that a pass finds. */
export interface Recording {
  /** Those that are complete, each only once. */
  take(): Checkpoint[];
  /** Decompresses what is left. `undefined` if the source has changed meanwhile. */
  finish(signal?: AbortSignal): Promise<PassReport | undefined>;
}

/** The checkpoints of one version of a compressed source. */
export interface Checkpoints {
  readonly identity: Identity;
  readonly pass: PassReport;
  /** The last one at or before an offset of the content; `undefined` if that cannot be had. */
  at(offset: number): Promise<Checkpoint | undefined>;
}

/** The unit in which stored bytes are checked. Indexes depend on it. */
export const PAGE_BYTES = 262_144;
