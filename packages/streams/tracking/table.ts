import { Key, sameKey } from "@capseek/dissect";
import { hashOf } from "@capseek/flows/internal";
import type { Pause } from "@capseek/tables";
import { Flag } from "../tcp/side.ts";
import { ConversationState } from "./conversation.ts";
import { Overflow } from "./overflow.ts";
import { type Segment, TCP, transportOf } from "./segment.ts";

/** Is told of each conversation's segments in their order, and then of its end. Conversations come in no order. */
export interface Follower<Own = unknown> {
  /** How many bytes at each end of a payload `add` needs. */
  readonly edge: number;
  /** Sees every segment first. True means that it has dealt with this one, whose flow is then not followed. */
  takesAlone?(segment: Segment): boolean;
  /** Sees every other segment in the capture's order, with all its bytes. It may set its `mark`. */
  inspect?(segment: Segment): void;
  /** In place of `edge`, for each segment of a flow that memory has no room for. `hash` is that of the flow. */
  edgeOf?(segment: Segment, hash: number): number;
  /** `position` is that of the payload in its side's stream; NaN if it has none that belongs there. */
  add(conversation: ConversationState<Own>, segment: Segment, position: number): void;
  /**
   * Asked after each `add`. If true, the connection's bare ACKs and its server's data are passed over, up to the next
   * segment that has a mark, a SYN, FIN or RST, or the client's data. Its counts and the server's gaps are then wrong.
   */
  isQuiet?(conversation: ConversationState<Own>): boolean;
  /** `key` is oriented, and valid only during the call. */
  end(conversation: ConversationState<Own>, key: Int32Array): void;
}

/** How many flows are followed in memory at once. */
export const USUAL_FLOWS = 2 ** 15;

/** A follower holds bytes for a flow that has a gap or no handshake, so that takes the room of so many more. */
const GAP_WEIGHT = 3;

const OPENS_OR_CLOSES = Flag.SYN | Flag.FIN | Flag.RST;

/** Far more flows than ever share a hash of 32 bits. */
const SAME_HASH_FLOWS = 256;

/** The flows that have waited on disk leave garbage, which is to be collected after so many of them. */
const FLOWS_A_COLLECTION = 2 ** 15;

/** How many ranges all conversations may remember together, and after how many segments they are counted. */
const MOST_RANGES = 2 ** 18;

/**
 * V8 lets garbage grow to several times what was alive at its last full collection, which may have been a full table.
 * A large buffer makes it look again. Its pages are never touched.
 */
function inviteCollection(): void {
  try {
    void new ArrayBuffer(2 ** 28);
  } catch {
    // Where address space is limited, the collection comes in its own time.
  }
}

function isPassedOver({ side, length, flags, mark }: Segment, quietSide: number): boolean {
  return quietSide !== 0 && (length === 0 || side + 1 === quietSide) && (flags & OPENS_OR_CLOSES | mark) === 0;
}

/** Each flow's latest conversation, in bounded memory. The flows that come once it is full are followed at the end. */
export class ConversationTable<Own> {
  readonly #follower: Follower<Own>;
  readonly #capacity: number;
  /** An open-addressing table of places, from 1. */
  readonly #slots: Int32Array;
  /** By place: the flow's key, its slot and its conversation. */
  readonly #keys: Int32Array;
  readonly #slotOf: Int32Array;
  readonly #current: ConversationState<Own>[] = [];
  /** Differs between tables, so that no capture can be made to fill one chain. */
  readonly #seed = Math.random() * 2 ** 32 | 0;
  readonly #key = new Int32Array(Key.WORDS);
  #overflow: Overflow | undefined;
  /** By place, whether the flow has had a gap, and what those flows take of the capacity besides their places. */
  readonly #hasGap: Uint8Array;
  /** By place, 1 more than the server's side while the connection is quiet, and otherwise 0. */
  readonly #quietSide: Uint8Array;
  readonly #gapWeight: number;
  #extraWeight = 0;
  #nextId = 0;
  #untilCount = MOST_RANGES;

  constructor(follower: Follower<Own>, capacity?: number, maxFlows = USUAL_FLOWS) {
    this.#gapWeight = capacity === undefined ? GAP_WEIGHT : 0;
    this.#follower = follower;
    // A follower may keep an edge for each side.
    const fitting = Number.isFinite(follower.edge) ? Math.max(256, 2 ** 24 / follower.edge | 0) : Infinity;
    this.#capacity = Math.min(capacity ?? maxFlows, follower.edge > 0 ? fitting : Infinity);
    const room = this.#capacity + SAME_HASH_FLOWS;
    this.#slots = new Int32Array(2 ** (33 - Math.clz32(room)));
    this.#keys = new Int32Array(room * Key.WORDS);
    this.#slotOf = new Int32Array(room);
    this.#hasGap = new Uint8Array(room);
    this.#quietSide = new Uint8Array(room);
  }

  /** How many flows are in memory. */
  get count(): number {
    return this.#current.length;
  }

  add(segment: Segment): void {
    if (this.#follower.takesAlone?.(segment)) return;
    this.#follower.inspect?.(segment);
    const hash = hashOf(segment.key, 0, this.#seed);
    if (!this.#place(segment, hash, this.#capacity - this.#extraWeight)) {
      (this.#overflow ??= new Overflow()).add(
        segment,
        hash,
        this.#follower.edgeOf?.(segment, hash) ?? this.#follower.edge,
      );
    }
  }

  /** Ends every conversation, and then follows those that there was no room for. */
  async finish(pause: Pause): Promise<void> {
    this.endAll();
    let [last, flowCount] = [0, 0];
    await this.#overflow?.replay((segment, hash) => {
      if (hash !== last) this.endAll();
      if (hash !== last && flowCount++ % FLOWS_A_COLLECTION === 0) inviteCollection();
      if (!this.#place(segment, last = hash, this.#slotOf.length)) throw new Error("Too many flows have one hash");
    }, pause);
    this.endAll();
  }

  close(): void {
    this.#overflow?.close();
  }

  /** Gives a segment to its conversation. Returns false if its flow is new, and `room` flows are there. */
  #place(segment: Segment, hash: number, room: number): boolean {
    const slots = this.#slots, current = this.#current, mask = slots.length - 1, { key } = segment;
    let slot = hash & mask, place;
    while ((place = slots[slot]! - 1) >= 0 && !sameKey(key, this.#keys, place * Key.WORDS)) slot = slot + 1 & mask;
    if (place >= 0 && isPassedOver(segment, this.#quietSide[place]!)) return true;
    let conversation = place < 0 ? undefined : current[place];
    if (place < 0) {
      if (current.length >= room) return false;
      slots[slot] = (place = current.length) + 1;
      this.#keys.set(key, place * Key.WORDS);
      this.#slotOf[place] = slot;
      this.#hasGap[place] = 0;
    }
    if (!conversation || conversation.isEndedBy(segment)) {
      if (conversation) this.#follower.end(conversation, key);
      conversation = current[place] = new ConversationState<Own>(
        this.#nextId++,
        transportOf(key) === TCP,
        segment,
        conversation,
      );
    }
    const position = conversation.add(segment), side = conversation.sides[segment.side]!;
    if (!Number.isNaN(position) && this.#hasGap[place] === 0 && !side.isWholeUpTo(position + segment.length)) {
      this.#hasGap[place] = 1;
      this.#extraWeight += this.#gapWeight;
    }
    this.#follower.add(conversation, segment, position);
    const isQuiet = this.#follower.isQuiet?.(conversation) === true;
    this.#quietSide[place] = isQuiet ? 2 - conversation.client : 0;
    // What is passed over is no gap that the follower holds bytes for.
    if (isQuiet) this.#hasGap[place] = 1;
    if (--this.#untilCount === 0) this.#limitRanges();
    return true;
  }

  /** Every packet that was cut short, or that follows a gap, leaves a range. */
  #limitRanges(): void {
    this.#untilCount = MOST_RANGES;
    const sides = this.#current.flatMap(({ sides }) => sides.filter((side) => side.rangeCount > 0));
    if (sides.reduce((sum, side) => sum + side.rangeCount, 0) <= MOST_RANGES) return;
    for (const side of sides) side.limitRanges(Math.ceil(MOST_RANGES / sides.length));
  }

  /** Ends the conversations that are in memory. */
  endAll(): void {
    const key = this.#key, current = this.#current;
    for (let place = 0; place < current.length; place++) {
      for (let word = 0; word < Key.WORDS; word++) key[word] = this.#keys[place * Key.WORDS + word]!;
      this.#slots[this.#slotOf[place]!] = 0;
      this.#follower.end(current[place]!, key);
    }
    current.length = this.#extraWeight = 0;
  }
}
