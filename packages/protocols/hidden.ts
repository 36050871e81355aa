import { plural } from "@capseek/codec/text";
import { Key } from "@capseek/dissect";
import { hasDnsPort } from "./analyzers/dns.ts";
import { type Conversation, peekSide } from "./notes.ts";

/** What could not be seen of a conversation's names. */
export interface Hidden {
  /** How many messages lack the bytes that may have had a name. */
  readonly cutCount: number;
  /** Whether it would have had a name, but began before the first packet that was read. */
  readonly isMidstream: boolean;
  /** Whether it is QUIC whose hello cannot be decrypted. */
  readonly hasUnknownVersion: boolean;
  /** Whether bytes came again with other content, or too late to be put in order. */
  readonly hasDifferingBytes: boolean;
}

/** Whether a side has a gap where a request may have been. After a TLS hello, no other name is to be expected. */
function mayLackRequest(conversation: Conversation, side: number): boolean {
  const notes = peekSide(conversation, side);
  if (!notes?.hasGap) return false;
  return notes.kind === undefined ? hasDnsPort(conversation.key[Key.PORTS]!) : notes.kind !== "tls";
}

/** Whether bytes of a side that may have names came again with other content, or too late. */
function hasDifferingStream(conversation: Conversation, at: number): boolean {
  const { stream, isIgnored } = conversation.sides[at]!, notes = peekSide(conversation, at);
  if (!stream || notes?.isServer || (isIgnored && notes?.kind === undefined)) return false;
  return stream.reassembler.differingBytes + stream.reassembler.lateBytes > 0;
}

/** What is hidden in a conversation that has ended. It depends on nothing but that conversation's packets. */
export function hiddenIn(conversation: Conversation): Hidden {
  const { notes = {}, sides, isTcp, hasHandshake } = conversation;
  const isBlind = notes.hasBlindPacket === true && !notes.hasMessage;
  const cutCount = (notes.cutCount ?? 0) + Number(notes.datagrams?.isUnfinished === true) || +isBlind;
  const isNameless = notes.hasFraming === true && !notes.hasMessage && cutCount === 0;
  const hasUnknownVersion = isNameless && notes.hasUnknownVersion === true;
  const isMidstream = isNameless && !hasUnknownVersion && !(isTcp && hasHandshake);
  // The connection's start is there, but the packet with its hello or one of its requests is not.
  const isLost = isTcp && !isMidstream &&
    sides.some((side, at) => (isNameless && side.missingBytes > 0) || mayLackRequest(conversation, at));
  const hasDifferingBytes = notes.hasDifferingFragments === true || hasDifferingStream(conversation, 0) ||
    hasDifferingStream(conversation, 1);
  return { cutCount: cutCount || +isLost, isMidstream, hasUnknownVersion, hasDifferingBytes };
}

/** Counts the places where a name could not be seen. */
export class HiddenNames {
  cutCount = 0;
  /** Those are not counted, since with a name index that would take reading them all. */
  hasMidstream = false;
  unknownVersionCount = 0;
  differingCount = 0;
  /** Where a wanted name was seen that does not count. */
  readonly uncounted: Set<"resent" | "body"> = new Set();

  add({ cutCount, isMidstream, hasUnknownVersion, hasDifferingBytes }: Hidden): void {
    this.cutCount += cutCount;
    this.hasMidstream ||= isMidstream;
    this.unknownVersionCount += +hasUnknownVersion;
    this.differingCount += +hasDifferingBytes;
  }

  /** What to tell a user whose answer is empty. */
  hints(): string[] {
    const { cutCount: cut, hasMidstream, unknownVersionCount: unknown, differingCount, uncounted } = this;
    const names = (count: number): string => count === 1 ? "its name" : "their names";
    const messages = cut === 1 ? "hello, request or DNS message was" : "hellos, requests or DNS messages were";
    return [
      uncounted.has("resent") &&
      "The name is in bytes that were sent again with different content, and the first that were captured count",
      uncounted.has("body") && "A request for the name lies where the body of another was due, and is hidden by that",
      cut > 0 && `${cut} ${messages} cut short by the snap length or by missing packets, so a name may be hidden`,
      hasMidstream &&
      "Some connections of TLS, QUIC or HTTP began before the capture did, so their names cannot be seen: try --host",
      unknown > 0 &&
      `${plural(unknown, "connection")} of QUIC had another version than 1 or 2, so ${names(unknown)} cannot be read`,
      differingCount > 0 &&
      `In ${plural(differingCount, "conversation")}, bytes were sent again with different content or came too late ` +
        "to be put in order, so a name may be hidden",
    ].filter((hint) => hint !== false);
  }
}
