import { someOf, type WarningListener } from "@capseek/codec";
import { bucketAddressOf, pathOf } from "@capseek/handlers";
import { localFileAt, pathsIn, removeFile } from "@capseek/handlers/folder";
import type { ExportedPart } from "./options.ts";
import { type Provenance, provenanceAt, stampOf } from "./provenance.ts";

/** A message names no more files than this. */
export const NAMED_FILES = 3;

/** Whether the capture of a part has been compressed, and one of some other parts now has all its rows. */
function isSuperseded({ file, firstNs, recipe, rowCount }: Provenance, others: readonly ExportedPart[]): boolean {
  return others.some((other) => {
    if (!other.file.startsWith(file) || !/^\.(gz|zst|lz4|xz|bz2)$/.test(other.file.slice(file.length))) return false;
    const now = provenanceAt(other.path);
    return firstNs !== undefined && now?.firstNs === firstNs && now.recipe === recipe && now.rowCount >= rowCount;
  });
}

/**
 * The parts in a folder besides those that a run has `done`. Only one that is superseded is deleted, since any other may
 * be all that is left of its capture; but whatever would put wrong rows into a query of the folder is warned of.
 */
export function leftoversIn(
  folder: string,
  { done, revision, recipe, warn }: {
    done: readonly ExportedPart[];
    revision: number;
    recipe: string;
    warn?: WarningListener;
  },
): ExportedPart[] {
  const parts: ExportedPart[] = [], donePaths = new Set(done.map(({ path }) => path));
  const problems = new Map<string, string[]>();
  const note = (problem: string, path: string): void => {
    if (!problems.get(problem)?.push(path)) problems.set(problem, [path]);
  };
  for (const path of pathsIn(folder)) {
    if (donePaths.has(path)) continue;
    if (/[\\/]\.[^\\/]*\.part$/.test(path)) note("the unfinished work of a worker or of another export", path);
    if (!path.endsWith(".parquet")) continue;
    const part = provenanceAt(path);
    if (!part) {
      note("Parquet files that are no parts", path);
      continue;
    }
    const local = localFileAt(part.file);
    if (!local && isSuperseded(part, done) && removeFile(path)) continue;
    const problem = part.recipe !== recipe
      ? "stale parts of another table, selection or version of capseek"
      : part.stamp === undefined
      ? `parts of ${pathOf(part.file) ? "damaged files" : "URLs"} that were not read this time`
      : bucketAddressOf(part.file)
      ? "parts of objects that have gone, or were not read this time"
      : !local
      ? "stale parts whose captures have gone"
      : stampOf(local) !== part.stamp && "stale parts whose captures have changed, so their numbers may be wrong";
    if (problem) note(problem, path);
    if (part.recipe === recipe && (part.revision ?? 0) < revision) {
      note("parts that lack the newest columns, which DuckDB reads with union_by_name", path);
    }
    parts.push({ path, file: part.file, state: problem ? "stale" : "unchanged", rowCount: part.rowCount });
  }
  for (const [problem, paths] of problems) {
    warn?.({ code: "STALE_PART", message: `The folder still has ${problem}: ${someOf(paths, NAMED_FILES)}` });
  }
  return parts;
}
