import { CaptureError, checkInteger, checkOptions, type Warning } from "@capseek/codec";
import { describeKey, reverse, sameKey } from "@capseek/dissect";
import { FlowSet } from "@capseek/flows/internal";
import { type Capture, type Reader, readerOf, seekableIf, totalsOf } from "@capseek/reader";
import { Dialogue, type SideName, type StreamPart } from "./dialogue.ts";
import type { Follower } from "./follower.ts";
import { LateBytes } from "./late_bytes.ts";
import { preselect } from "./select/preselect.ts";
import type { Side } from "./tcp/side.ts";
import type { ConversationState } from "./tracking/conversation.ts";
import { type Scope, Tracker } from "./tracking/tracker.ts";
import { bytesText, countText } from "./words.ts";

/** How a conversation is found. */
export interface ConversationOptions {
  /** Take the conversation inside a tunnel, in place of the tunnel. */
  readonly deep?: boolean;
  /** Stops the work, which then throws the signal's reason. */
  readonly signal?: AbortSignal;
}

/** A TCP connection, or a flow of another protocol. It reads its capture, which must stay open. */
export interface Conversation extends AsyncDisposable {
  /** That of its first packet. */
  readonly number: number;
  /** Such as "TCP". */
  readonly protocol: string;
  /** The address that began it. */
  readonly client: string;
  /** `null` for a protocol without ports. */
  readonly clientPort: number | null;
  /** The other address. */
  readonly server: string;
  /** `null` for a protocol without ports. */
  readonly serverPort: number | null;
  /** Whether it is a TCP connection whose handshake was not captured, so that more may have been said before. */
  readonly lacksStart: boolean;
  /** What both sides said, or one, in order and with the gaps. Gaps and bytes that differ are warned of at the end. */
  parts(options?: { readonly side?: SideName; readonly signal?: AbortSignal }): AsyncGenerator<StreamPart, void>;
  /** The captured bytes of one side, with the same warnings. */
  readable(side: SideName): ReadableStream<Uint8Array>;
  /** Frees the temporary copy that a capture needs if it cannot seek. */
  close(): Promise<void>;
}

/** What is known of a conversation before its parts are read. */
export type ConversationHeading = Omit<Conversation, "parts" | "readable" | "close" | keyof AsyncDisposable>;

/** A SYN that was overtaken is waited for this many packets, since it says who the client is. */
const SYN_PACKETS = 10_000;

/** A byte that is sent again is compared with the first if it is among so many of its side's latest. */
export const HISTORY_BYTES = 8 * 2 ** 20;

/** How a conversation is found again. */
export interface Address {
  /** The packet that began it, which for a datagram in fragments may not be its first. */
  readonly begunBy: number;
  /** Where to begin reading. Only the flow's other connections tell which packets are theirs. */
  readonly from: number;
}

/** Where a conversation is. */
export interface Found extends Address {
  readonly number: number;
  readonly client: number;
  readonly key: Int32Array;
  readonly lacksStart: boolean;
  /** Its last packet, if that is known. Reading stops there. */
  readonly last?: number;
  /** How much history a side needs, if its length is known. Many conversations could not each have the most. */
  readonly historyBytes?: number;
}

/** A conversation that is being read. */
export interface Followed {
  readonly found: Found;
  readonly dialogue: Dialogue;
  /** As far as it has come. */
  conversation?: ConversationState;
  hasEnded?: boolean;
}

/** The address of the conversation that a packet begins. */
export function addressOf({ older }: ConversationState<Address>, packet: number): Address {
  return { begunBy: packet, from: older?.notes?.from ?? packet };
}

/** Follows the flow of a packet from its start, as far as it takes to know that packet's conversation. */
async function find(reader: Reader, packet: number, { deep, signal }: ConversationOptions): Promise<Found> {
  const { packets, flows } = await preselect(reader, { from: packet, to: packet, deep, signal });
  if (packets.isEmpty) {
    const { packetCount } = await totalsOf(reader, { signal });
    const message = `Cannot find packet ${packet}: the capture has ${countText(packetCount, "packet")}`;
    throw new CaptureError("NOT_FOUND", message);
  }
  let found: (Found & { id: number }) | undefined;
  const tracker = new Tracker<Address>(reader, {
    packet(conversation, segment) {
      conversation.notes ??= addressOf(conversation, segment.packet);
      const { id, number, client, key, isTcp, hasHandshake, notes: { begunBy, from } } = conversation;
      if (segment.packet !== packet && id !== found?.id) return;
      const lacksStart = isTcp && !hasHandshake;
      found = { id, number, client, lacksStart, begunBy, from: Math.min(number, from), key: found?.key ?? key.slice() };
    },
  }, { deep, flows, signal });
  for await (const next of tracker.steps()) {
    const isSettled = found && (!found.lacksStart || next > packet + SYN_PACKETS);
    if (isSettled && next > packet) break;
  }
  if (!found) {
    throw new CaptureError(
      "NOT_FOUND",
      `Cannot find a conversation: packet ${packet} has no IP header that can be read`,
    );
  }
  if (tracker.passedOver.tunnelCount > 0) {
    const message = `Packet ${packet} is in a tunnel, which is followed here; --deep follows the conversation inside`;
    reader.context.warn({ code: "NOT_EXAMINED", message });
  }
  return found;
}

/**
 * Follows some conversations in one pass, and of their sides those that their dialogues have. A conversation's notes are
 * its place in `wanted`. Without another `follower`, what they say goes to their dialogues.
 */
export async function* follow(
  reader: Reader,
  wanted: readonly Followed[],
  { follower = dialogueFiller(wanted), ...scope }: Scope & { follower?: Follower<number> },
): AsyncGenerator<void, void> {
  const flows = new FlowSet(), places = new Map(wanted.map(({ found }, place) => [found.begunBy, place]));
  for (const { found } of wanted) flows.add(found.key);
  const from = Math.min(...wanted.map(({ found }) => found.from));
  const last = Math.max(...wanted.map(({ found }) => found.last ?? Infinity));
  let followed: Followed | undefined;
  const tracker = new Tracker<number>(reader, {
    ...follower,
    // A side's stream asks for this when it is made, which is just after `packet` has been called for its first data.
    get historyBytes() {
      return followed?.found.historyBytes ?? follower.historyBytes;
    },
    startBytes: Infinity,
    packet(conversation, segment) {
      const place = conversation.notes ?? places.get(segment.packet) ?? -1;
      conversation.notes ??= place >= 0 && sameKey(segment.key, wanted[place]!.found.key, 0) ? place : -1;
      followed = wanted[conversation.notes];
      conversation.sides.forEach((side, at) => side.isIgnored = !followed?.dialogue.queues[at]);
      if (!followed) return;
      followed.conversation = conversation;
      follower.packet?.(conversation, segment);
    },
    end(conversation) {
      const ended = wanted[conversation.notes!];
      if (ended) [ended.conversation, ended.hasEnded] = [conversation, true];
    },
  }, { ...scope, flows, from, keepsObjects: true });
  for await (const next of tracker.steps()) {
    if (next > last) tracker.endAll();
    yield;
    // At the capture's end, any damage there is still to be thrown.
    if (next !== Infinity && wanted.every(({ hasEnded }) => hasEnded)) break;
  }
}

function dialogueFiller(wanted: readonly Followed[]): Follower<number> {
  const dialogueOf = ({ notes }: ConversationState<number>): Dialogue => wanted[notes!]!.dialogue;
  return {
    historyBytes: HISTORY_BYTES,
    packet: (conversation, segment) => dialogueOf(conversation).addPacket(conversation, segment),
    data(conversation, data) {
      dialogueOf(conversation).addData(conversation, data);
      return data.end;
    },
    gap: (conversation, ...gap) => dialogueOf(conversation).addGap(conversation, ...gap),
  };
}

/** Reads a connection once more, and gives its dialogue the bytes that come too late to be waited for. */
async function findLateBytes(reader: Reader, { found, dialogue }: Followed, scope: Scope): Promise<void> {
  const { queues } = dialogue, again: Followed = { found, dialogue };
  for (const queue of queues) if (queue) queue.late = new LateBytes();
  const follower: Follower = {
    packet: (_, segment) => segment.isLate && queues[segment.side]!.late!.add(segment),
    data: (_, { end }) => end,
  };
  for await (const _ of follow(reader, [again], { ...scope, follower })) if (again.hasEnded) break;
}

/** The parts of a conversation, which is read now unless it has been read to its end along with others. */
export async function* partsOf(reader: Reader, followed: Followed, scope: Scope): AsyncGenerator<StreamPart, void> {
  const { dialogue } = followed;
  let hasLookedAhead = false;
  try {
    for await (const _ of followed.hasEnded ? [undefined] : follow(reader, [followed], scope)) {
      const { conversation, hasEnded } = followed;
      if (!conversation) continue;
      const mayLack = ({ stream }: Side): boolean =>
        stream !== undefined && (hasEnded ? stream.reassembler.lateBytes > 0 : stream.reassembler.hasGivenUp);
      if (!hasLookedAhead && conversation.sides.some(mayLack)) {
        hasLookedAhead = true;
        await findLateBytes(reader, followed, scope);
      }
      yield* dialogue.take(conversation);
      for (const warning of hasEnded ? warningsOf(dialogue, conversation) : []) reader.context.warn(warning);
    }
  } finally {
    for (const queue of dialogue.queues) queue?.late?.close();
  }
}

function* warningsOf({ queues }: Dialogue, { sides, client, number }: ConversationState): Generator<Warning, void> {
  for (const side of [client, 1 - client]) {
    if (!queues[side]) continue;
    const { gapCount, missingBytes, reassembler } = queues[side], differingBytes = reassembler?.differingBytes ?? 0;
    const { packetCount, strayBytes, resetBytes } = sides[side]!;
    const where = packetCount === 0 ? "and none of its packets was captured" : `in ${countText(gapCount, "gap")}`;
    const problems = [
      gapCount > 0 && `has ${bytesText(missingBytes)} missing, ${where}`,
      differingBytes > 0 && `sent ${bytesText(differingBytes)} again with different content; the first copy is given`,
      strayBytes > 0 && `sent ${bytesText(strayBytes)} numbered before its SYN, which are left out`,
      resetBytes > 0 && `sent ${bytesText(resetBytes)} with a reset, which are left out; "capseek show" gives them`,
    ];
    for (const problem of problems.filter(Boolean)) {
      const message = `The ${side === client ? "client" : "server"} of conversation ${number} ${problem}`;
      yield { code: "INCOMPLETE_STREAM", message };
    }
  }
}

function readableOf(parts: AsyncGenerator<StreamPart, void>): ReadableStream<Uint8Array> {
  return new ReadableStream({
    async pull(controller) {
      let next = await parts.next();
      while (!next.done && next.value.data.length === 0) next = await parts.next();
      if (next.done) controller.close();
      else controller.enqueue(next.value.data);
    },
    cancel: async () => void await parts.return(),
  }, { highWaterMark: 0 });
}

/** Who talked in a conversation that has been found. */
export function headingOf(found: Found): ConversationHeading {
  const { number, lacksStart } = found, key = found.key.slice();
  if (found.client === 1) reverse(key);
  const { protocol, source: client, sourcePort, destination: server, destinationPort } = describeKey(key);
  return { number, protocol, client, clientPort: sourcePort, server, serverPort: destinationPort, lacksStart };
}

/** The conversation that a packet is in; -1 is the last packet. */
export async function conversation(
  capture: Capture<unknown>,
  packet: number,
  options: ConversationOptions = {},
): Promise<Conversation> {
  const { onWarning } = readerOf(capture).context.options;
  const { deep, signal } = checkOptions("conversation()", options, { deep: true, signal: true }, onWarning);
  if (packet >= 0 || !Number.isSafeInteger(packet)) checkInteger("a packet number", packet, 1);
  const current = await readerOf(capture).current(signal);
  const { reader, close } = await seekableIf(true, current, signal);
  try {
    const fromEnd = packet < 0 ? (await totalsOf(reader, { signal })).packetCount + 1 + packet : packet;
    if (fromEnd < 1) throw new CaptureError("NOT_FOUND", `Cannot find packet ${packet}: the capture has fewer`);
    const found = await find(reader, fromEnd, { deep, signal });
    const parts: Conversation["parts"] = async function* (own) {
      const dialogue = new Dialogue(found.client, own?.side);
      yield* partsOf(reader, { found, dialogue }, { deep, signal: own?.signal ?? signal });
    };
    return {
      ...headingOf(found),
      parts,
      readable: (side) => readableOf(parts({ side: side ?? "" as SideName })),
      close,
      [Symbol.asyncDispose]: close,
    };
  } catch (error) {
    await close();
    throw error;
  }
}
