/** Where in time a set's packets lie: from the catalogue, and from the indexes of its larger files. */
import type { EarliestTime, PacketExtent } from "../reader.ts";
import type { SetAccess } from "./open_members.ts";

/** A smaller file gives just one earliest time, which the catalogue has. */
const SMALL_FILE_BYTES = 8 * 2 ** 20;

/** Once there are this many earliest times, each further file gives just one, whatever its size. */
const MOST_TIMES = 131_072;

/** A file is one extent unless it is this share of the set or more, so that no more than so many indexes are opened. */
const MOST_OPENED = 500;

export async function earliestTimesOf(set: SetAccess, signal: AbortSignal | undefined): Promise<EarliestTime[]> {
  const times: EarliestTime[] = [];
  for (const member of set.members) {
    const { place, facts, earliestNs } = member;
    if (earliestNs === null) continue;
    times.push({ firstBlock: place.blocks + 1, earliestNs });
    if (facts.length < SMALL_FILE_BYTES || times.length >= MOST_TIMES) continue;
    // Whoever reads the file is told if it has gone.
    await using lease = await set.leaseIfThere(member);
    for (const { firstBlock, earliestNs } of await lease?.file.earliestTimes(signal) ?? []) {
      if (firstBlock <= facts.blockCount) times.push({ firstBlock: firstBlock + place.blocks, earliestNs });
    }
  }
  return times;
}

export async function* extentsOf(set: SetAccess, fromPacket: number): AsyncGenerator<PacketExtent[], void> {
  const least = Math.max(SMALL_FILE_BYTES, set.members.reduce((sum, { facts }) => sum + facts.length, 0) / MOST_OPENED);
  for (const member of set.members) {
    const { place: { packets: before }, facts: { packetCount, length }, earliestNs, latestNs } = member;
    let next = Math.max(1, fromPacket - before);
    if (next > packetCount) continue;
    await using lease = length >= least ? await set.leaseIfThere(member) : undefined;
    for await (const extents of lease?.file.extents(next) ?? []) {
      // The file may have grown since it was listed.
      const listed = extents.filter((it) => it.firstPacket + it.packetCount <= packetCount + 1);
      next += listed.reduce((sum, it) => sum + it.packetCount, 0);
      yield listed.map((it) => ({ ...it, firstPacket: it.firstPacket + before }));
    }
    const left = packetCount + 1 - next;
    if (left === 0) continue;
    yield [{
      firstPacket: before + next,
      packetCount: left,
      length: length * left / packetCount,
      earliestNs,
      latestNs,
    }];
  }
}
