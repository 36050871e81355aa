/** The packets that belong to no conversation, or to one without its ports. */
export interface UnmatchedCounts {
  /** Cut off before their addresses or ports. */
  readonly shortPackets: number;
  /** Of a link type or protocol that is not IP, or is not understood. */
  readonly nonIpPackets: number;
}

/** Adds a segment's counts to `totals`. */
export function addCounts(totals: Record<keyof UnmatchedCounts, number>, segment: UnmatchedCounts): void {
  totals.shortPackets += segment.shortPackets;
  totals.nonIpPackets += segment.nonIpPackets;
}
