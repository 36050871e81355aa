import type { PassedOverCounters } from "@capseek/flows/internal";

/** The packets of one file in which a conversation may be hidden. */
export interface PassedOverInFile extends PassedOverCounters {
  /** The stored number of the file's first packet. */
  readonly firstPacket: number;
  readonly mayHideTcp: boolean;
}

/** What is noted about each stored part. */
export interface PartNotes {
  /** Whether IP fragments still wait at its end. */
  readonly isUnfinished: boolean;
  /** That of the hashes by which flows' states are found. All parts have the same. */
  readonly seed: number;
  readonly passedOver: readonly PassedOverInFile[];
}
