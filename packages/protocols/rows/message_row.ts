/** The rows of the messages that have names. */
import type { Origin } from "@capseek/streams/internal";
import type { Message, NameKind } from "../analyzers/message.ts";
import type { Source } from "../driver.ts";
import type { Conversation } from "../notes.ts";
import { EARLIEST, FIRST, ID, type Row, type RowKind } from "./row.ts";

export const MessageColumn = { KIND: 6, SOURCE: 7 } as const;

/**
 * Each is a list: the names that it asks for, the owners and targets of DNS's records, and what DNS answers or else the
 * address that SOCKS asks for.
 */
export const MessageText = { NAMES: 0, RECORDS: 1, ANSWERS: 2 } as const;

export const MESSAGE_ROW: RowKind = { number: 3, width: 15, textCount: 3, terms: Object.values(MessageText) };

export const NAME_KINDS: readonly NameKind[] = ["dns", "http", "quic", "socks", "tls"];
export const SOURCES: readonly Source[] = ["ordered", "late", "resent", "body"];
const LAST_COUNTED = SOURCES.indexOf("late");

const textOf = (list: readonly string[] | undefined): string | undefined =>
  list && list.length > 1 ? list.join("\n") : list?.[0];

export function fillMessage(
  row: Row,
  { id, key }: Conversation,
  message: Message,
  origin: Origin,
  source: Source,
): Row {
  const { numbers } = row.records;
  row.setKey(key, 0);
  numbers[FIRST] = origin.packet;
  numbers[MessageColumn.KIND] = NAME_KINDS.indexOf(message.kind!);
  numbers[MessageColumn.SOURCE] = SOURCES.indexOf(source);
  numbers[EARLIEST] = origin.timeHigh;
  numbers[EARLIEST + 1] = origin.timeHigh === Infinity ? 0 : origin.timeLow;
  numbers[ID] = id;
  row.texts = [textOf(message.names), textOf(message.answers), message.address ?? textOf(message.reply?.answers)];
  return row;
}

/** Whether a message's names select and count. */
export function counts(row: Row): boolean {
  return row.get(MessageColumn.SOURCE) <= LAST_COUNTED;
}

/** The names that a message is selected by. */
export function namesIn(row: Row): string[] {
  return [...row.lines(MessageText.NAMES), ...row.lines(MessageText.RECORDS)];
}

/** The hosts that a message asks to be served by or passed on to. */
export function hostsIn(row: Row): string[] {
  const kind = NAME_KINDS[row.get(MessageColumn.KIND)];
  if (kind === "dns" || !counts(row)) return [];
  return [...row.lines(MessageText.NAMES), ...kind === "socks" ? row.lines(MessageText.ANSWERS) : []];
}
