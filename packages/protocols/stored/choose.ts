/** Finds the stored conversations that the conditions of a selection have a packet of. */
import { Conditions } from "@capseek/flows/internal";
import { PacketSet, type Reader, selectsByFlow, windowOf } from "@capseek/reader";
import type { TableQuery } from "@capseek/tables";
import type { Domains } from "../domains.ts";
import { CONVERSATION_ROW, isConnection, keptNameOf } from "../rows/conversation_row.ts";
import { counts, MESSAGE_ROW, MessageColumn, NAME_KINDS, namesIn } from "../rows/message_row.ts";
import { FIRST, ID, type Row } from "../rows/row.ts";
import { RowWindow } from "../rows/time_window.ts";
import type { SegmentTests } from "../rows/wanted.ts";
import type { Choice } from "./chosen_rows.ts";
import { windowTestFor } from "./conversation_times.ts";
import type { StoredRows } from "./stored_rows.ts";

/** By time, host and port; `undefined` if only the packets can tell. */
export async function chooseByPackets(
  rows: StoredRows,
  reader: Reader,
  query: TableQuery,
): Promise<Choice | undefined> {
  const window = new RowWindow(await windowOf(reader, query)), conditions = new Conditions(query);
  if (!window.isGiven && !selectsByFlow(query)) return {};
  const isInWindow = await windowTestFor(rows, window, conditions.needsPorts || query.name !== undefined);
  const mayBeIn = (segment: SegmentTests): boolean => conditions.mayHaveHostsIn(segment), ids = new PacketSet();
  let isUnsure = false;
  await rows.visit(
    CONVERSATION_ROW,
    (segment) => !isUnsure && segment.mayOverlap(window) && mayBeIn(segment),
    (row) => {
      const isChosen = conditions.holdFor(row.key) && isInWindow(row);
      if (isChosen) ids.add(row.get(ID));
      isUnsure ||= isChosen === undefined;
    },
  );
  return isUnsure ? undefined : { ids, window, mayBeIn };
}

/** What some lists of domains select: whole conversations, and single messages of DNS over UDP. */
export class NameChoice {
  /** The conversations that have a selected packet. */
  readonly ids: PacketSet = new PacketSet();
  readonly #whole = new PacketSet();
  readonly #packets = new PacketSet();

  /** Chooses among what other conditions have, and with `earlier` among what another list has too. */
  static async of(rows: StoredRows, domains: Domains, among: Choice, earlier?: NameChoice): Promise<NameChoice> {
    const choice = new NameChoice(), { ids, window } = among;
    const test = (segment: SegmentTests): boolean => (!ids || segment.mayHaveAny(ids)) && domains.mayBeIn(segment);
    await rows.visit(MESSAGE_ROW, test, (row) => {
      const id = row.get(ID);
      if (ids?.has(id) === false || !counts(row) || earlier?.has(row) === false) return;
      if (!namesIn(row).some((name) => domains.has(name))) return;
      const isDatagram = NAME_KINDS[row.get(MessageColumn.KIND)] === "dns" && !isConnection(row);
      if (isDatagram && window?.has(row) === false) return;
      if (isDatagram) choice.#packets.add(row.get(FIRST));
      else choice.#whole.add(id);
      choice.ids.add(id);
    });
    await rows.visit(CONVERSATION_ROW, (segment) => segment.mayHavePartial(), (row) => {
      const id = row.get(ID);
      if (ids?.has(id) === false || !domains.has(keptNameOf(row))) return;
      choice.#whole.add(id);
      choice.ids.add(id);
    });
    return choice;
  }

  /** Whether it selects the packet in which a message begins. */
  has(message: Row): boolean {
    return this.#whole.has(message.get(ID)) || this.#packets.has(message.get(FIRST));
  }
}
