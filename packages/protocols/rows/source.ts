import { isGiven, type MatchQuery, SELECTION, type Selection } from "@capseek/reader";
import type { Unseen } from "./unseen.ts";
import type { Wanted } from "./wanted.ts";

/**
 * What a selection takes of the conversations in which it has a packet: their own rows, while other rows may be of any;
 * also their requests and files that begin in its time window; or their messages that begin in a selected packet.
 */
export type Takes = "conversations" | "requests" | "messages";

/** Gives the rows of one selection, from the packets or from the stored tables. */
export interface RowSource {
  /** Whether it selects no packet, which the user has been told. */
  readonly isEmpty: boolean;
  read(wanted: Wanted): Promise<Unseen>;
  close?(): void;
}

/** The conditions that may hold for some packets of a conversation and not for others. */
const OF_PACKETS = [
  "from",
  "to",
  "packets",
  "last",
  "section",
  "interfaceId",
  "interfaceName",
  "filter",
  "contains",
  "resent",
  "name",
] as const;

/** A query as its packets are selected. A request may come before its conversation's first selected packet. */
export function packetQueryOf(query: Selection, takes: Takes): MatchQuery {
  const widens = takes === "requests" && OF_PACKETS.some((name) => isGiven(query, name));
  return { ...query, whole: takes === "conversations" ? undefined : query.whole || widens, leadsToConversations: true };
}

const STORED: readonly (keyof Selection)[] = [
  "since",
  "until",
  "host",
  "port",
  "name",
  "indicator",
  "timeZone",
  "deep",
  "ignoreCase",
  "whole",
  "communitySeed",
];

/** Whether `last` is given as a number of packets. */
export function countsLast({ last }: Selection): boolean {
  return last !== undefined && (typeof last !== "string" || /^\s*\d+\s*$/.test(last));
}

/** Whether stored rows can tell what a selection gives. */
export function suitsStoredRows(selection: Selection): boolean {
  return (Object.keys(SELECTION) as (keyof Selection)[])
    .every((name) => !isGiven(selection, name) || STORED.includes(name) || (name === "last" && !countsLast(selection)));
}
