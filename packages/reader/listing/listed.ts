import { CaptureError, type Compression, type WarningCode } from "@capseek/codec";
import type { Identity, Input } from "@capseek/handlers";
import type { ListedFile } from "@capseek/handlers/files";

/** A file that the inputs stand for, or an `s3://` address. */
export type Candidate = ListedFile;

/** What the listing has to know of a capture. */
export interface Listed {
  readonly input: Input;
  /** Only a local file or an object has one, and only those can be opened again by name. */
  readonly identity?: Identity;
  readonly compression?: Compression;
  /** Of the archive that it is a member of. */
  readonly archiveId?: string;
  /** Of its first packet, and so the same in a copy. `null` if that has no time; missing without a packet. */
  readonly firstNs?: bigint | null;
  /** The earliest time that was seen in it. */
  readonly earliestNs: bigint | null;
  /** The length of its content, if it has been read through. */
  readonly length?: number;
  /** What `Examiner.noteCopy` was told of it before. */
  readonly copyOf?: string;
}

/** Why a file does not count. A `passing` state is usual while a sensor writes. An index has no reason. */
export interface Omission {
  readonly passedOver: string | null;
  readonly passing?: boolean;
  /** Of the warning, if that is not `NOT_A_CAPTURE`. */
  readonly code?: WarningCode;
}

/** Leaves a file out. */
export type LeaveOut = (name: string, why: Omission) => void;

/** The file was listed, and is no longer at its path. */
export const GONE: Omission = { passedOver: "it has gone", passing: true, code: "FILE_GONE" };

/** A file that a sensor has only just opened. */
export const UNSTARTED: Omission = { passedOver: "it is cut short before its first packet", passing: true };

/** Looks into files: only at how they begin, or through all of each by way of the catalogue. */
export interface Examiner<Capture extends Listed> {
  /** The captures among the files, in the same order. A prefix gives its objects, by name. */
  examine(files: readonly Candidate[], omit: LeaveOut): Promise<Capture[]>;
  /** Keeps the finding that a file is a copy, which took reading all of it. */
  noteCopy?(copy: Capture, copyOf: string): void;
}

/** The order of captures: by time, and those without one last. Ties keep their order. */
export function byTime(
  { earliestNs: a }: Pick<Listed, "earliestNs">,
  { earliestNs: b }: Pick<Listed, "earliestNs">,
): number {
  return a === b ? 0 : a === null || (b !== null && a > b) ? 1 : -1;
}

/** Whether an error says that a file or an object is not there. */
export function isNotFound(error: unknown): boolean {
  return error instanceof CaptureError && error.code === "NOT_FOUND";
}
