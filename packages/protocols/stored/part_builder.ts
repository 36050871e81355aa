import { PassedOver } from "@capseek/flows/internal";
import type { Reader } from "@capseek/reader";
import type { Parts, Step } from "@capseek/reader/parts";
import { type Segment, Tracker } from "@capseek/streams/internal";
import { type Pause, TIME_BASE } from "@capseek/tables";
import type { ContentOptions } from "../files/content.ts";
import type { Conversation, Notes } from "../notes.ts";
import { fillSilence, LEAST_SILENCE_NS, SILENCE_ROW } from "../rows/conversation_row.ts";
import { RowFollower } from "../rows/follower.ts";
import { Row } from "../rows/row.ts";
import { FlowStates, type SavedHashes } from "./flow_states.ts";
import type { PartNotes } from "./part_notes.ts";
import type { SegmentWriter } from "./segment_writer.ts";

/** A part's segments wait in memory until it ends, and so do the states of its flows. */
const [MOST_HELD_BYTES, MOST_FLOWS] = [2 ** 24, 2 ** 15];

/** What the parts of one pass share. */
export interface Pass {
  readonly reader: Reader;
  readonly parts: Parts<PartNotes>;
  /** By the number of their kind. */
  readonly writers: readonly SegmentWriter[];
  readonly resumableHash: ContentOptions["resumableHash"];
  /** It is there if the pass has begun at the first packet. */
  readonly saved: SavedHashes | undefined;
  readonly pause: Pause;
}

/** Follows the packets behind the stored parts, and makes one more part of them. */
export class PartBuilder {
  readonly #pass: Pass;
  readonly #seed: number;
  readonly #follower: RowFollower;
  readonly #tracker: Tracker<Notes<string>>;
  readonly #states: FlowStates;
  readonly #silence = new Row(SILENCE_ROW);
  readonly #superseded = new Map<number, number[]>();
  /** By twice the first packet of a file, plus 1 for the packets that may hide TCP. */
  readonly #passedOver = new Map<number, PassedOver>();
  /** The stored number of the first packet of the file that is being followed. */
  #fileStart: number;

  constructor(pass: Pass) {
    const { reader, parts, writers, resumableHash } = this.#pass = pass, last = parts.live.at(-1);
    const add = (row: Row): void => writers[row.kind.number]!.add(row);
    const follower = this.#follower = new RowFollower({
      conversation: add,
      message: add,
      request: add,
      file: add,
      content: { hashes: ["sha256"], readsType: true, resumableHash },
      readsDns: "answers",
    });
    this.#seed = last?.seed ?? Math.random() * 2 ** 32 | 0;
    this.#states = new FlowStates(parts, this.#seed, pass.saved);
    this.#fileStart = (last?.spans.at(-1)?.packetsBefore ?? 0) + 1;
    this.#tracker = new Tracker<Notes<string>>(reader, {
      ...follower.bound(),
      packet: (conversation, segment) => {
        if (this.#endsSilence(segment)) add(fillSilence(this.#silence, conversation, segment));
        follower.packet(conversation, segment);
      },
      save: (conversation, packer) => follower.save(conversation, packer),
      restore: (conversation, record) => {
        follower.restore(conversation, record);
        this.#supersede(conversation);
      },
    }, { saved: this.#states, counterFor: (mayHideTcp) => this.#counterFor(mayHideTcp) });
    follower.bodies!.deletedPackets = parts.shift;
    if (last) this.#tracker.resume(parts.store.checkpointOf(last)!);
  }

  /** Whether it should end for lack of room. */
  get isFull(): boolean {
    const { reader, writers } = this.#pass, { maxFlows = Infinity } = reader.context.limits;
    return this.#tracker.flowCount >= Math.min(MOST_FLOWS, 4 * maxFlows) ||
      writers.reduce((sum, { heldBytes }) => sum + heldBytes, 0) > MOST_HELD_BYTES;
  }

  /** Whether an encoded body that is too large to be saved has had bytes since this was last asked. */
  takeLargeBody(): boolean {
    return this.#follower.bodies!.takeLargeBody();
  }

  async add({ run, file, firstPacket, lastPacket }: Step): Promise<void> {
    const { shift } = this.#pass.parts;
    this.#fileStart = file.packetsBefore + shift + 1;
    this.#tracker.add(run, { from: firstPacket, to: lastPacket, shift });
    await this.#flush();
  }

  /** Stores the part, with the state from which the next goes on. */
  async finish(): Promise<void> {
    for (const writer of this.#pass.writers) writer.beginProvisional();
    const checkpoint = await this.#tracker.suspend(() => this.#flush());
    await this.#store(checkpoint, this.#tracker.hasFragments);
  }

  /** Stores a part without packets, for the fragments that wait. It is dropped if more packets come. */
  async finishFragments(): Promise<void> {
    this.#tracker.endAll();
    await this.#store(undefined, false);
  }

  close(): void {
    this.#tracker.close();
  }

  #endsSilence({ packet, timeHigh, timeLow, previousPacket, previousHigh, previousLow }: Segment): boolean {
    if (previousPacket === 0 || packet < previousPacket) return false;
    const ns = (timeHigh - previousHigh) * TIME_BASE + timeLow - previousLow;
    return (ns >= LEAST_SILENCE_NS && ns < Infinity) || (previousPacket < this.#fileStart && packet >= this.#fileStart);
  }

  /** Notes that a conversation goes on, so that what was said of it provisionally no longer counts. */
  #supersede({ id }: Conversation): void {
    const part = this.#states.sourcePart;
    if (!this.#superseded.get(part)?.push(id)) this.#superseded.set(part, [id]);
  }

  #counterFor(mayHideTcp: boolean): PassedOver {
    const place = 2 * this.#fileStart + +mayHideTcp;
    return this.#passedOver.get(place) ?? this.#passedOver.set(place, new PassedOver(true)).get(place)!;
  }

  async #flush(): Promise<void> {
    await this.#follower.flush(this.#pass.pause);
    await this.#pass.pause();
  }

  async #store(checkpoint: Uint8Array | undefined, isUnfinished: boolean): Promise<void> {
    await this.#flush();
    const passedOver = [...this.#passedOver].map(([place, counter]) => ({
      ...counter.takeCounters()!,
      firstPacket: Math.floor(place / 2),
      mayHideTcp: place % 2 === 1,
    }));
    const segments = this.#pass.writers.map((writer) => writer.take());
    const content = { segments, pages: this.#states.finish(), superseded: this.#superseded, checkpoint };
    this.#pass.parts.add({ isUnfinished, seed: this.#seed, passedOver }, content);
  }
}
