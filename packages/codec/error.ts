/** What kind of failure a {@linkcode CaptureError} is. Later releases may add codes. */
export type ErrorCode =
  | "NOT_FOUND"
  | "EXISTS"
  | "ACCESS_DENIED"
  | "DISK_FULL"
  | "IO"
  | "NOT_A_CAPTURE"
  | "TRUNCATED"
  | "MALFORMED"
  | "TOO_LARGE"
  | "NOT_SEEKABLE"
  | "WRONG_MODE"
  | "LOCKED"
  | "CLOSED"
  | "CHANGED"
  | "INVALID_ARGUMENT"
  | "UNSUPPORTED"
  | "UNAVAILABLE";

/**
 * The one error class that capseek throws.
 *
 * @example Usage
 * ```ts
 * import assert from "node:assert/strict";
 * import { CaptureError, open } from "capseek";
 *
 * const letter = new TextEncoder().encode("Dear reader, this is no capture.");
 * await assert.rejects(open(letter), (error) => error instanceof CaptureError && error.code === "NOT_A_CAPTURE");
 * ```
 */
export class CaptureError extends Error {
  /** For `instanceof` across realms, and for stack traces. */
  override readonly name = "CaptureError";
  /** What kind of failure it is, for programs to test. */
  readonly code: ErrorCode;
  /** Where in the (decompressed) capture the problem is, when it has a place. */
  readonly offset: number | undefined;

  /** `message` reads "Cannot do X: the actual state". */
  constructor(code: ErrorCode, message: string, details: { offset?: number; cause?: unknown } = {}) {
    super(message, details.cause === undefined ? undefined : { cause: details.cause });
    this.code = code;
    this.offset = details.offset;
  }
}

/** The message of anything that was thrown. */
export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

/** An error for a value that the caller supplied. */
export function invalid(message: string): CaptureError {
  return new CaptureError("INVALID_ARGUMENT", message);
}

/** Returns `value` if it is a whole number from `min` to `max`, and throws otherwise. */
export function checkInteger(what: string, value: number, min: number, max: number = Number.MAX_SAFE_INTEGER): number {
  if (Number.isInteger(value) && value >= min && value <= max) return value;
  const range = max === Number.MAX_SAFE_INTEGER ? `${min} or more` : `from ${min} to ${max}`;
  throw invalid(`Cannot use ${String(value)} as ${what}: it must be a whole number, ${range}`);
}
