import { InvalidSelection, splitList } from "@capseek/codec";
import { formatBytes, formatDuration } from "@capseek/codec/text";
import { bytesOf } from "@capseek/edit/split";
import type { Retention } from "@capseek/handlers/ring_files";
import { readDuration } from "@capseek/times";

export { bytesOf };

/** A size or a duration, or one of each. In text, a comma parts them. */
export type RingLimit = string | readonly string[];

/** A file ends at this size unless another limit is given. */
const USUAL_FILE_BYTES = 1e9;

/** Without a size for a file, it takes no more than this share of what is kept, since it is deleted whole. */
const FILES_IN_RING = 8;

/** "5m" is minutes and "5M" megabytes. */
const IS_SIZE = /(?:[bBkKgGtT]|M)$/;

function readLimit(flag: string, given: RingLimit = []): Retention {
  const limit: { bytes?: number; ms?: number } = {};
  for (const text of [given].flat().flatMap((it) => splitList(String(it)))) {
    const key = IS_SIZE.test(text) ? "bytes" : "ms";
    const value = !/^[\d.]+\s*[a-z]/i.test(text)
      ? 0
      : key === "bytes"
      ? bytesOf(text)
      : Number(readDuration(text)) / 1e6;
    if (!(value >= 1)) {
      throw new InvalidSelection(
        `Cannot use "${text}" for ${flag}: expected a size such as 500MB, or a time such as 5m`,
      );
    }
    if (key in limit) throw new InvalidSelection(`Cannot use "${text}" for ${flag}: it takes one size and one time`);
    limit[key] = value;
  }
  return limit;
}

/** When a file ends, and how much is kept. */
export interface RingLimits {
  readonly rotate: Required<Retention>;
  readonly keep: Retention;
}

/** Reads the limits that were given, and chooses the others. */
export function ringLimits(given: { rotate?: RingLimit; keep?: RingLimit }): RingLimits {
  const rotate = readLimit("--rotate", given.rotate), keep = readLimit("--keep", given.keep);
  if (rotate.bytes! > keep.bytes! || rotate.ms! > keep.ms!) {
    throw new InvalidSelection("Cannot keep less than one file: --rotate is larger than --keep");
  }
  const usualBytes = rotate.ms === undefined ? USUAL_FILE_BYTES : Infinity;
  return {
    rotate: {
      bytes: rotate.bytes ?? Math.min(usualBytes, (keep.bytes ?? Infinity) / FILES_IN_RING),
      ms: rotate.ms ?? (keep.ms ?? Infinity) / FILES_IN_RING,
    },
    keep,
  };
}

/** The limits in words, so that a user sees how they were read. */
export function limitsText({ rotate, keep }: RingLimits): string {
  const textOf = ({ bytes = Infinity, ms = Infinity }: Retention): string =>
    [bytes < Infinity && formatBytes(Math.round(bytes)), ms < Infinity && formatDuration(BigInt(Math.round(ms * 1e6)))]
      .filter(Boolean).join(" or ");
  return `with a new file after ${textOf(rotate)}, keeping ${textOf(keep) || "all"}`;
}
