import { timeAt } from "@capseek/tables";
import { Reassembler, ReassemblyMemory } from "./tcp/reassembler.ts";
import type { ConversationState } from "./tracking/conversation.ts";
import type { Segment } from "./tracking/segment.ts";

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

/** A byte that is sent again is compared with the first if it is among so many of its side's latest. */
const HISTORY_BYTES = 8 * 2 ** 20;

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

/** One side's parts that are in order, and wait for their turn. */
class SideQueue {
  readonly reassembler: Reassembler;
  readonly parts: { readonly part: StreamPart; readonly turn: number }[] = [];
  /** How many of `parts` have been taken. */
  taken = 0;
  gapCount = 0;
  missingBytes = 0;
  #offset = 0;
  /** In order. A gap that begins with one of these takes its turn with that packet, and not with the bytes behind it. */
  readonly #cuts: Cut[] = [];
  #firstCut = 0;

  constructor(side: SideName, shared: { memory: ReassemblyMemory; queuedBytes: number }) {
    const add = (data: Uint8Array, missingBytes: number, turn: number, timestampNs: bigint | null): void => {
      const packet = missingBytes > 0 ? null : turn;
      this.parts.push({ part: { side, offset: this.#offset, packet, timestampNs, data, missingBytes }, turn });
      this.#offset += data.length + missingBytes;
      this.gapCount += +(missingBytes > 0);
      this.missingBytes += missingBytes;
      shared.queuedBytes += PART_BYTES + data.length;
    };
    const sink = {
      data: (bytes: Uint8Array, from: number, to: number, packet: number, timeNs: bigint | null) =>
        add(new Uint8Array(bytes.subarray(from, to)), 0, packet, timeNs),
      gap: (length: number, packet: number) => {
        const cut = this.#nextCut(), isCut = cut !== undefined && cut.from <= this.reassembler.position!;
        add(NO_BYTES, length, isCut ? Math.min(cut.packet, packet) : packet, null);
      },
    };
    this.reassembler = new Reassembler(sink, shared.memory, HISTORY_BYTES);
  }

  /** The packet whose turn decides when it speaks next; infinite if it has nothing to say for now. */
  get turn(): number {
    return this.parts[this.taken]?.turn ??
      Math.min(this.reassembler.waitingTag ?? Infinity, this.#nextCut()?.packet ?? Infinity);
  }

  /** Notes where a segment at `position` was cut short. One that lost all its data only widens an earlier gap. */
  addCut({ captured, length, packet }: Segment, position: number): void {
    const last = this.#nextCut() && this.#cuts.at(-1), from = position + captured;
    if (!last || (captured > 0 && from > last.from)) this.#cuts.push({ from, to: position + length, packet });
  }

  /** The first cut that the stream has not passed. */
  #nextCut(): Cut | undefined {
    const cuts = this.#cuts, position = this.reassembler.position ?? -Infinity;
    while (this.#firstCut < cuts.length && cuts[this.#firstCut]!.to <= position) this.#firstCut++;
    if (this.#firstCut * 2 > cuts.length) this.#firstCut -= cuts.splice(0, this.#firstCut).length;
    return cuts[this.#firstCut];
  }
}

/** The sides of one conversation, each in order, and taking turns as their packets did. */
export class Dialogue {
  /** By a segment's `side`; `undefined` for one that is not wanted. */
  readonly queues: readonly (SideQueue | undefined)[];
  readonly #shared = { memory: new ReassemblyMemory(), queuedBytes: 0 };

  /** `client` is the side that is the client's. */
  constructor(client: number, only: SideName | undefined) {
    this.queues = [0, 1].map((side) => {
      const name = side === client ? "client" : "server";
      return (only ?? name) === name ? new SideQueue(name, this.#shared) : undefined;
    });
  }

  add({ sides, isTcp }: ConversationState, segment: Segment, position: number): void {
    const queue = this.queues[segment.side], { statedStart } = sides[segment.side]!;
    if (!queue) return;
    const { reassembler } = queue;
    reassembler.differingBytes += segment.differingBytes;
    if (statedStart !== undefined) reassembler.begin(statedStart);
    if (Number.isNaN(position)) return;
    reassembler.add(position, segment.bytes, segment.at, segment.end, segment.packet, timeAt(segment.time, 0));
    if (!isTcp) reassembler.finish(0, position + segment.length, segment.packet);
    else if (segment.captured < segment.length) queue.addCut(segment, position);
  }

  end({ sides }: ConversationState): void {
    this.queues.forEach((queue, side) => queue?.reassembler.finish(sides[side]!.start, sides[side]!.end));
  }

  /** Takes the parts whose turn has come. */
  take(): StreamPart[] {
    const taken: StreamPart[] = [], shared = this.#shared;
    const queues = this.queues.filter((queue) => queue !== undefined);
    const hasPart = (queue: SideQueue): boolean => queue.taken < queue.parts.length;
    for (;;) {
      const [first, second = first!] = queues;
      const isSecondDue = second.turn < first!.turn || (second.turn === first!.turn && !hasPart(first!));
      let next = isSecondDue ? second : first!;
      if (!hasPart(next) && shared.queuedBytes > TURN_BYTES) next = isSecondDue ? first! : second;
      if (!hasPart(next)) break;
      const { part } = next.parts[next.taken++]!;
      shared.queuedBytes -= PART_BYTES + part.data.length;
      taken.push(part);
    }
    for (const queue of queues) queue.taken -= queue.parts.splice(0, queue.taken).length;
    return taken;
  }
}
