import type { Follower, StreamData } from "../follower.ts";
import type { ConversationState } from "../tracking/conversation.ts";
import type { Transfer } from "../tracking/packing.ts";
import { copyOrigin, newOrigin, type Origin, transferOrigin } from "../tracking/segment.ts";
import { Reassembler, type StreamSink } from "./reassembler.ts";
import { copyBytes, ReassemblyMemory } from "./reassembly_memory.ts";

/** Left-overs are offered with each packet, up to so many packets or so many bytes, and then whenever they have doubled. */
const [EAGER_CALLS, EAGER_BYTES] = [64, 1024];

/** Most left-overs and the packet behind them fit a buffer of this size. Making one is slow, so some are used again. */
const [USUAL_BYTES, MOST_SPARES] = [3072, 256];

const NO_BYTES = new Uint8Array(0);

/** What the streams of one pass share. */
export class StreamContext<Notes> {
  readonly follower: Follower<Notes>;
  readonly memory: ReassemblyMemory = new ReassemblyMemory();
  /** How much the buffers of left-over bytes take. */
  leftOverBytes = 0;
  readonly spares: Uint8Array[] = [];
  readonly #spareStreams: SideStream<Notes>[] = [];
  readonly window: { -readonly [Key in keyof StreamData]: StreamData[Key] } = {
    side: 0,
    bytes: NO_BYTES,
    at: 0,
    end: 0,
    position: 0,
    first: newOrigin(),
    newAt: 0,
    newest: newOrigin(),
    latest: newOrigin(),
    isLast: false,
  };

  constructor(follower: Follower<Notes>) {
    this.follower = follower;
  }

  streamOf(conversation: ConversationState<Notes>, side: number): SideStream<Notes> {
    const own = conversation.sides[side]!;
    own.stream ??= this.#spareStreams.pop()?.reuse(conversation, side) ?? new SideStream(conversation, side, this);
    return own.stream as SideStream<Notes>;
  }

  /** Takes a conversation's streams from it, to use them again. */
  recycleStreams({ sides }: ConversationState<Notes>): void {
    for (let at = 0; at < 2; at++) {
      const side = sides[at]!, stream = side.stream as SideStream<Notes> | undefined;
      if (!stream) continue;
      stream.release();
      stream.reassembler.reset();
      this.#spareStreams.push(stream);
      side.stream = undefined;
    }
  }
}

/** The bytes that a follower is not done with. */
interface LeftOver {
  bytes: Uint8Array;
  length: number;
  readonly origin: Origin;
  readonly latest: Origin;
  /** How often they have been offered, and how many they were the last time. */
  callCount: number;
  offeredLength: number;
}

/** Gives one side's stream to a follower, and keeps the bytes that it leaves over for its next call. */
export class SideStream<Notes = unknown> implements StreamSink {
  readonly reassembler: Reassembler;
  #conversation: ConversationState<Notes>;
  #side: number;
  readonly #context: StreamContext<Notes>;
  #left: LeftOver | undefined = undefined;

  constructor(conversation: ConversationState<Notes>, side: number, context: StreamContext<Notes>) {
    this.#conversation = conversation;
    this.#side = side;
    this.#context = context;
    this.reassembler = new Reassembler(this, context.memory, context.follower);
  }

  /** Makes it the new stream of another side. */
  reuse(conversation: ConversationState<Notes>, side: number): this {
    this.#conversation = conversation;
    this.#side = side;
    return this;
  }

  /** Whether the follower has left bytes over. */
  get hasLeftOver(): boolean {
    return this.#left !== undefined;
  }

  data(bytes: Uint8Array, from: number, to: number, origin: Origin): number {
    if (this.#conversation.sides[this.#side]!.isIgnored) return Infinity;
    const left = this.#left;
    if (!left) {
      const done = this.#offer(bytes, from, to, origin, from, origin, false);
      if (done < to) this.#append(this.#keep(origin), bytes, done, to);
      return done > to ? done - to : 0;
    }
    const newAt = left.length;
    this.#append(left, bytes, from, to);
    if (origin.packet > left.latest.packet) copyOrigin(origin, left.latest);
    if (left.callCount++ > EAGER_CALLS && left.length > EAGER_BYTES && left.length < 2 * left.offeredLength) return 0;
    const end = left.offeredLength = left.length,
      done = this.#offer(left.bytes, 0, end, left.origin, newAt, origin, false);
    if (done >= end) this.release();
    else if (done > 0) {
      left.bytes.copyWithin(0, done, end);
      left.length -= done;
      left.callCount = 0;
      if (done >= newAt) copyOrigin(copyOrigin(origin, left.origin), left.latest);
    }
    return done > end ? done - end : 0;
  }

  gap(length: number, packet: number): void {
    this.offerLeftOver();
    if (this.#conversation.sides[this.#side]!.isIgnored) return;
    this.#context.follower.gap?.(this.#conversation, this.#side, length, packet);
  }

  /** Gives the left-over bytes for the last time. */
  offerLeftOver(): void {
    const left = this.#left;
    if (left && !this.#conversation.sides[this.#side]!.isIgnored) {
      this.#offer(left.bytes, 0, left.length, left.origin, left.length, left.origin, true);
    }
    this.release();
  }

  /** Frees the buffer of left-over bytes. */
  release(): void {
    if (this.#left) this.#replaceBuffer(this.#left, NO_BYTES);
    this.#left = undefined;
  }

  /** Packs it, or unpacks it. */
  transfer(transfer: Transfer): void {
    this.reassembler.transfer(transfer);
    if (!transfer.flag(this.#left !== undefined)) return;
    const left = this.#left ?? this.#keep(this.#context.window.first), { origin } = left;
    const bytes = transfer.bytes(left.bytes.subarray(0, left.length));
    if (left.length === 0) this.#append(left, bytes, 0, bytes.length);
    transferOrigin(origin, transfer);
    transferOrigin(left.latest, transfer);
    left.callCount = transfer.number(left.callCount);
    left.offeredLength = transfer.number(left.offeredLength);
  }

  #offer(
    bytes: Uint8Array,
    at: number,
    end: number,
    first: Origin,
    newAt: number,
    newest: Origin,
    isLast: boolean,
  ): number {
    const { window, follower } = this.#context;
    window.side = this.#side;
    window.bytes = bytes;
    window.at = at;
    window.end = end;
    window.position = this.reassembler.position! - (end - at);
    window.first = first;
    window.newAt = newAt;
    window.newest = newest;
    window.latest = this.#left?.latest ?? newest;
    window.isLast = isLast;
    const done = follower.data!(this.#conversation, window);
    if (done === Infinity) this.#conversation.sides[this.#side]!.isIgnored = true;
    return done;
  }

  #keep(origin: Origin): LeftOver {
    return this.#left = {
      bytes: NO_BYTES,
      length: 0,
      origin: copyOrigin(origin, newOrigin()),
      latest: copyOrigin(origin, newOrigin()),
      callCount: 0,
      offeredLength: 0,
    };
  }

  #append(left: LeftOver, bytes: Uint8Array, from: number, to: number): void {
    const length = left.length + to - from;
    if (length > left.bytes.length) {
      const larger = length > USUAL_BYTES
        ? new Uint8Array(length + left.length)
        : this.#context.spares.pop() ?? new Uint8Array(USUAL_BYTES);
      if (left.length > 0) larger.set(left.bytes.subarray(0, left.length));
      this.#replaceBuffer(left, larger);
    }
    copyBytes(bytes, from, left.bytes, left.length, to - from);
    left.length = length;
  }

  #replaceBuffer(left: LeftOver, bytes: Uint8Array): void {
    const context = this.#context;
    context.leftOverBytes += bytes.length - left.bytes.length;
    if (left.bytes.length === USUAL_BYTES && context.spares.length < MOST_SPARES) context.spares.push(left.bytes);
    left.bytes = bytes;
  }
}
