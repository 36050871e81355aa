import fs from "node:fs";
import process from "node:process";
import { CaptureError, type Progress, type Warning } from "@capseek/codec";
import { errnoOf, systemError } from "@capseek/handlers";
import { formatBytes, toJson, visible } from "./text/format.ts";

/** The reader of standard output has gone, as `head` does. The command ends quietly. */
export class OutputClosed extends Error {}

const BUFFERED_CHARACTERS = 65_536;
const PROGRESS_DELAY_MS = 200;
const PROGRESS_EVERY_MS = 100;
const BAR_WIDTH = 24;
const MIN_BAR_WIDTH = 6;
const TASKS: Record<Progress["task"], string> = {
  index: "Indexing",
  flows: "Indexing flows",
  names: "Indexing names",
  tables: "Indexing tables",
  copy: "Copying",
  verify: "Checking",
};

/** Writes all of `bytes` before returning, so that nothing is lost when the process exits. */
export function writeFully(fd: 1 | 2, bytes: Uint8Array): void {
  for (let done = 0; done < bytes.length;) {
    try {
      done += fs.writeSync(fd, bytes, done);
    } catch (error) {
      if (errnoOf(error) === "EAGAIN") Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 2);
      else if (fd === 2) return;
      else throw errnoOf(error) === "EPIPE" ? new OutputClosed() : systemError("write to standard output", error);
    }
  }
}

/** `node:tty` takes long to load, so Deno is asked directly, and Node only where the answer is in doubt. */
export function isTerminal(fd: 0 | 1 | 2): boolean {
  const { Deno: deno } = globalThis as { Deno?: Record<"stdin" | "stdout" | "stderr", { isTerminal(): boolean }> };
  if (deno) return deno[(["stdin", "stdout", "stderr"] as const)[fd]].isTerminal();
  return fs.fstatSync(fd).isCharacterDevice() && process.getBuiltinModule("node:tty").isatty(fd);
}

/** How many columns a terminal has, or COLUMNS says. `undefined` for other output, and if the terminal does not tell. */
export function terminalWidth(fd: 1 | 2): number | undefined {
  if (!isTerminal(fd)) return undefined;
  const stated = process.env.COLUMNS ?? "";
  return /^[1-9]\d*$/.test(stated) ? Number(stated) : (fd === 1 ? process.stdout : process.stderr).columns || undefined;
}

/** Lets the library notice a redirection from or to a file that it is also given by name. */
export function regularFileStats(fd: 0 | 1): { mtime: Date | null; dev?: number; ino?: number; fd?: number } {
  const stats = fs.fstatSync(fd);
  // The descriptor tells which file it is where the inode number has been rounded.
  return stats.isFile() ? Object.assign(stats, { fd }) : { mtime: null };
}

let pending = "";
let progressDue: number | undefined;
let progressShown = false;

/** Standard output, buffered. */
export const stdout = {
  write(text: string): void {
    pending += text;
    if (pending.length >= BUFFERED_CHARACTERS) stdout.flush();
  },
  line: (text = ""): void => stdout.write(`${text}\n`),
  json: (value: object): void => stdout.line(toJson(value)),
  /** Writes bytes at once, after the text that is waiting. */
  bytes(bytes: Uint8Array): void {
    stdout.flush();
    writeFully(1, bytes);
  },
  flush(): void {
    const text = pending;
    pending = "";
    clearProgress();
    if (text !== "") writeFully(1, new TextEncoder().encode(text));
  },
};

/** Writes to standard error as it is. */
export function stderr(text: string): void {
  writeFully(2, new TextEncoder().encode(text));
}

/** One line on standard error. */
export function say(message: string): void {
  clearProgress();
  // A message about the arguments may repeat a queue's address, password and all.
  stderr(`capseek: ${visible(message.replace(/(rediss?:\/\/)\S*@/gi, "$1"))}\n`);
}

/** Prints a warning after the results that came before it. Asking for an interface that is not there is a failure. */
export function onWarning(warning: Warning): void {
  if (warning.code === "NO_SUCH_INTERFACE") throw new CaptureError("NOT_FOUND", warning.message);
  stdout.flush();
  say(`warning: ${warning.message}`);
}

/** Draws a bar on standard error, if that is a terminal and the work is not over at once. */
export function onProgress(progress: Progress): void {
  progressDue ??= isTerminal(2) ? Date.now() + PROGRESS_DELAY_MS : Infinity;
  if (progressDue === Infinity || Date.now() < progressDue) return;
  progressDue = Date.now() + PROGRESS_EVERY_MS;
  // A line that reaches the last column wraps on some terminals, and could then not be drawn over.
  stderr(`\r${progressText(progress, (terminalWidth(2) ?? Infinity) - 1)}\x1b[K`);
  progressShown = true;
}

/** The fullest account of progress that fits in `room` columns. */
export function progressText({ task, bytes, totalBytes }: Progress, room: number): string {
  const fitting = (...texts: string[]): string => texts.find((text) => text.length <= room) ?? "";
  const [name, done] = [TASKS[task], formatBytes(bytes)];
  if (!totalBytes) return fitting(`${name} ${done}`, done);
  const share = Math.min(1, bytes / totalBytes);
  const [percent, total] = [`${Math.floor(share * 100)}%`, formatBytes(totalBytes)];
  const amounts = `${percent}  ${done} of ${total}`;
  // Room is kept for the widest amounts, so that the bar keeps its length as they grow.
  const width = Math.min(BAR_WIDTH, room - `${name}  100%  999.9 MB of ${total}`.length);
  if (width < MIN_BAR_WIDTH) return fitting(`${name} ${amounts}`, `${name} ${percent}`, percent);
  return fitting(`${name} ${"█".repeat(Math.round(share * width)).padEnd(width, "░")} ${amounts}`, percent);
}

function clearProgress(): void {
  if (progressShown) stderr("\r\x1b[K");
  progressShown = false;
}
