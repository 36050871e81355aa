import type { Place } from "@capseek/codec";
import type { Identity } from "@capseek/handlers";
import type { CaptureFile } from "../file/capture_file.ts";
import type { Plan } from "./plan.ts";

/** The file that a split is in. All splits of one file have the same object. */
export interface PlannedFile {
  /** It is open only until the next split is asked for. */
  readonly file: CaptureFile;
  /** What it was when it was planned. */
  readonly identity: Identity;
  readonly place: Place;
  /** Whether its splits are read through its index. */
  readonly indexed: boolean;
  /** For progress: the bytes of the files before it, and of all. */
  readonly bytesBefore: number;
  readonly totalBytes: number;
}

/** A plan as the reader itself sees it. */
export interface PlanWithFiles extends Plan {
  /** Among many files, the file of the latest split, for handing that split to another process. */
  currentFile?(): PlannedFile;
}
