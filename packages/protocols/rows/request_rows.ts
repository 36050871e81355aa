/** The rows of requests and of files. A file's row begins where its request does, if the capture has that. */
import { TIME_BASE } from "@capseek/tables";
import type { FileFacts, Flaw } from "../files/content.ts";
import type { Conversation } from "../notes.ts";
import type { PlacedBody } from "../transactions/body_tracker.ts";
import type { Reply, Request, RequestKind, Stamp } from "../transactions/transaction.ts";
import { EARLIEST, FIRST, ID, REACH, type Row, type RowKind } from "./row.ts";

/** Orders the rows of a conversation. A file has twice that of its request, plus 1 if it is a reply's. */
export const ORDINAL = 6;

/** `REPLY` is how many packets after the request's first the reply begins, and 0 without one. */
export const RequestColumn = { KIND: 7, REPLY: 15, WAIT: 16, FAILED: 17 } as const;
export const RequestText = { NAME: 0, METHOD: 1, TARGET: 2, STATUS: 3, USER_AGENT: 4, JA4: 5, ANSWERS: 6 } as const;

export const REQUEST_ROW: RowKind = {
  number: 1,
  width: 18,
  textCount: 7,
  terms: [RequestText.NAME, RequestText.JA4, RequestText.ANSWERS],
};

export const FileColumn = { SIZE: 7, HAS_REQUEST: 15, INCOMPLETE: 16, MULTIPART: 17, FLAW: 18 } as const;
export const FileText = { NAME: 0, TARGET: 1, FILENAME: 2, DECLARED_TYPE: 3, TYPE: 4, SHA256: 5 } as const;

export const FILE_ROW: RowKind = {
  number: 2,
  width: 19,
  textCount: 6,
  terms: [FileText.NAME, FileText.SHA256],
  summedFrom: FileColumn.INCOMPLETE,
};

export const REQUEST_KINDS: readonly RequestKind[] = ["dns", "http", "tls", "quic"];
export const FLAWS: readonly (Flaw | undefined)[] = [undefined, "inflated", "damaged", "undecoded"];

/** Stands for a wait that is not known, and sorts as the shortest. */
export const NO_WAIT: number = -Number.MAX_VALUE;

function setStart({ records: { numbers } }: Row, id: number, first: Stamp, ordinal: number): void {
  numbers[FIRST] = first.packet;
  numbers[ORDINAL] = ordinal;
  numbers[EARLIEST] = first.high ?? Infinity;
  numbers[EARLIEST + 1] = first.high === null ? 0 : first.low;
  numbers[ID] = id;
}

export function fillRequest(
  row: Row,
  { id, key }: Conversation,
  request: Request,
  reply: Reply | undefined,
  isFailed: boolean,
): Row {
  const { numbers } = row.records, { first, last, ordinal, name, method, target, userAgent, ja4 } = request;
  const high = reply?.first.high ?? null;
  row.setKey(key, request.side);
  setStart(row, id, first, ordinal);
  numbers[RequestColumn.KIND] = REQUEST_KINDS.indexOf(request.kind);
  numbers[RequestColumn.REPLY] = reply ? reply.first.packet - first.packet : 0;
  numbers[RequestColumn.WAIT] = high === null || last.high === null
    ? NO_WAIT
    : (high - last.high) * TIME_BASE + reply!.first.low - last.low;
  numbers[RequestColumn.FAILED] = +isFailed;
  row.texts = [name, method, target, reply?.status, userAgent, ja4, reply?.answers?.join("\n")];
  return row;
}

/** Without `facts`, the row has only what the heads of HTTP say. */
export function fillFile(row: Row, { key, conversationId, body }: PlacedBody, facts?: FileFacts): Row {
  const { numbers } = row.records, { request, filename, declaredType, isReply } = body;
  const { first, ordinal } = request ?? body;
  row.setKey(key, body.side ^ +isReply);
  setStart(row, conversationId, first, 2 * ordinal + +isReply);
  numbers[REACH] = Math.max(0, body.lastPacket - first.packet);
  numbers[FileColumn.SIZE] = facts?.size ?? 0;
  numbers[FileColumn.HAS_REQUEST] = +(request !== null);
  numbers[FileColumn.INCOMPLETE] = +!facts?.isComplete;
  numbers[FileColumn.MULTIPART] = +(declaredType?.startsWith("multipart/") === true);
  numbers[FileColumn.FLAW] = FLAWS.indexOf(facts?.flaw);
  row.texts = [request?.name, request?.target, filename, declaredType, facts?.type, facts?.hashes.sha256];
  return row;
}

/** A file's hashes. Only one that has just been read has `facts`, and other hashes than SHA-256. */
export function hashesOf(row: Row, facts: FileFacts | undefined): FileFacts["hashes"] {
  return facts?.hashes ?? { sha256: row.text(FileText.SHA256) };
}
