/** The rows of conversations, and of the places where one goes on after a silence or in another file. */
import { BYTES, PACKETS } from "@capseek/flows/internal";
import { type ConnectionState, type Segment, TCP, transportOf } from "@capseek/streams/internal";
import { hiddenIn } from "../hidden.ts";
import type { Conversation } from "../notes.ts";
import { EARLIEST, FIRST, ID, LATEST, PARTIAL, REACH, type Row, type RowKind } from "./row.ts";

/** The columns that the table of connections shows, besides those of a flow's record. */
export const Health = {
  SERVER_BYTES: 15,
  HANDSHAKE: 16,
  RESENT: 17,
  MISSING: 18,
  ZERO_WINDOWS: 19,
  END: 20,
  STATE: 21,
  RESET_BY: 22,
  CUT: 23,
} as const;

/** Its bytes on the wire, its `lagNs`, its `lacksHeader`, and whether it had more gaps than can be remembered. */
export const FRAME_BYTES = 24, LAG = 25, LACKS_HEADER = 26, UNCERTAIN = 27;

/** The columns that count what could not be seen. */
export const Hidden = {
  CUT_NAMES: 28,
  MIDSTREAM: 29,
  UNKNOWN_VERSION: 30,
  DIFFERING_BYTES: 31,
  /** Those that are encrypted, or have data in a protocol whose files are not read. */
  UNREAD: 32,
  HTTP2: 33,
  HTTP_GAPS: 34,
  AMBIGUOUS_REPLIES: 35,
  EVICTED_REPLIES: 36,
  UNASKED_REPLIES: 37,
  LATE_STARTS: 38,
} as const;

/** `ICMP_TYPES` lists what each side sent: 65,536 for the server, plus the type and code. */
export const ConversationText = { NAME: 0, SERVICE: 1, ICMP_TYPES: 2 } as const;

export const CONVERSATION_ROW: RowKind = {
  number: 0,
  width: 39,
  textCount: 3,
  hasSpan: true,
  terms: [],
  summedFrom: Hidden.CUT_NAMES,
};

/** It reaches from a conversation's packet to its next, and spans the time between them. It has no key. */
export const SILENCE_ROW: RowKind = { number: 4, width: 15, textCount: 0, hasSpan: true, terms: [] };

/** Every silence of so many nanoseconds has a row. */
export const LEAST_SILENCE_NS = 1e9;

export const ENDS = ["open", "fin", "reset"] as const;
export const STATES: readonly ConnectionState[] = ["unanswered", "refused", "half-open", "established", "midstream"];
export const RESETTERS = [null, "client", "server"] as const;

/** Stands for a handshake that was not seen, and sorts as the smallest. */
export const NO_HANDSHAKE: number = -Number.MAX_VALUE;

/** Whether a row is of a TCP connection. */
export function isConnection(row: Row): boolean {
  return transportOf(row.key) === TCP;
}

/** The name of a conversation whose first packets have been deleted, since its messages no longer show that. */
export function keptNameOf(row: Row): string {
  return row.get(PARTIAL) > 0 ? row.text(ConversationText.NAME) : "";
}

/** Whether a conversation is an attempt to connect that came to nothing. */
export function hasFailed(row: Row): boolean {
  return row.get(Health.STATE) < STATES.indexOf("established");
}

export function fillConversation(row: Row, conversation: Conversation<string>): Row {
  const { numbers } = row.records, { key, sides, client, resetSide, notes, isTcp } = conversation;
  row.setKey(key, client);
  numbers[FIRST] = conversation.number;
  numbers[PACKETS] = conversation.packetCount;
  numbers[BYTES] = sides[0].byteCount + sides[1].byteCount;
  numbers[EARLIEST] = conversation.earliestHigh;
  numbers[EARLIEST + 1] = conversation.earliestLow;
  numbers[LATEST] = conversation.latestHigh;
  numbers[LATEST + 1] = conversation.latestLow;
  numbers[ID] = conversation.id;
  numbers[REACH] = conversation.lastPacket - conversation.number;
  numbers[Health.SERVER_BYTES] = sides[1 - client]!.byteCount;
  numbers[Health.HANDSHAKE] = conversation.handshakeNs ?? NO_HANDSHAKE;
  numbers[Health.RESENT] = conversation.resentPackets;
  numbers[Health.MISSING] = conversation.missingBytes;
  numbers[Health.ZERO_WINDOWS] = conversation.zeroWindows;
  numbers[Health.END] = ENDS.indexOf(conversation.end);
  numbers[Health.STATE] = STATES.indexOf(conversation.state);
  numbers[Health.RESET_BY] = RESETTERS.indexOf(resetSide < 0 ? null : resetSide === client ? "client" : "server");
  numbers[Health.CUT] = conversation.cutBytes;
  numbers[FRAME_BYTES] = sides[0].frameBytes + sides[1].frameBytes;
  numbers[LAG] = conversation.lagNs;
  numbers[LACKS_HEADER] = notes?.lacksHeader ?? 0;
  numbers[UNCERTAIN] = +(sides[0].isUncertain || sides[1].isUncertain);
  const icmpTypes = notes?.icmpTypes && Object.keys(notes.icmpTypes).map((type) => +type ^ client << 16).join("\n");
  row.texts = [notes?.listener, notes?.service ?? (notes?.hasFraming && !isTcp ? "quic" : ""), icmpTypes];
  return row;
}

/** The services that are read, or have a count of their own. */
const TOLD_APART: readonly (string | undefined)[] = ["http", "http2", "dns", "socks"];

/** Adds what could not be seen of a conversation to its row. */
export function fillHidden({ records: { numbers } }: Row, conversation: Conversation): void {
  const { cutCount, isMidstream, hasUnknownVersion, hasDifferingBytes } = hiddenIn(conversation);
  const { service, side0, side1, datagrams, transactions, hasBlindPacket } = conversation.notes ?? {};
  const isBlind = service === undefined && hasBlindPacket === true;
  const isTls = service === "tls" || side0?.kind === "tls" || side1?.kind === "tls";
  numbers[Hidden.CUT_NAMES] = cutCount;
  numbers[Hidden.MIDSTREAM] = +isMidstream;
  numbers[Hidden.UNKNOWN_VERSION] = +hasUnknownVersion;
  numbers[Hidden.DIFFERING_BYTES] = +hasDifferingBytes;
  numbers[Hidden.HTTP2] = +(service === "http2");
  numbers[Hidden.HTTP_GAPS] =
    +(service === "http" ? (transactions?.gapEnds ?? transactions?.hasCutHead) !== undefined : isBlind);
  const { isTcp, hasHandshake, sides } = conversation;
  const mayBeInBody = service === undefined || (service === "http" && sides[1 - conversation.client]!.hasData);
  const hasData = isTcp && (sides[0].hasData || sides[1].hasData), isLate = hasData && !hasHandshake && mayBeInBody;
  const isOther = hasData && !isLate && !isBlind && (transactions?.isUpgraded ?? !TOLD_APART.includes(service));
  numbers[Hidden.LATE_STARTS] = +isLate;
  numbers[Hidden.UNREAD] = +(isTls || datagrams !== undefined || isOther);
  numbers[Hidden.AMBIGUOUS_REPLIES] = transactions?.unpaired?.ambiguous ?? 0;
  numbers[Hidden.EVICTED_REPLIES] = transactions?.unpaired?.evicted ?? 0;
  numbers[Hidden.UNASKED_REPLIES] = transactions?.unpaired?.unasked ?? 0;
}

/** Makes the row of the silence before a segment. */
export function fillSilence(row: Row, { id }: Conversation, segment: Segment): Row {
  const { numbers } = row.records;
  numbers[FIRST] = segment.previousPacket;
  numbers[EARLIEST] = segment.previousHigh;
  numbers[EARLIEST + 1] = segment.previousLow;
  numbers[LATEST] = segment.timeHigh;
  numbers[LATEST + 1] = segment.timeLow;
  numbers[ID] = id;
  numbers[REACH] = segment.packet - segment.previousPacket;
  return row;
}
