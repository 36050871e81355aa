import { CaptureError, Run, START } from "@capseek/codec";
import { EventLoopYielder, readPieces } from "@capseek/handlers";
import { damageOf, endOfCompressed } from "@capseek/index";
import { oneFile } from "../open_capture.ts";
import type { Reader } from "../reader.ts";

/**
 * Every byte of one file, as runs: its whole blocks, and then whatever follows them, in pieces that count as blocks of
 * the last section. Damage is warned of rather than thrown. Once `interrupt` is aborted, a block that is cut is left out.
 */
export async function* readVerbatim(reader: Reader, interrupt?: AbortSignal): AsyncGenerator<Run, void> {
  const { runs } = oneFile(reader, "copy every byte");
  const { source } = runs;
  const scanner = runs.scanner(START, { reuseBuffer: true, stayAtDamage: !source.seekable });
  const eventLoop = new EventLoopYielder();
  for (let run; (await eventLoop.yieldIfDue(), run = await runs.scan(scanner));) yield run;
  const { earlyEnd, position } = scanner;
  let { offset } = position;
  const damage = damageOf(earlyEnd);
  if (offset === 0) {
    throw damage ??
      new CaptureError("TRUNCATED", `Cannot read ${source.name}: it ends inside its section header`, { offset });
  }
  if (!damage) runs.reportEnd(earlyEnd);
  else if (!source.ending) {
    const message = `${source.name} is damaged at offset ${offset}, and all from there is copied as it is: ${
      earlyEnd!.problem
    }`;
    runs.warn({ code: "MALFORMED_BLOCK", message, offset });
  }
  if (interrupt?.aborted && !damage) return;
  const pieces = readPieces(source, offset);
  for (let piece; (piece = (await runs.interruptibly(() => pieces.next())).value); offset += piece.length) {
    yield Run.ofBlock(piece, { ...position, offset }, false);
  }
  if (damage && source.ending) runs.reportEnd(endOfCompressed(source.ending, offset));
}
