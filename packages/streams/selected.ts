/** The conversations of a selection, one after another. One pass finds them all, and neighbours are then read together. */
import { checkInteger, checkOptions } from "@capseek/codec";
import {
  type Capture,
  type Reader,
  readerOf,
  seekableIf,
  SELECTION,
  type Selection,
  selectsBeyond,
} from "@capseek/reader";
import { Dialogue, type SideName, type StreamPart } from "./dialogue.ts";
import { preselect } from "./select/preselect.ts";
import {
  type Address,
  addressOf,
  type ConversationHeading,
  follow,
  type Found,
  headingOf,
  HISTORY_BYTES,
  partsOf,
} from "./stream.ts";
import { Tracker } from "./tracking/tracker.ts";

/** A conversation and what was said in it, which must be read before the next conversation is asked for. */
export interface SelectedConversation extends ConversationHeading {
  /** Its parts, in order and with the gaps. */
  readonly said: AsyncIterable<StreamPart>;
}

/** Which conversations to read. */
export interface ConversationQuery extends Selection {
  /** Only what this side said. */
  readonly side?: SideName;
  /** Stop after this many conversations. */
  readonly limit?: number;
  /** Stops the work, which then throws the signal's reason. */
  readonly signal?: AbortSignal;
  /** Called before any is read, with the numbers of those that will be given and how many there are without a limit. */
  onFound?(numbers: readonly number[], total: number): void;
}

/** `heldBytes` is about what it takes in memory once it has been read. */
type Measured = Found & { readonly heldBytes: number };

/** Conversations are read together while they take no more than this. A larger one is given as it is read. */
const BATCH_BYTES = 32 * 2 ** 20;

/** About what a conversation and each of its packets take in memory, besides their data. */
const [CONVERSATION_BYTES, PACKET_BYTES] = [4096, 256];

/** The conversations that have a selected packet, in the order of their first packets. */
async function findAll(
  reader: Reader,
  { side: _, limit = Infinity, onFound, ...query }: ConversationQuery,
): Promise<Measured[]> {
  const { deep, signal } = query;
  const preselected = selectsBeyond(query)
    ? await preselect(reader, { ...query, whole: undefined, leadsToConversations: true }, true)
    : undefined;
  if (preselected?.packets.isEmpty) return [];
  const found: Measured[] = [];
  const keepFirst = (): unknown => found.sort((a, b) => a.number - b.number).splice(limit);
  let total = 0;
  const tracker = new Tracker<Address & { last: number; isSelected: boolean }>(reader, {
    packet(conversation, { packet }) {
      const notes = conversation.notes ??= { last: packet, isSelected: false, ...addressOf(conversation, packet) };
      notes.last = Math.max(notes.last, packet);
      notes.isSelected ||= preselected?.packets.has(packet) ?? true;
    },
    end({ notes, number, client, key, isTcp, hasHandshake, sides, packetCount }) {
      if (!notes?.isSelected) return;
      const { begunBy, last } = notes, from = Math.min(number, notes.from), lacksStart = isTcp && !hasHandshake;
      const historyBytes = Math.min(HISTORY_BYTES, Math.max(...sides.map(({ start, end }) => end - start || 0)));
      const dataBytes = sides[0].byteCount + sides[1].byteCount;
      const heldBytes = CONVERSATION_BYTES + packetCount * PACKET_BYTES + dataBytes + 2 * historyBytes;
      found.push({ number, client, key: key.slice(), lacksStart, begunBy, from, last, historyBytes, heldBytes });
      total++;
      if (found.length > 2 * limit) keepFirst();
    },
  }, { deep, signal, flows: preselected?.flows });
  await tracker.run();
  keepFirst();
  if (total === 0) {
    reader.context.warn({ code: "NO_MATCH", message: "No selected packet has an IP header that can be read" });
  } else if (tracker.passedOver.tunnelCount > 0) {
    const message = "The selection has a tunnel, which is followed here; --deep follows the conversations inside";
    reader.context.warn({ code: "NOT_EXAMINED", message });
  }
  onFound?.(found.map(({ number }) => number), total);
  return found;
}

function* batchesOf(all: readonly Measured[]): Generator<Measured[], void> {
  for (let start = 0, end = 0; start < all.length; start = end) {
    let room = BATCH_BYTES - all[end++]!.heldBytes;
    while (end < all.length && all[end]!.heldBytes <= room) room -= all[end++]!.heldBytes;
    yield all.slice(start, end);
  }
}

/** Each conversation that has a packet of a selection, whole, in the order of their first packets. */
export async function* conversations(
  capture: Capture<unknown>,
  given: ConversationQuery,
): AsyncGenerator<SelectedConversation, void> {
  const known = { ...SELECTION, side: true, limit: true, signal: true, onFound: true } as const;
  const query = checkOptions("conversations()", given, known, readerOf(capture).context.options.onWarning);
  if (query.limit !== undefined && query.limit !== Infinity) checkInteger("a limit", query.limit, 0);
  const { side, deep, signal } = query, scope = { deep, signal };
  await using seekable = await seekableIf(true, await readerOf(capture).current(signal), signal);
  const { reader } = seekable;
  for (const batch of batchesOf(await findAll(reader, query))) {
    const wanted = batch.map((found) => ({ found, dialogue: new Dialogue(found.client, side) }));
    for await (const _ of wanted.length > 1 ? follow(reader, wanted, scope) : []);
    for (const followed of wanted) yield { ...headingOf(followed.found), said: partsOf(reader, followed, scope) };
  }
}
