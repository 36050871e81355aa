import { type Place, renumbered, type Run } from "@capseek/codec";
import { notSeekable } from "@capseek/handlers";
import { boundsOf } from "../plan/plan.ts";
import type { ReadContext, Reader } from "../reader.ts";
import type { TrackedRun } from "./rounds.ts";
import type { Track } from "./track.ts";

/** The numbers that the next section, block and packet get. */
export interface Numbers {
  section: number;
  block: number;
  packet: number;
}

/** Numbers runs in the order in which they come. A section keeps its number when another writer's come between. */
export async function* numbered(runs: AsyncIterable<TrackedRun>, first: Numbers): AsyncGenerator<Run, void> {
  const next = { ...first };
  const places = new WeakMap<Track, Place>();
  for await (const { track, run } of runs) {
    const known = run.opensSection ? undefined : places.get(track);
    const [file, blocks, packets] = [track.file.path, next.block - run.start.block, next.packet - run.start.packet];
    // The runs that share a place share one view of their section.
    const place = known?.file === file && known.blocks === blocks && known.packets === packets
      ? known
      : { file, blocks, packets, sections: known?.sections ?? next.section++ - run.section.number };
    places.set(track, place);
    yield renumbered(run, place);
    next.block += run.count;
    next.packet += run.packetCount;
  }
}

/** Endless runs as a capture that reads only forwards, so that every selection works on them as on a stream. */
export function liveReader(name: string, context: ReadContext, runs: () => AsyncGenerator<Run, void>): Reader {
  const refuse = (): never => {
    throw notSeekable(name, "look ahead while following");
  };
  const splits = [{ file: name, firstBlock: 1, lastBlock: Number.MAX_SAFE_INTEGER }];
  const reader: Reader = {
    name,
    format: "pcapng",
    compression: undefined,
    seekable: false,
    canStoreTables: false,
    parts: () => Promise.resolve(undefined),
    context,
    current: () => Promise.resolve(reader),
    reads: () => false,
    plan: (request) => Promise.resolve({ bounds: boundsOf(request), splits }),
    read: runs,
    summarize: refuse,
    buildIndex: refuse,
    segments: refuse,
    earliestTimes: refuse,
    extents: refuse,
    seekableCopy: refuse,
    section: refuse,
    lend: refuse,
    close: () => Promise.resolve(context.close(name)),
  };
  return reader;
}
