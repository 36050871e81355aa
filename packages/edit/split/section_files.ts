import { BlockCodec, type Run, type WarningListener } from "@capseek/codec";
import { wholeRun } from "../pipeline/piece.ts";
import { type PartFiles, PartWriter } from "./part_writer.ts";
import { bySection } from "./routers.ts";
import { Splitter } from "./splitter.ts";

/** Takes the runs of a pcapng stream. What it has been given can be read in the files when the promise resolves. */
export type RunWriter = (runs: readonly Run[]) => Promise<void>;

/** A split by section that never ends, for a stream without names or secrets. A part's number is its section's. */
export async function splitAsItComes(files: PartFiles, warn: WarningListener): Promise<RunWriter> {
  const writer = await PartWriter.open(files, { format: "pcapng", size: Infinity, codec: new BlockCodec(), warn });
  const splitter = new Splitter({ writer, router: bySection(), packetsOnly: false, interleavesSections: false, warn });
  return async (runs) => {
    for (const run of runs) splitter.add(wholeRun(run));
    await writer.flush();
  };
}
