import { CaptureError, type ErrorCode, InvalidSelection, type Warning } from "@capseek/codec";
import { bucketAddressOf, sleep } from "@capseek/handlers";
import { localFileAt } from "@capseek/handlers/folder";
import { type Extensions, openCapture, type ReadOptions } from "@capseek/reader";
import type { ExportOptions } from "./options.ts";
import { decodeSelection } from "./plain_selection.ts";
import { notesOf, type Provenance, provenanceAt, recipeOf, revisionOf, stampOf } from "./provenance.ts";
import { writeTable } from "./write_table.ts";

/** Which part to bring up to date. It is plain JSON, so that any thread or process can do it. */
export interface PartTask extends Pick<ReadOptions, "index" | "writeIndex" | "allowDamage" | "limits"> {
  /** An absolute path, a URL, or an `s3://` address. */
  readonly input: string;
  /** For an object: its size and ETag when it was listed. */
  readonly stamp?: string;
  readonly table: NonNullable<ExportOptions["table"]>;
  readonly rowGroupSize?: number;
  /** From `encodeSelection`. */
  readonly selection: string;
  /** The part's path. */
  readonly path: string;
  /** Write it even if it is up to date, or if a file that is no part has its name. */
  readonly overwrite?: boolean;
  readonly ignoreWriters?: boolean;
  /** What "local" means in the selection, for a worker on another machine. */
  readonly timeZone?: string;
  /** What the part was when this was planned, so that a second try tells what the first would have. */
  readonly before?: Provenance | null;
}

/** What became of a task, as plain JSON. After a failure the part is as it was before. */
export type PartResult =
  & { readonly warnings: readonly Warning[] }
  & (
    | { readonly state: "new" | "replaced" | "unchanged"; readonly file: string; readonly rowCount: number }
    | { readonly state: "failed"; readonly code: ErrorCode; readonly message: string }
  );

/** What the work needs of the thread that it runs in. */
export type PartWorker = Pick<ReadOptions, "signal" | "onProgress" | "http" | "plugins"> & { extensions: Extensions };

/** A file's times advance in steps of up to this much, so a write within the same step would leave no trace. */
const CLOCK_STEP_MS = 10;

/** Writes one file's part unless it is up to date, so a task may safely be done twice. */
export async function exportPart(task: PartTask, worker: PartWorker): Promise<PartResult> {
  const warnings: Warning[] = [];
  try {
    return { ...await update(task, worker, warnings), warnings };
  } catch (error) {
    worker.signal?.throwIfAborted();
    // A selection that makes no sense would fail for every file alike.
    if (!(error instanceof CaptureError) || error instanceof InvalidSelection) throw error;
    const name = withoutSecrets(task.input);
    const message = error.message.includes(name) ? error.message : `${name}: ${error.message}`;
    return { state: "failed", code: error.code, message, warnings };
  }
}

async function update(
  task: PartTask,
  { extensions, ...worker }: PartWorker,
  warnings: Warning[],
): Promise<{ state: "new" | "replaced" | "unchanged"; file: string; rowCount: number }> {
  const { input, path, table, index, writeIndex, allowDamage, limits } = task;
  const local = localFileAt(input);
  const [stamp, recipe, now] = [local ? stampOf(local) : task.stamp, await recipeOf(task), provenanceAt(path)];
  const before = task.before === undefined || now?.recipe !== recipe ? now : task.before ?? undefined;
  const isSame = stamp !== undefined && before?.stamp === stamp && before.recipe === recipe;
  const revision = await revisionOf(table);
  if (!task.overwrite && isSame && (before.revision ?? 0) >= revision) {
    return { state: "unchanged", file: before.file, rowCount: before.rowCount };
  }
  if (!task.overwrite && before && before.recipe !== recipe) {
    throw new CaptureError("EXISTS", `Cannot replace ${path}, which has another table or selection, without --force`);
  }
  if (local && Math.abs(Date.now() - local.modifiedMs) < CLOCK_STEP_MS) await sleep(CLOCK_STEP_MS, worker.signal);
  // That one file of many has no match is no news.
  const name = withoutSecrets(input);
  const onWarning = ({ message, ...warning }: Warning): void => {
    if (warning.code === "NO_MATCH") return;
    warnings.push({
      ...warning,
      message: warning.offset === undefined || message.includes(name) ? message : `${name}: ${message}`,
    });
  };
  const reading = { ...worker, index, writeIndex, allowDamage, limits, onWarning, named: true };
  const capture = await openCapture(input, reading, extensions);
  try {
    let firstNs: string | undefined;
    for await (const packet of stamp ? capture.packets({ limit: 1 }) : []) firstNs = String(packet.timestampNs);
    const file = local ? input : name;
    const selection = decodeSelection(task.selection);
    // A part that may end at damage is never up to date, so that each later export warns or fails again.
    const stampIfWhole = () =>
      allowDamage && warnings.some(({ code }) => code === "MALFORMED_BLOCK") ? undefined : stamp;
    const rowCount = await writeTable(capture, path, {
      ...selection,
      ...task.timeZone !== undefined && (selection.timeZone ?? "local") === "local" && { timeZone: task.timeZone },
      // A part is only ever replaced whole, so the costly search for a program that is writing to it would find none.
      ignoreWriters: task.ignoreWriters || now !== undefined,
      ...{
        table,
        rowGroupSize: task.rowGroupSize,
        onWarning,
        signal: worker.signal,
        overwrite: task.overwrite || now !== undefined,
      },
      part: {
        file,
        notes: (rowCount) => notesOf({ file, stamp: stampIfWhole(), firstNs, recipe, rowCount, revision }),
      },
    });
    if (before?.firstNs !== undefined && before.firstNs !== firstNs) {
      const message = `${file} now holds other packets, so their rows have replaced the ${before.rowCount} in ${path}`;
      warnings.push({ code: "ROTATED", message });
    }
    return { state: before ? "replaced" : "new", file, rowCount };
  } finally {
    await capture.close();
  }
}

/** A URL's password or signature must not get into a table that is handed on. */
function withoutSecrets(input: string): string {
  return bucketAddressOf(input) ?? input.replace(/^(\w+:\/\/)(?:[^/]*@)?([^?#]*).*/s, "$1$2");
}
