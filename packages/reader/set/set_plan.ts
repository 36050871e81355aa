import type { CaptureError } from "@capseek/codec";
import { hasCompressionDamage } from "@capseek/index/catalogue";
import { damageError } from "../file/damage.ts";
import { type Bounds, boundsOf, checkRequest, type Ends, type Range, type Request } from "../plan/plan.ts";
import { overlap } from "../plan/route.ts";
import { countsOf, type Member, positionOf } from "./member.ts";

/** The part of a request that falls in one member, in that file's own numbers. */
export interface MemberRequest {
  readonly member: Member;
  /** It ends with the member's last block at the latest, even if the file has grown since. */
  readonly request: Request & { readonly blocks: Range; readonly packets?: Range };
  /** Whether no packet of the member is left out by its number. */
  readonly everyNumber: boolean;
}

/** Which members a request has to read, by their counts and times alone. */
export interface SetRoute {
  readonly bounds: Bounds;
  /** In the request's direction. */
  readonly shares: MemberRequest[];
  /** The first damage that may hide something which the request asks for. */
  readonly damage: CaptureError | undefined;
}

/** The error for a read that meets a member's damage. Allowed damage needs no more than the set's warning. */
export function damageMet(member: Member | undefined, allowed: boolean | undefined): CaptureError | undefined {
  return member && !allowed ? damageError(member.place.file, member.facts.stop) : undefined;
}

/** What it takes to count from a set's end, which only damage in its last file makes unknown. */
export function endsOf(members: readonly Member[], allowDamage: boolean | undefined): Ends {
  return {
    counts: countsOf(members),
    reportEnd() {
      const damage = damageMet(members.at(-1), allowDamage);
      if (damage) throw damage;
    },
  };
}

/** Routes a request through a set. */
export function routeThrough(members: readonly Member[], request: Request): SetRoute {
  checkRequest(request);
  const bounds = boundsOf(request, endsOf(members, request.allowDamage));
  const { packets, blocks, section } = bounds;
  const first = Math.max(
    packets.from > 1 ? positionOf(members, "packetCount", packets.from) : 0,
    blocks.from > 1 ? positionOf(members, "blockCount", blocks.from) : 0,
    section ? positionOf(members, "sectionCount", section) : 0,
  );
  const shares: MemberRequest[] = [];
  let damage: CaptureError | undefined;
  for (let at = Math.min(first, members.length - 1), member; (member = members[at]); at++) {
    const { place, facts } = member;
    if (place.packets >= packets.to || place.blocks >= blocks.to || place.sections >= (section ?? Infinity)) break;
    const share = shareOf(member, request, bounds);
    if (share) shares.push(share);
    const passesEnd = packets.to > place.packets + facts.packetCount && blocks.to > place.blocks + facts.blockCount &&
      (section ?? Infinity) >= place.sections + facts.sectionCount;
    const meets = (share && hasCompressionDamage(facts)) ||
      (facts.stop && passesEnd && mayHide(member, members[at + 1], request));
    if (meets) damage ??= damageMet(member, request.allowDamage);
  }
  return { bounds, shares: request.reverse ? shares.reverse() : shares, damage };
}

/** What lies behind damage is taken to be from between the file's earliest packet and the start of the next file. */
function mayHide(member: Member, next: Member | undefined, { since, until }: Request): boolean {
  if (member.earliestNs === null) return true;
  if (until !== undefined && until <= member.earliestNs) return false;
  const end = next?.earliestNs ?? null;
  return since === undefined || end === null || end <= member.latestNs! || since <= end;
}

function shareOf(member: Member, request: Request, bounds: Bounds): MemberRequest | undefined {
  const { place, facts, earliestNs, latestNs } = member;
  const { since, until, reverse, packetsOnly, narrowing, signal } = request;
  if (since !== undefined && (latestNs === null || latestNs < since)) return undefined;
  if (until !== undefined && (earliestNs === null || earliestNs >= until)) return undefined;
  const within = ({ from, to }: Range, before: number, count: number): Range =>
    overlap({ from: from - before, to: to - before }, { from: 1, to: count });
  const blocks = within(bounds.blocks, place.blocks, facts.blockCount);
  const packets = request.packets || request.among
    ? within(bounds.packets, place.packets, facts.packetCount)
    : undefined;
  const among = request.among?.map((range) => within(range, place.packets, facts.packetCount))
    .filter(({ from, to }) => from <= to);
  const section = bounds.section === undefined ? undefined : bounds.section - place.sections;
  if (blocks.from > blocks.to || (packets && packets.from > packets.to) || among?.length === 0) return undefined;
  if (section !== undefined && (section < 1 || section > facts.sectionCount)) return undefined;
  const isAll = (range: Range | undefined, count: number): boolean =>
    !range || (range.from === 1 && range.to === count);
  return {
    member,
    request: { blocks, packets, among, section, since, until, reverse, packetsOnly, narrowing, signal },
    everyNumber: isAll(blocks, facts.blockCount) && isAll(packets, facts.packetCount) &&
      isAll(among?.[0], facts.packetCount) && (section === undefined || facts.sectionCount === 1),
  };
}
