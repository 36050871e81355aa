import type { Pause } from "@capseek/tables";
import type { ConversationState } from "./tracking/conversation.ts";
import type { Packer, Unpacker } from "./tracking/packing.ts";
import type { Origin, Segment } from "./tracking/segment.ts";

/** A window onto the next bytes of one side, in order and each once. It is valid only during a call. */
export interface StreamData {
  readonly side: number;
  readonly bytes: Uint8Array;
  readonly at: number;
  readonly end: number;
  /** The position in the stream of the byte at `at`. */
  readonly position: number;
  /** The packet that brought the byte at `at`. */
  readonly first: Origin;
  /** Where the newest packet's bytes begin. Those before were left over from earlier calls. */
  readonly newAt: number;
  /** The packet that brought those. */
  readonly newest: Origin;
  /** Of the packets that brought any of the bytes, the last in the capture. */
  readonly latest: Origin;
  /** Whether the bytes are left-overs that get no more, since a gap or the end comes next. */
  readonly isLast: boolean;
}

/**
 * Hears what happens in conversations. The life of one is:
 *
 * 1. `packet` is called for each of its packets, in the capture's order.
 * 2. `data` and `gap` give each side's stream. Bytes that come before their turn wait for it, so these calls may lag
 *    behind the packets, and the two sides may lag differently. Where bytes overlap, the first captured count.
 * 3. `end` is called once no packet can join it, which for most is at the end of the capture. Flows end in no order,
 *    and the connections of one flow in that of their last packets.
 *
 * Between calls, a conversation may be packed away and its object used for another. So a follower holds on to none,
 * and keeps what it knows of one in its `notes`, which must be plain data that JSON can hold.
 */
export interface Follower<Notes = unknown> {
  /** A byte that is sent again is compared with the first if it is among so many of its side's latest. */
  readonly historyBytes?: number;
  /** Without a handshake, so much waits for earlier bytes before a stream is taken to have begun. */
  readonly startBytes?: number;
  packet?(conversation: ConversationState<Notes>, segment: Segment): void;
  /**
   * Returns the place in `bytes` up to which it is done. The bytes from there to `end` are given again, with more
   * behind them. A place beyond `end` passes over so many bytes, captured or not, and infinity over all the rest.
   */
  data?(conversation: ConversationState<Notes>, data: StreamData): number;
  /** So many bytes of a side are missing here. `packet` is that of the bytes behind them, or infinite at the end. */
  gap?(conversation: ConversationState<Notes>, side: number, length: number, packet: number): void;
  /** Called just before the bytes that still wait or are left over are given for the last time, and `end` follows. */
  beforeEnd?(conversation: ConversationState<Notes>): void;
  end?(conversation: ConversationState<Notes>): void;
  /** Does the work that the other calls had to put off, since they cannot wait. It follows each run, and the last `end`. */
  flush?(pause: Pause): Promise<void>;
  /** Where a later pass is to go on with a conversation: packs what is kept about it outside its notes. */
  save?(conversation: ConversationState<Notes>, packer: Packer): void;
  /** Unpacks that in the later pass, before the conversation's next packet. */
  restore?(conversation: ConversationState<Notes>, record: Unpacker): void;
  /** Called last, however the pass ends. */
  close?(): void;
}
