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
  readonly tables: readonly TableKind[];
}

export interface Totals {
  readonly length: number;
  readonly fileCount?: number;
  /** How many files have been deleted or overwritten since the viewer started. */
  readonly goneFileCount: number;
  readonly sectionCount: number;
  readonly earliestNs: string | null;
  readonly latestNs: string | null;
  readonly isDamaged: boolean;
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
  /** What the search field's text was taken for, and the flags that it stands for. */
  readonly meaning?: { readonly text: string; readonly flags: string };
  /** Whether it sees into tunnels. */
  readonly deep?: boolean;
  /** For a search that does not go on as the capture grows: how many packets that had when it began. */
  readonly packetCount?: number;
  /** A screenful, which spares the page a second request before it shows anything. */
  readonly firstRows?: readonly Row[];
}

/** `hits`: how many of a search's packets lie in each of some equal periods. */
export type SearchHits = Pick<Traffic, "since" | "until" | "packets">;

/** `progress`: how far a request that is under way has come. */
export interface WorkState {
  /** From 0 to 1. */
  readonly progress?: number;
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
  /** Such as "DNS", and the name in it, as far as this packet alone tells them. */
  readonly application?: string;
  readonly name?: string;
  /** An answer of DNS, or the first line of HTTP. */
  readonly message?: string;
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
  /** Among many files, what finds it again after its number has changed. */
  readonly identity?: string;
  /** The search for its whole conversation, if it has IP addresses. */
  readonly conversation?: string;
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

/** A table that has a tab and a route. */
export interface TableKind {
  readonly route: string;
  readonly title: string;
  /** What a row is. */
  readonly noun: string;
  readonly usualSort: string;
  readonly columns: readonly TableColumn[];
}

export interface TableColumn {
  readonly title: string;
  /** A text is the next of a row's `names`, a time is its `timeNs`, and anything else is the next of its `figures`. */
  readonly format: "text" | "time" | "count" | "size" | "duration";
  /** The library's name for its order, if it has one. */
  readonly sort?: string;
  readonly descends?: boolean;
  /** A figure that may be a fault is left blank where it is none. */
  readonly mayBeFault: boolean;
}

/** A table's route: some rows from `from` on, in the order that was asked for. */
export interface TablePage {
  readonly total: number;
  /** How many of the selected packets have no IP address. */
  readonly withoutAddress: number;
  readonly rows: readonly TableRow[];
  readonly warnings: readonly string[];
}

export interface TableRow {
  readonly names: readonly string[];
  readonly figures: readonly (number | null)[];
  /** When it was first seen. */
  readonly timeNs?: string;
  /** For each column, whether it stands out. */
  readonly faults: readonly boolean[];
  /** The search for its packets. */
  readonly search: string;
}

/** `stream`: one page of what was said in a packet's conversation. */
export interface StreamPage {
  readonly protocol: string;
  readonly client: string;
  readonly server: string;
  /** It counts from 1. */
  readonly page: number;
  /** Known once the stream has been read to its end. */
  readonly pageCount?: number;
  readonly pieces: readonly Piece[];
  readonly warnings: readonly string[];
}

/** What one side says without a break, or a gap in that. */
export interface Piece {
  readonly side: "client" | "server";
  /** How many of that side's bytes come before it. */
  readonly offset: number;
  /** The packet that it begins in; `null` for a gap. */
  readonly packet: number | null;
  readonly timeNs: string | null;
  /** In base64. */
  readonly data: string;
  readonly missingBytes: number;
  /** Where its data has what was searched for, and which of the page's matches that is, counting from 1. */
  readonly marks: readonly (readonly [from: number, to: number, match: number])[];
}

/** `command`. */
export interface Command {
  readonly text: string;
}
