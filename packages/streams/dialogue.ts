import { invalid } from "@capseek/codec";
import { joinTime } from "@capseek/tables";
import type { StreamData } from "./follower.ts";
import type { LateBytes } from "./late_bytes.ts";
import type { Reassembler } from "./tcp/reassembler.ts";
import type { ConversationState } from "./tracking/conversation.ts";
import type { Origin, Segment } from "./tracking/segment.ts";

/** Who speaks. */
export type SideName = "client" | "server";

/** The next thing that one side of a conversation has said, or a gap in that. */
export interface StreamPart {
  /** Who said it. */
  readonly side: SideName;
  /** How many of that side's bytes come before it, the missing ones included. */
  readonly offset: number;
  /** The packet that brought it; `null` for a gap. */
  readonly packet: number | null;
  /** That packet's time in nanoseconds since 1970, if it has one. */
  readonly timestampNs: bigint | null;
  /** Empty for a gap. */
  readonly data: Uint8Array;
  /** The size of a gap, and otherwise 0. */
  readonly missingBytes: number;
}

/** So much of one side waits for the other's missing bytes, to be given in its turn. */
const TURN_BYTES = 16 * 2 ** 20;

/** About what a part takes besides its bytes. */
const PART_BYTES = 1024;

const NO_BYTES = new Uint8Array(0);

/** The positions of the bytes that were cut off a packet. */
interface Cut {
  readonly from: number;
  readonly to: number;
  readonly packet: number;
}

/** Bytes or a gap at some position of a stream, and the packet whose turn it takes. */
interface Queued {
  readonly position: number;
  readonly data: Uint8Array;
  readonly missingBytes: number;
  readonly turn: number;
  readonly timestampNs: bigint | null;
}

function queuedData(position: number, bytes: Uint8Array, { packet, timeHigh, timeLow }: Origin): Queued {
  return {
    position,
    data: new Uint8Array(bytes),
    missingBytes: 0,
    turn: packet,
    timestampNs: joinTime(timeHigh, timeLow),
  };
}

function queuedGap(position: number, missingBytes: number, turn: number): Queued {
  return { position, data: NO_BYTES, missingBytes, turn, timestampNs: null };
}

/** One side's parts that are in order, and wait for their turn. */
class SideQueue {
  readonly waiting: Queued[] = [];
  /** How many of `waiting` have been taken. */
  taken = 0;
  /** That of the side's stream, once it has one. */
  reassembler: Reassembler | undefined;
  /** What fills its gaps, once that has been looked for. */
  late: LateBytes | undefined;
  /** Of the parts that have been given. */
  gapCount = 0;
  missingBytes = 0;
  #offset = 0;
  readonly #side: SideName;
  /** In order. A gap that begins with one of these takes its turn with that packet, and not with the bytes behind it. */
  readonly #cuts: Cut[] = [];
  #firstCut = 0;

  constructor(side: SideName) {
    this.#side = side;
  }

  /** The packet whose turn decides when it speaks next; infinite if it has nothing to say for now. */
  get turn(): number {
    return this.waiting[this.taken]?.turn ??
      Math.min(this.reassembler?.waitingPacket ?? Infinity, this.#nextCut()?.packet ?? Infinity);
  }

  addGap(length: number, packet: number): void {
    const position = this.reassembler!.position!, cut = this.#nextCut();
    this.waiting.push(queuedGap(position, length, cut && cut.from <= position ? Math.min(cut.packet, packet) : packet));
  }

  /** The parts for what has had its turn: itself, and any late bytes that belong in it or before it. */
  *partsOf(queued: Queued): Generator<StreamPart, void> {
    const { late } = this, { position, missingBytes } = queued;
    const start = this.#offset === 0 ? Math.min(position, late?.start ?? Infinity) : position;
    if (late && start < position + missingBytes) {
      const found: Queued[] = [];
      const sink = {
        data: (bytes: Uint8Array, from: number, to: number, origin: Origin) => {
          found.push(queuedData(0, bytes.subarray(from, to), origin));
        },
        gap: (length: number) => found.push(queuedGap(0, length, 0)),
      };
      for (const _ of late.fill(start, position + missingBytes, sink)) {
        for (const it of found.splice(0)) yield this.#partOf(it);
      }
      for (const it of found) yield this.#partOf(it);
      if (missingBytes > 0) return;
    }
    yield this.#partOf(queued);
  }

  /** Notes where a segment was cut short. One that lost all its data only widens an earlier gap. */
  addCut({ position, captured, length, packet }: Segment): void {
    const last = this.#nextCut() && this.#cuts.at(-1), from = position + captured;
    if (!last || (captured > 0 && from > last.from)) this.#cuts.push({ from, to: position + length, packet });
  }

  #partOf({ data, missingBytes, turn, timestampNs }: Queued): StreamPart {
    const offset = this.#offset;
    this.#offset += data.length + missingBytes;
    this.gapCount += +(missingBytes > 0);
    this.missingBytes += missingBytes;
    return { side: this.#side, offset, packet: missingBytes > 0 ? null : turn, timestampNs, data, missingBytes };
  }

  /** The first cut that the stream has not passed. */
  #nextCut(): Cut | undefined {
    const cuts = this.#cuts, position = this.reassembler?.position ?? -Infinity;
    while (this.#firstCut < cuts.length && cuts[this.#firstCut]!.to <= position) this.#firstCut++;
    if (this.#firstCut * 2 > cuts.length) this.#firstCut -= cuts.splice(0, this.#firstCut).length;
    return cuts[this.#firstCut];
  }
}

/** The sides of one conversation, each in order, and taking turns as their packets did. */
export class Dialogue {
  /** By a segment's `side`; `undefined` for one that is not wanted. */
  readonly queues: readonly (SideQueue | undefined)[];
  #queuedBytes = 0;

  /** `client` is the side that is the client's. */
  constructor(client: number, only: SideName | undefined) {
    if (only !== undefined && only !== "client" && only !== "server") {
      throw invalid(`Cannot read the side "${only}": expected "client" or "server"`);
    }
    this.queues = [0, 1].map((side) => {
      const name = side === client ? "client" : "server";
      return (only ?? name) === name ? new SideQueue(name) : undefined;
    });
  }

  addPacket({ isTcp }: ConversationState, segment: Segment): void {
    const isCut = isTcp && segment.captured < segment.length && !Number.isNaN(segment.position);
    if (isCut) this.queues[segment.side]?.addCut(segment);
  }

  addData(conversation: ConversationState, { side, bytes, at, end, position, first }: StreamData): void {
    this.#queueOf(conversation, side).waiting.push(queuedData(position, bytes.subarray(at, end), first));
    this.#queuedBytes += PART_BYTES + end - at;
  }

  addGap(conversation: ConversationState, side: number, length: number, packet: number): void {
    this.#queueOf(conversation, side).addGap(length, packet);
    this.#queuedBytes += PART_BYTES;
  }

  /** Takes the parts whose turn has come, now that the conversation has come so far. */
  *take(conversation: ConversationState): Generator<StreamPart, void> {
    const queues = [0, 1].flatMap((side) => this.queues[side] ? this.#queueOf(conversation, side) : []);
    const hasPart = (queue: SideQueue): boolean => queue.taken < queue.waiting.length;
    for (;;) {
      const [first, second = first!] = queues;
      const isSecondDue = second.turn < first!.turn || (second.turn === first!.turn && !hasPart(first!));
      let next = isSecondDue ? second : first!;
      if (!hasPart(next) && this.#queuedBytes > TURN_BYTES) next = isSecondDue ? first! : second;
      if (!hasPart(next)) break;
      const queued = next.waiting[next.taken++]!;
      this.#queuedBytes -= PART_BYTES + queued.data.length;
      yield* next.partsOf(queued);
    }
    for (const queue of queues) queue.taken -= queue.waiting.splice(0, queue.taken).length;
  }

  #queueOf({ sides }: ConversationState, side: number): SideQueue {
    const queue = this.queues[side]!;
    queue.reassembler = sides[side]!.stream?.reassembler;
    return queue;
  }
}
