import type { Progress, Warning } from "@capseek/codec";
import { visible } from "@capseek/codec/text";
import type { Capture } from "@capseek/reader";
import { OF_A_SEARCH, pinnedCapture, type Snapshot } from "./session.ts";

/** A request that may take long. */
export interface Work {
  /** Is aborted when the page no longer waits for the answer. */
  readonly signal: AbortSignal;
  onProgress(progress: Progress): void;
}

/** How far a pass over the capture has come, from 0 to 1; `undefined` if its length is not known. */
export function shareOf({ bytes, totalBytes }: Progress): number | undefined {
  return totalBytes ? Math.min(1, bytes / totalBytes) : undefined;
}

/** The capture for one piece of work, which hears of its progress, and the list that its own warnings are added to. */
export function lendTo({ reader }: Snapshot, work: Work): { capture: Capture; warnings: string[] } {
  const warnings: string[] = [];
  const onWarning = ({ code, message }: Warning): void => {
    if (OF_A_SEARCH.includes(code) && code !== "FILTER_NOT_APPLICABLE") warnings.push(visible(message));
  };
  return { capture: pinnedCapture(reader, { ...work, onWarning }), warnings };
}

/** Sets a key as the latest of a map that keeps only so many, and gives the value that has had to go. */
export function keepLatest<Key, Value>(map: Map<Key, Value>, key: Key, value: Value, most: number): Value | undefined {
  map.delete(key);
  map.set(key, value);
  if (map.size <= most) return undefined;
  const [oldest, dropped] = map.entries().next().value!;
  map.delete(oldest);
  return dropped;
}
