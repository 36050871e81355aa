import { withJson } from "@capseek/codec";
import { bucketOf, cover, damageOf, emptyState, type TrafficHistogram } from "@capseek/index";
import { decodeDetails } from "@capseek/index/catalogue";
import { damageError } from "../file/damage.ts";
import { type Descriptions, descriptionsIn, summarizeSection } from "../file/summarize.ts";
import type { Reader, Totals } from "../reader.ts";
import type { FileBreak, FileSummary, SectionSummary, Summary, SummaryOptions } from "../summary.ts";
import { countsOf, type Member } from "./member.ts";

/** Lists the sections of a member whose entry does not. */
export type ListSections = (member: Member, maxListed: number) => Promise<readonly SectionSummary[]>;

/** A member's section with the set's numbers. */
export function placedSummary({ place }: Member, section: SectionSummary): SectionSummary {
  return withJson({
    ...section,
    file: place.file,
    number: section.number + place.sections,
    firstBlock: section.firstBlock + place.blocks,
    firstPacket: section.firstPacket + place.packets,
  });
}

/** A member's sections and interfaces, if its entry lists them. */
export function descriptionsOf({ entry }: Member): Descriptions | undefined {
  const { rows } = decodeDetails(entry.details);
  return rows && descriptionsIn(rows);
}

/** What the members add up to. A placeholder has all that this needs. */
export function totalsOfSet(members: readonly Member[]): Totals {
  let [timedCount, latestNs]: [number, bigint | null] = [0, null];
  for (const member of members) {
    timedCount += member.facts.timedCount;
    if (member.latestNs !== null && (latestNs === null || member.latestNs > latestNs)) latestNs = member.latestNs;
  }
  return { ...countsOf(members), timedCount, earliestNs: members[0]?.earliestNs ?? null, latestNs };
}

/** The summary of a set, from its catalogue. */
export async function summarizeSet(
  set: Pick<Reader, "format" | "compression"> & { members: readonly Member[] },
  { maxListed = 1000, allowDamage, repeatedDrops }: SummaryOptions & { repeatedDrops: number },
  listSections: ListSections,
): Promise<Summary> {
  const { members, format, compression } = set;
  const damaged = members.find(({ facts }) => damageOf(facts.stop));
  const damage = damaged && damageError(damaged.place.file, damaged.facts.stop);
  if (damage && !allowDamage) throw damage;
  const sum = (key: "length" | "interfaceCount" | "capturedBytes" | "droppedPackets" | "commentedPackets"): number =>
    members.reduce((total, { facts }) => total + facts[key], 0);
  const secrets = new Map<number, number>();
  for (const member of members) {
    for (const type in member.facts.keyBlocks) {
      secrets.set(Number(type), (secrets.get(Number(type)) ?? 0) + member.facts.keyBlocks[type]!);
    }
  }
  const sections: SectionSummary[] = [];
  for (const member of members) {
    const length = Math.min(member.facts.sectionCount, maxListed - sections.length);
    if (length <= 0) continue;
    const described = descriptionsOf(member);
    const listed = described
      ? Array.from({ length }, (_, at) => summarizeSection(described, at + 1, maxListed))
      : (await listSections(member, maxListed)).slice(0, length);
    for (const section of listed) sections.push(placedSummary(member, section));
  }
  const { earliestNs, latestNs } = totalsOfSet(members);
  const { bucketMs, first, counts } = trafficOf(members, earliestNs, latestNs);
  const periodNs = BigInt(bucketMs) * 1_000_000n;
  const breaks = breaksIn(members, maxListed);
  const goesBack = breaks.overlapCount !== 0 || members.some(({ facts }) => facts.inTimeOrder === false);
  return withJson({
    format,
    compression,
    length: sum("length"),
    ...countsOf(members),
    interfaceCount: sum("interfaceCount"),
    capturedBytes: sum("capturedBytes"),
    droppedPackets: sum("droppedPackets") - repeatedDrops,
    dropsRecorded: members.some(({ facts }) => facts.dropsRecorded),
    secrets: [...secrets].map(([secretsType, blockCount]) => ({ secretsType, blockCount })),
    commentedPackets: sum("commentedPackets"),
    earliestNs,
    latestNs,
    inTimeOrder: goesBack ? false : members.every(({ facts }) => facts.inTimeOrder) || null,
    activity: { startNs: BigInt(first) * periodNs, periodNs, packets: counts },
    sections,
    tornTail: members.some(({ facts }) => facts.stop?.code === "TORN_TAIL"),
    damage,
    fileCount: members.length,
    files: members.slice(0, maxListed).map(fileSummaryOf),
    ...breaks,
  });
}

function fileSummaryOf({ place, facts, earliestNs, latestNs }: Member): FileSummary {
  const { format, compression, length, sectionCount, packetCount } = facts;
  const firsts = { firstSection: place.sections + 1, sectionCount, firstPacket: place.packets + 1, packetCount };
  return withJson({ name: place.file, format, compression, length, ...firsts, earliestNs, latestNs });
}

const msOf = (ns: bigint): number => Math.floor(Number(ns / 1000n) / 1000);

/** A file that lies within one period is added whole, which spares parsing its details. */
function trafficOf(members: readonly Member[], earliestNs: bigint | null, latestNs: bigint | null): TrafficHistogram {
  const { activity: traffic } = emptyState();
  if (earliestNs === null) return traffic;
  cover(traffic, msOf(earliestNs), msOf(latestNs!));
  for (const member of members) {
    if (member.earliestNs === null) break;
    const bucket = bucketOf(traffic, msOf(member.earliestNs));
    if (bucket === bucketOf(traffic, msOf(member.latestNs!))) traffic.counts[bucket]! += member.facts.timedCount;
    else {
      const { bucketMs, first, counts } = decodeDetails(member.entry.details).activity;
      counts.forEach((count, at) => traffic.counts[bucketOf(traffic, (first + at) * bucketMs)]! += count);
    }
  }
  return traffic;
}

/** Where a file begins before an earlier one has ended, and where the pause before it is long enough to be a lost file. */
export function breaksIn(
  members: readonly Member[],
  maxListed: number,
): Pick<Summary, "gapCount" | "gaps" | "overlapCount" | "overlaps"> {
  const gaps: FileBreak[] = [];
  const overlaps: FileBreak[] = [];
  let reach: Member | undefined;
  for (const member of members) {
    const { earliestNs, latestNs } = member;
    if (earliestNs === null) break;
    if (reach) {
      const endNs = reach.latestNs!;
      const files = { earlier: reach.place.file, later: member.place.file };
      if (earliestNs < endNs) {
        overlaps.push(withJson({ ...files, startNs: earliestNs, endNs: latestNs! < endNs ? latestNs! : endNs }));
      } else if (earliestNs - endNs > longestPause([reach, member])) {
        gaps.push(withJson({ ...files, startNs: endNs, endNs: earliestNs }));
      }
    }
    if (!reach || latestNs! > reach.latestNs!) reach = member;
  }
  return {
    gapCount: gaps.length,
    gaps: gaps.slice(0, maxListed),
    overlapCount: overlaps.length,
    overlaps: overlaps.slice(0, maxListed),
  };
}

/** Half as long as the shorter of two neighbours lasts, and at least twice the mean time between the packets of either. */
function longestPause(neighbours: readonly [Member, Member]): bigint {
  const spans = neighbours.map(({ earliestNs, latestNs }) => latestNs! - earliestNs!);
  const steps = spans.map((span, at) => 2n * span / BigInt(Math.max(1, neighbours[at]!.facts.timedCount - 1)));
  return steps.reduce((a, b) => a > b ? a : b, (spans[0]! < spans[1]! ? spans[0]! : spans[1]!) / 2n);
}
