/**
 * Building the stored tables.
 *
 * @module
 */
import { CaptureError, checkOptions } from "@capseek/codec";
import type { UnmatchedCounts } from "@capseek/flows";
import { type Capture, type IndexReport, type Reader, readerOf, retryingIfStale } from "@capseek/reader";
import type { PartNotes } from "./part_notes.ts";

const NOT_LOCAL =
  "Cannot store tables for many inputs unless all are local files. For a bucket, `export --table` writes " +
  "them as Parquet, and `index --names` keeps a digest of each object's names";

const OTHER_FILES = "The folder's stored tables are of more files than these, and stay as they are: index the whole " +
  "folder, or give --index another place";

/** Extends a capture's tables; `undefined` if they are those of other files too. */
async function extend(reader: Reader, signal?: AbortSignal): Promise<{ scannedBytes: number } | undefined> {
  const [{ BadIndex, LockedIndex, Parts }, { update }, { unusable }] = await Promise.all([
    import("@capseek/reader/parts"),
    import("./update.ts"),
    import("./stored_rows.ts"),
  ]);
  const source = await reader.parts({ create: true, signal });
  if (!source) {
    throw new CaptureError("UNSUPPORTED", "Cannot store tables: the index is a published one, which cannot be changed");
  }
  const parts = new Parts<PartNotes>(reader, source, signal);
  try {
    await parts.load();
    if (parts.hasOtherFiles) return parts.isCurrent && !parts.beginsOutside ? { scannedBytes: 0 } : undefined;
    unusable.delete(reader);
    return { scannedBytes: await update(reader, parts, signal) };
  } catch (error) {
    if (!(error instanceof BadIndex) || error instanceof LockedIndex) throw error;
    throw new CaptureError("CHANGED", `${error.message}; \`index --tables --rebuild\` makes it anew`, { cause: error });
  } finally {
    parts.store.close();
  }
}

/** Builds or extends all that a capture's index can have. With `onlyNames`, tables are merely the means to that. */
async function indexAll(
  capture: Capture<unknown>,
  given: { rebuild?: boolean; signal?: AbortSignal },
  onlyNames: boolean,
): Promise<IndexReport & UnmatchedCounts> {
  const { context } = readerOf(capture), name = onlyNames ? "indexNames()" : "indexTables()";
  const { rebuild, signal } = checkOptions(name, given, { rebuild: true, signal: true }, context.options.onWarning);
  const report = await (await import("@capseek/flows")).indexFlows(capture, { rebuild, signal });
  const reader = await readerOf(capture).current(signal);
  if (!reader.canStoreTables) {
    if (!onlyNames) throw new CaptureError("UNSUPPORTED", NOT_LOCAL);
    const { NAME_INDEX } = await import("../index/name_index.ts");
    const { scannedBytes } = await reader.buildIndex({ signal, feature: NAME_INDEX });
    return { ...report, scannedBytes: Math.max(report.scannedBytes, scannedBytes), hasNames: true };
  }
  const extended = await retryingIfStale(async () => await extend(await reader.current(signal), signal));
  if (!extended && !onlyNames) throw new CaptureError("UNSUPPORTED", OTHER_FILES);
  if (!extended) context.warn({ code: "STORED_TABLES", message: OTHER_FILES });
  const scannedBytes = Math.max(report.scannedBytes, extended?.scannedBytes ?? 0);
  return { ...report, scannedBytes, hasNames: true, hasTables: true };
}

/** Builds or extends a capture's index, its flow index, and its stored tables. */
export function indexTables(
  capture: Capture<unknown>,
  options: { rebuild?: boolean; signal?: AbortSignal } = {},
): Promise<IndexReport & UnmatchedCounts> {
  return indexAll(capture, options, false);
}

/** Builds or extends what lets a selection by name read only the flows that have it. */
export function indexNames(
  capture: Capture<unknown>,
  options: { rebuild?: boolean; signal?: AbortSignal } = {},
): Promise<IndexReport & UnmatchedCounts> {
  return indexAll(capture, options, true);
}
