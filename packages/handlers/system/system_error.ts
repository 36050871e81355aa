import { CaptureError, type ErrorCode, messageOf } from "@capseek/codec";

const DENIED = ["ACCESS_DENIED", "permission denied"] as const;

/** By errno name, or by the name of Deno's error class. */
const KNOWN: Record<string, readonly [ErrorCode, string]> = {
  ENOENT: ["NOT_FOUND", "no such file or folder"],
  NotFound: ["NOT_FOUND", "no such file or folder"],
  ENOTDIR: ["NOT_FOUND", "part of the path is not a folder"],
  EEXIST: ["EXISTS", "it already exists"],
  EACCES: DENIED,
  EPERM: DENIED,
  PermissionDenied: DENIED,
  EROFS: ["ACCESS_DENIED", "the file system is read-only"],
  EISDIR: ["NOT_A_CAPTURE", "it is a folder, not a file"],
  ENOSPC: ["DISK_FULL", "the disk is full"],
  EDQUOT: ["DISK_FULL", "the disk quota is used up"],
  EFBIG: ["DISK_FULL", "the file has reached the largest size allowed"],
  EMFILE: ["IO", "too many files are open"],
  EPIPE: ["CLOSED", "the reader of the pipe has gone"],
};

/** Deno gives some errors only as a number in the message. These are Linux's numbers, and macOS's where they differ. */
const BY_NUMBER: Record<number, string> = {
  11: "EAGAIN",
  27: "EFBIG",
  28: "ENOSPC",
  29: "ESPIPE",
  30: "EROFS",
  32: "EPIPE",
  35: "EAGAIN",
  69: "EDQUOT",
  122: "EDQUOT",
};

/** The errno name of an error from the operating system. */
export function errnoOf(error: unknown): string | undefined {
  const code = (error as { code?: unknown } | undefined)?.code;
  if (typeof code === "string") return code;
  return BY_NUMBER[Number(/\(os error (\d+)\)/.exec(messageOf(error))?.[1])];
}

/** Turns what the system or a callback threw into our error: "Cannot `action`: the reason". */
export function systemError(action: string, cause: unknown, offset?: number): CaptureError {
  if (cause instanceof CaptureError) return cause;
  const name = cause instanceof Error ? cause.name : "";
  const [code, reason] = KNOWN[errnoOf(cause) ?? name] ??
    [name === "NotCapable" ? "ACCESS_DENIED" : "IO", messageOf(cause)];
  const place = offset === undefined ? "" : ` at offset ${offset}`;
  return new CaptureError(code, `Cannot ${action}${place}: ${reason}`, { cause, offset });
}

/** Runs a synchronous system call, and throws our error if it fails. */
export function attempt<Result>(action: string, call: () => Result): Result {
  try {
    return call();
  } catch (error) {
    throw systemError(action, error);
  }
}

/** Runs a system call that the work can do without, and gives `undefined` if it fails. */
export function orNothing<Result>(call: () => Result): Result | undefined {
  try {
    return call();
  } catch {
    return undefined;
  }
}

/** Whether a call returns without an error. */
export function succeeds(call: () => void): boolean {
  return orNothing(() => (call(), true)) ?? false;
}
