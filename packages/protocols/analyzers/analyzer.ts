import type { Message } from "./message.ts";

/** The circumstances in which bytes are read. The object is used again for the next call. */
export interface Context {
  /** As a flow's key has them. */
  ports: number;
  /** Whether the names in DNS's records are wanted even if the message has a question. */
  readsAnswers: boolean;
  /** Whether a message's `requests`, `reply` and `bodyHead` are wanted. It is then unfinished until those are whole. */
  readsDetails: boolean;
}

export interface StreamContext extends Context {
  /** What the message before has announced for this place, or "start" at the first byte after a handshake. */
  due: string | undefined;
}

/** What an analyzer keeps between the datagrams of one flow. It must be plain data that JSON can hold. */
export interface DatagramNotes {
  /** Whether a message that may have a name still lacks bytes. */
  isUnfinished: boolean;
}

export interface DatagramContext extends Context {
  /** Which of the flow's two ends sent it. */
  side: number;
  /** Where it would end if it had been captured whole. */
  statedEnd: number;
  /** Whether it is its flow's first. */
  isFirst: boolean;
  /** An analyzer may set or change these, and gets them back with the flow's next datagram. */
  notes: DatagramNotes | undefined;
}

/**
 * All that is known of one protocol. Each function gets `bytes` from `at` up to `end`, which are at least one, and must
 * say quickly if they are not its own. It keeps nothing itself, and knows nothing of packets or their order.
 */
export interface Analyzer {
  /** What a connection that speaks it is listed as. */
  readonly service?: string;
  /** The bytes with which its messages in a stream may start, as characters. Without this, any. */
  readonly firstBytes?: string;
  /** Whether a side that opens with these bytes speaks it. An analyzer that reads streams tells by its messages. */
  probe?(bytes: Uint8Array, at: number, end: number): boolean;
  /** The message that starts at `at`. If it is unfinished, the call is repeated with more bytes. */
  readStream?(bytes: Uint8Array, at: number, end: number, context: StreamContext): Message | undefined;
  /** The message of a UDP payload. */
  readDatagram?(bytes: Uint8Array, at: number, end: number, context: DatagramContext): Message | undefined;
}
