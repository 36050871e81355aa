import { isGiven, type ReadOptions, SELECTION, type Selection } from "@capseek/reader";
import type { TableName } from "@capseek/schema";

/** What to export, and how. */
export interface ExportOptions extends Selection, ReadOptions {
  /** By default "packets". */
  readonly table?: "packets" | TableName;
  /** The most rows in a row group, which is what an engine can skip. By default, and at most, 131,072. */
  readonly rowGroupSize?: number;
  /** Replace the output if it exists. In a folder, write every part anew. */
  readonly overwrite?: boolean;
  /** Replace a file although another program has it open for writing. */
  readonly ignoreWriters?: boolean;
  /** Ends a stream as if its writer had closed it, so that the output is finished. Other work it stops, like `signal`. */
  readonly interrupt?: AbortSignal;
}

/** One input file's part of an exported table. */
export interface ExportedPart {
  /** Where the part is. */
  readonly path: string;
  /** The capture that it was made from: an absolute path, or a URL. */
  readonly file: string;
  /** A "stale" part was left as it is, although its capture has gone or changed, or it has another table or selection. */
  readonly state: "new" | "replaced" | "unchanged" | "stale";
  /** How many rows it has. */
  readonly rowCount: number;
}

/** What an export did. */
export interface ExportReport {
  /** The rows that were written this time. */
  readonly rowCount: number;
  /** For a folder: every part that is in it now. */
  readonly parts?: readonly ExportedPart[];
}

/** The conditions among some options, in a fixed order. */
export function selectionIn(options: Selection): Selection {
  const names = (Object.keys(SELECTION) as (keyof Selection)[]).filter((name) => isGiven(options, name));
  return Object.fromEntries(names.sort().map((name) => [name, options[name]]));
}
