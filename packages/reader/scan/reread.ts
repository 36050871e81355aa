import type { Position, Run } from "@capseek/codec";
import { canJump, EventLoopYielder } from "@capseek/handlers";
import { CaptureFile } from "../file/capture_file.ts";
import { oneFile } from "../open_capture.ts";
import type { Reader } from "../reader.ts";

/** How another thread finds a capture; `undefined` unless it is one local file in which a jump costs nothing. */
export async function localFileOf(
  reader: Reader,
): Promise<{ path: string; fileId: unknown; size: number } | undefined> {
  const source = reader instanceof CaptureFile ? reader.runs.source : undefined;
  if (!source?.path || !source.synchronous || !canJump(source)) return undefined;
  return { path: source.path, fileId: source.fileId, size: (await source.identity()).size };
}

/**
 * The runs of one file from a position up to an offset, each valid until the next. They have been read before, so
 * nothing is warned of, and they simply end early if the file has changed.
 */
export async function* reread(reader: Reader, start: Position, to: number): AsyncGenerator<Run, void> {
  const scanner = oneFile(reader, "read a part").runs.scanner(start, { reuseBuffer: true });
  const eventLoop = new EventLoopYielder();
  for (let run; scanner.position.offset < to && (run = await scanner.next(to)); await eventLoop.yieldIfDue()) {
    reader.context.check();
    yield run;
  }
  scanner.release();
}
