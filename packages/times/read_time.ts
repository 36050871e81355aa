import { InvalidSelection, parseTime } from "@capseek/codec";
import { readDuration } from "./read_duration.ts";

/** An instant in nanoseconds, or a time that only the capture can turn into one. */
export type TypedTime =
  | bigint
  | { afterFirstNs: bigint }
  | { within(span: { earliestNs: bigint; latestNs: bigint }): bigint };

/** Reads a time as people type it. */
export function readTime(text: string, _zone?: string): TypedTime {
  if (text.startsWith("+")) return { afterFirstNs: readDuration(text.slice(1)) };
  const ns = /^-?\d+(\.\d+)?$/.test(text) ? readDuration(text) : parseTime(text);
  if (ns !== undefined) return ns;
  throw new InvalidSelection(`Cannot read the time "${text}". Expected a time such as 2026-03-01T12:00:00Z or +90s.`);
}
