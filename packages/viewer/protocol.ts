/**
 * What the server's routes answer, as JSON. It is private to the page. Times are nanoseconds since 1970 in decimal text.
 *
 * @module
 */

/** `status`. */
export interface Status {
  readonly name: string;
  /** It is "waiting" for a folder's first capture. */
  readonly state: "waiting" | "indexing" | "ready" | "failed";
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
  readonly hasTables: boolean;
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
  /** The text that it looks for, which a stream marks. */
  readonly text?: string;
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

/** A packet as every request names it. Its identity finds it again after its number has changed. */
export interface PacketName {
  readonly number: number;
  readonly identity: string;
}

/** What may be amiss with a packet of TCP. It is "unjudged" if its connection's earlier packets lie too far back. */
export type Trouble = "resent" | "gap" | "zero window" | "reset" | "unjudged";

/** `troubles`, by the packets' identities. */
export type Troubles = Readonly<Record<string, readonly Trouble[]>>;

/** An item of `rows`. */
export interface Row extends PacketName {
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
export interface Place extends Partial<PacketName> {
  readonly position?: number;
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
export interface PacketDetails extends PacketName {
  readonly timeNs: string | null;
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
  /** The route of the table whose tab it shares, or its own. */
  readonly tab: string;
  /** Whether it can keep to the rows that have failed. */
  readonly hasFailures: boolean;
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
  /** Whether it gets the width that the others leave. */
  readonly isElastic: boolean;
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
  /** For each column, the search for just the packets that it counts, if it has one. */
  readonly searches: readonly (string | null)[];
  /** For a row of one conversation, the packet that it begins in. */
  readonly packet?: PacketName;
  /** For a file that can be saved. */
  readonly sha256?: string;
}

/** `summary`. */
export interface SummaryPage {
  readonly facts: readonly string[];
  readonly parts: readonly SummaryPart[];
  /** What may hide a program. */
  readonly caveats: readonly string[];
  readonly warnings: readonly string[];
}

export interface SummaryPart {
  readonly title: string;
  /** Whether it is worth a look. */
  readonly isFault: boolean;
  /** Where the title leads, if the rows have no selections of their own. */
  readonly lead?: Lead;
  readonly rows: readonly { readonly figure: string; readonly text: string; readonly lead?: Lead }[];
}

/** A table, and the search that it is to follow. */
export interface Lead {
  readonly tab: string;
  readonly search: string;
  readonly failed?: boolean;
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
  /** If no page was asked for, the match that the stream has been opened at. */
  readonly match?: number;
  readonly warnings: readonly string[];
}

/** What one side says without a break, or a gap in that. */
export interface Piece {
  readonly side: "client" | "server";
  /** How many of that side's bytes come before it. */
  readonly offset: number;
  /** The packet that it begins in; `null` for a gap. */
  readonly packet: number | null;
  readonly identity: string;
  readonly timeNs: string | null;
  /** Whether it is the first from the chosen packet on. */
  readonly isChosen: boolean;
  /** In base64. */
  readonly data: string;
  readonly missingBytes: number;
  /** Where its data has what was searched for, and which of the page's matches that is, counting from 1. */
  readonly marks: readonly (readonly [from: number, to: number, match: number])[];
}

/** `command`. */
export interface Command {
  readonly text: string;
  /** The key with which a download is anonymised. */
  readonly keyFile: string;
}
