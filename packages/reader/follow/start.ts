import { PacketFields, type Run } from "@capseek/codec";
import type { Request } from "../plan/plan.ts";
import { walk } from "../plan/walk.ts";
import type { Reader } from "../reader.ts";
import { settle } from "../select/select.ts";
import type { PacketQuery } from "../select/selection.ts";
import type { SettledQuery } from "../select/settled_query.ts";
import { TimeWindow } from "../select/time_window.ts";
import type { Numbers } from "./live_reader.ts";
import type { Tracks } from "./tracks.ts";

/** A query, and the run of the files that are there at which it begins. Without one, it begins at their start. */
export interface Start {
  readonly query: SettledQuery;
  readonly run?: Run;
}

/** Whether a query has to look into the files that are there, or can pass over some of them if it does. */
export function looksAhead({ last, from, packets, since, until, flow }: PacketQuery): boolean {
  return [last, from, packets, since, until, flow].some((value) => value !== undefined);
}

async function runWithPackets(files: Reader, request: Request): Promise<Run | undefined> {
  for await (const { run, bounds } of walk(files, { ...request, packetsOnly: true })) {
    if (run.packetsNumbered(bounds.packets.from, bounds.packets.to).length > 0) return run;
  }
  return undefined;
}

/** Settles a query on the files that are there, opened as one capture. */
export async function findStart(files: Reader, given: PacketQuery): Promise<Start> {
  const { signal } = given;
  const settled = await settle(files, given);
  const window = new TimeWindow(settled);
  await window.settleOn(files, signal);
  const { since, until } = window;
  const query = window.settled ? { ...settled, since, until } : settled;
  const from = Math.max(query.from ?? 1, query.packets?.[0]?.from ?? 1);
  if (from === 1 && since === undefined) return { query };
  const run = await runWithPackets(files, { packets: { from }, since, signal }) ??
    await runWithPackets(files, { reverse: true, signal });
  return { query, run };
}

/** Passes over all that comes before the start, and gives the numbers to count on from. */
export function skipTo({ run, query }: Start, tracks: Tracks): Numbers {
  if (!run) return { section: 1, block: 1, packet: 1 };
  const { members } = tracks;
  const { timestampNs } = new PacketFields(run).load(run.packetIndexes()[0]!);
  const beginsLater = (timeNs: bigint): boolean => timestampNs !== null && timeNs > timestampNs;
  const member = members.find(({ track }) => track.file.path === run.section.file);
  const numbers = { section: run.section.number, block: run.start.block, packet: run.start.packet };
  if (member && !beginsLater(member.track.timeNs)) {
    for (const { track } of members.slice(0, members.indexOf(member))) track.skip();
    member.track.skip(run.start.offset);
    return numbers;
  }
  // The file has been overwritten or deleted since it was counted, and all that began after it is wanted.
  for (const { track } of members) if (timestampNs !== null && !beginsLater(track.timeNs)) track.skip();
  return { ...numbers, section: numbers.section + 1, packet: Math.max(run.end.packet, query.from ?? 1) };
}
