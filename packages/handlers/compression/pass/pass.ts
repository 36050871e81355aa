import type { Source } from "../../source/source.ts";
import type { Checkpoint, PassReport } from "../checkpoints/checkpoint.ts";
import { CheckpointRecorder } from "../checkpoints/checkpoint_recorder.ts";
import type { EntryPoint } from "../checkpoints/entry_point.ts";
import { BrokenStream } from "../compressed_input.ts";
import { decompress, type Method } from "../decompress.ts";
import type { Ending } from "../ending.ts";

/** How a pass ended. It has a report if it was looking for checkpoints. */
export interface PassEnd {
  readonly ending?: Ending;
  readonly report?: PassReport;
}

/** The pieces of content, each valid until the next, and then how they ended. */
export type Pass = AsyncGenerator<Uint8Array, PassEnd>;

/** Decompresses from the start or from an entry point, and adds the checkpoints to `found` if that is given. */
export async function* passOver(
  stored: Source,
  compression: Method,
  { from, found }: { from?: EntryPoint; found?: Checkpoint[] },
): Pass {
  const collector = found && new CheckpointRecorder(stored, found);
  let ending: Ending | undefined;
  try {
    for await (const piece of decompress(collector?.stored ?? stored, compression, { from, collector })) {
      collector?.advance(piece.length);
      yield piece;
    }
  } catch (error) {
    if (!(error instanceof BrokenStream)) throw error;
    ending = error.ending;
  }
  return { ending, report: await collector?.finish(ending) };
}
