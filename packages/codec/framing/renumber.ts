import { type Position, Run } from "./run.ts";
import type { Place } from "./section_context.ts";

/** A run of one file, numbered as part of many, and with at most `count` blocks. Offsets stay those of the file. */
export function renumbered(run: Run, place: Place, count: number = run.count): Run {
  const section = run.section.placedAt(place);
  const start: Position = {
    ...run.start,
    block: run.start.block + place.blocks,
    packet: run.start.packet + place.packets,
    section: run.start.section === run.section ? section : run.start.section,
  };
  const found = count >= run.count
    ? { section, starts: run.starts, others: run.others }
    : { section, starts: run.starts.subarray(0, count + 1), others: run.others.filter((index) => index < count) };
  return new Run(run.chunk, start, found, run.end.interfaceCount);
}
