/**
 * What the server's routes answer, as JSON. It is private to the page. Times are nanoseconds since 1970 in decimal text.
 *
 * @module
 */

/** `status`. */
export interface Status {
  readonly name: string;
  readonly state: "indexing" | "ready" | "failed";
  /** Changes whenever the capture does. */
  readonly version: number;
  /** Changes if packets have gone or moved, so that no number that the page has kept still holds. */
  readonly generation: number;
  /** While indexing, how many first packets there are to show. */
  readonly packetCount: number;
  readonly progress?: { readonly bytes: number; readonly totalBytes?: number };
  readonly totals?: Totals;
  readonly error?: string;
  readonly warnings: readonly string[];
}

export interface Totals {
  readonly length: number;
  readonly fileCount?: number;
  readonly sectionCount: number;
  readonly earliestNs: string | null;
  readonly latestNs: string | null;
  readonly hasSecrets: boolean;
}

/** `timeline`: equal periods from `since` up to `until`. */
export interface Traffic {
  readonly since: string;
  readonly until: string;
  readonly packets: readonly number[];
  /** Captured bytes. */
  readonly bytes: readonly number[];
  /** If not, the index's totals for runs of packets were spread over their periods. */
  readonly exact: boolean;
  readonly marks: readonly Mark[];
}

export interface Mark {
  readonly kind: "section" | "file" | "gap";
  readonly label: string;
  readonly startNs: string;
  readonly endNs?: string;
}

/** `search`. */
export interface SearchState {
  readonly state: "running" | "cancelled" | "done" | "failed";
  readonly count: number;
  /** From 0 to 1. */
  readonly progress: number;
  readonly warnings: readonly string[];
  readonly error?: string;
  /** A screenful, which spares the page a second request before it shows anything. */
  readonly firstRows?: readonly Row[];
}

/** An item of `rows`. */
export interface Row {
  readonly number: number;
  readonly timeNs: string | null;
  readonly protocol: string;
  readonly source: string;
  readonly destination: string;
  readonly length: number;
  readonly info: string;
  readonly comment: string;
}

/** `locate`: the listed packet at or after a number or a time, or else the last one. */
export interface Place {
  readonly position?: number;
  readonly number?: number;
  /** Why it is not the packet that was asked for. */
  readonly note?: string;
  /** Whether a search may yet find that one. */
  readonly pending?: boolean;
}

/** A line of a tree, with the bytes that it is about. */
export interface Field {
  readonly text: string;
  readonly offset: number;
  readonly length: number;
  readonly children?: readonly Field[];
}

/** `packet`. */
export interface PacketDetails {
  readonly number: number;
  readonly timeNs: string | null;
  readonly facts: readonly (readonly [label: string, value: string])[];
  readonly comments: readonly string[];
  readonly layers: readonly Field[];
  readonly capturedLength: number;
  /** Its first bytes, in base64. */
  readonly data: string;
}

/** `tree`. */
export interface ProtocolTree {
  /** `null` if tshark is not installed. */
  readonly pdml: string | null;
}

/** `conversations` and `endpoints`: the largest. */
export interface Talkers {
  readonly total: number;
  /** How many of the selected packets have no IP address. */
  readonly withoutAddress: number;
  readonly rows: readonly Talker[];
}

export interface Talker {
  readonly names: readonly string[];
  readonly figures: readonly number[];
  /** The search that narrows to it. */
  readonly search: string;
}

/** `command`. */
export interface Command {
  readonly text: string;
}
