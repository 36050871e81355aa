import { CaptureError, invalid } from "@capseek/codec";
import { hasChanged, openSource, readBytes, type Source, storedBytes } from "@capseek/handlers";
import { indexAddress, prefixesOver, putObject } from "@capseek/handlers/s3";
import { IN_MEMORY } from "@capseek/index";
import { CaptureFile } from "../file/capture_file.ts";
import { ReadContext } from "../reader.ts";
import { examineOpen, type ExamineOptions, examineUnopened } from "../set/examine_open.ts";
import { type Member, MemberGone, type ObjectOrigin } from "../set/member.ts";
import type { ExamineResult, ExamineTask } from "../set/examine_task.ts";

/** An object that will be read from its start is opened with a request for this much. */
export const FIRST_BYTES: number = 4 * 2 ** 20;

const ATTEMPTS = 3;

const hasCode = (error: unknown, code: string): boolean => error instanceof CaptureError && error.code === code;

/** Reads one object for the catalogue, as it is now; `undefined` if it is gone. */
export async function examineObject(
  task: ExamineTask,
  examineOptions: ExamineOptions,
): Promise<ExamineResult | undefined> {
  const { path, publishUnder } = task;
  const { signal, http } = examineOptions;
  if (publishUnder !== undefined && !prefixesOver(path).includes(publishUnder)) {
    throw invalid(`Cannot publish the index of ${path} under ${publishUnder}: it is no prefix of that`);
  }
  for (let attempts = 1;; attempts++) {
    let source: Source | undefined;
    try {
      source = await openSource(path, { signal, http, firstBytes: FIRST_BYTES });
      if (!source.seekable) throw new CaptureError("NOT_SEEKABLE", `Cannot read ${path}: it is not served in ranges`);
      return await examineSource(source, task, examineOptions);
    } catch (error) {
      if (!source && hasCode(error, "NOT_FOUND")) return undefined;
      if (attempts === ATTEMPTS || !(hasCode(error, "CHANGED") || hasCode(error, "NOT_FOUND"))) throw error;
    } finally {
      await source?.close();
    }
  }
}

async function examineSource(
  source: Source,
  task: ExamineTask,
  examineOptions: ExamineOptions,
): Promise<ExamineResult> {
  const { path, writeIndex, limits, publishUnder } = task;
  // An index that is published leaves no file behind, since together they may be more than this machine holds.
  const index = publishUnder === undefined ? task.index : IN_MEMORY;
  const { extensions, ...options } = examineOptions;
  const identity = await storedBytes(source).identity();
  const head = await readBytes(storedBytes(source), 0, 100);
  let file: CaptureFile | undefined;
  try {
    const context = new ReadContext({ ...options, index, writeIndex, limits }, extensions);
    file = await CaptureFile.open(source, () => context, true);
    if (publishUnder === undefined) return await examineOpen(file, { ...task, identity, stored: index !== IN_MEMORY });
    const examined = await examineOpen(file, { ...task, identity, stored: true });
    await putObject(indexAddress(publishUnder, path, identity), file.index.lookup!.store.storage.serialize!(), options);
    return examined;
  } catch (error) {
    if (file) throw error;
    return await examineUnopened({ path, identity, head: () => Promise.resolve(head) }, error);
  } finally {
    await file?.close();
  }
}

/** Opens the version of an object that was listed, or throws `MemberGone`. */
export async function openObjectMember(
  member: Member,
  { input, object: { index, writeIndex } }: ObjectOrigin,
  { options: { http, signal, queue }, limits, extensions, warn, signals }: ReadContext,
): Promise<{ file: CaptureFile; indexed: boolean }> {
  const indexed = index !== IN_MEMORY;
  // Workers scan it, and only what they find is read here.
  const firstBytes = indexed || queue !== undefined ? undefined : FIRST_BYTES;
  const stopping = AbortSignal.any(signals.filter((given) => given !== undefined));
  const source = await openSource(input, { http, signal: stopping, firstBytes })
    .catch((error) => Promise.reject(hasCode(error, "NOT_FOUND") ? new MemberGone(member) : error));
  if (hasChanged(member.entry.identity, await storedBytes(source).identity())) {
    await source.close();
    throw new MemberGone(member);
  }
  const options = { index, writeIndex, limits, http, signal, onWarning: warn };
  const file = await CaptureFile.open(source, () => new ReadContext(options, extensions), true);
  try {
    // The index is fetched now, since this may be happening ahead of its use.
    if (indexed) await file.index.adoptIfCurrent();
    return { file, indexed };
  } catch (error) {
    await file.close();
    throw error;
  }
}
