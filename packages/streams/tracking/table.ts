import { Key, sameKey } from "@capseek/dissect";
import { hashOf } from "@capseek/flows/internal";
import type { Pause } from "@capseek/tables";
import type { Follower } from "../follower.ts";
import { type Match, match } from "../tcp/matching.ts";
import { Flag } from "../tcp/side.ts";
import { StreamContext } from "../tcp/side_stream.ts";
import { FlowArchive } from "./archive.ts";
import { ConversationState, transferKey } from "./conversation.ts";
import { Packer, Unpacker } from "./packing.ts";
import type { Segment } from "./segment.ts";

/** How many flows are followed in memory at once, unless a limit says otherwise. */
const USUAL_FLOWS = 2 ** 15;

/** The table is swept after so many more flows at first, which keeps it in the processor's cache. */
const LEAST_SWEEP_INTERVAL = 2 ** 8;

/** What the flows in memory may take for left-over bytes, and likewise for the places of their gaps. */
const MOST_EXTRA_BYTES = 32 * 2 ** 20;

/** A range of positions takes about this much. After so many segments, all of them are counted. */
const [RANGE_BYTES, COUNTED_SEGMENTS] = [24, 2 ** 20];

/** A flow keeps so many connections, and so many that have ended. A packet of an earlier one begins another. */
const [MOST_CONNECTIONS, MOST_ENDED] = [64, 2];

/** The flows that earlier passes have saved, and where this one saves its own. */
export interface SavedFlows {
  /** Offers the records that may be of a flow to `read`, the newest first, until that gives a value. */
  find<Value>(key: Int32Array, read: (record: Unpacker) => Value | undefined): Value | undefined;
  /** The record is valid only during the call. */
  add(key: Int32Array, record: Uint8Array): void;
}

/**
 * The one flow table: it gives each segment to its conversation, and tells a follower.
 *
 * Now and then it is swept: the flows that have ended, or been silent since the last sweep, are packed into an archive,
 * and if it is full the oldest of the others too. A further packet brings its flow back as it was, so none of this can change an answer.
 */
export class FlowTable<Notes> {
  /** How many flows it has had. */
  flowCount = 0;
  readonly #follower: Follower<Notes>;
  readonly #context: StreamContext<Notes>;
  readonly #maxFlows: number;
  /** For each flow in memory, the conversation that had its latest packet, and its key's hash. */
  #flows: ConversationState<Notes>[] = [];
  #hashes: number[] = [];
  /** An open-addressing table of places in those lists, from 1. */
  #slots = new Int32Array(256);
  #sweepAt: number;
  /** How many flows are added between sweeps, and how many of those have come back from the archive since the last. */
  #sweepInterval = LEAST_SWEEP_INTERVAL;
  #returnCount = 0;
  /** Objects that have been packed are used again, since V8 would let their garbage grow to several times the table. */
  readonly #spares: ConversationState<Notes>[] = [];
  /** The record of a conversation without any packet. */
  readonly #blank: Unpacker;
  readonly #key = new Int32Array(Key.WORDS);
  #archive: FlowArchive | undefined;
  readonly #packer = new Packer();
  /** Differs between tables, so that no capture can be made to fill one chain. */
  readonly #seed = Math.random() * 2 ** 32 | 0;
  readonly #match: Match<Notes> = { connection: undefined, isStray: false };
  readonly #saved: SavedFlows | undefined;
  #nextId = 0;
  #untilCount = COUNTED_SEGMENTS;

  constructor(follower: Follower<Notes>, maxFlows = USUAL_FLOWS, saved?: SavedFlows) {
    this.#saved = saved;
    this.#follower = follower;
    this.#context = new StreamContext(follower);
    this.#maxFlows = maxFlows;
    this.#sweepAt = maxFlows === Infinity ? maxFlows : Math.min(maxFlows, 2 * LEAST_SWEEP_INTERVAL);
    new ConversationState<Notes>().transfer(this.#packer, this.#context);
    this.#blank = new Unpacker(this.#packer.buffer.slice(0, this.#packer.length));
  }

  add(segment: Segment): void {
    const conversation = this.#conversationOf(segment), own = conversation.sides[segment.side]!;
    conversation.add(segment, this.#match.isStray);
    const hasData = !Number.isNaN(segment.position);
    segment.isLate = hasData && own.stream !== undefined &&
      own.stream.reassembler.isLate(segment.position, segment.captured);
    this.#follower.packet?.(conversation, segment);
    if (this.#follower.data) {
      if (segment.flags & Flag.SYN) this.#beginStreams(conversation);
      if (hasData && !own.isIgnored) this.#addData(conversation, segment);
      if (this.#context.leftOverBytes > MOST_EXTRA_BYTES) this.#sweep(0);
    }
    if (--this.#untilCount === 0) this.#limitRanges();
  }

  /**
   * Ends every conversation, and starts afresh. With a `checkpoint`, each flow is saved first, so that a later pass can go
   * on with it. Those in which many bytes wait go into the checkpoint: they must stay within the memory for such bytes.
   */
  *endAll(checkpoint?: Packer): Generator<void, void> {
    const end = (latest: ConversationState<Notes>): void => {
      if (latest.older) end(latest.older);
      this.#end(latest);
    };
    for (const record of this.#archive?.records() ?? []) {
      const start = record.at, latest = this.#unpack(record)!;
      if (checkpoint) this.#save(latest, checkpoint, record.since(start));
      yield end(latest);
      this.#recycle(latest);
    }
    for (const latest of this.#flows) {
      if (checkpoint) this.#save(latest, checkpoint);
      yield end(latest);
    }
    checkpoint?.flag(false);
    checkpoint?.number(this.#nextId);
    this.close();
    this.#flows = [];
    this.#hashes = [];
    this.#slots.fill(0);
    this.flowCount = 0;
  }

  /** The same, with a pause now and then. */
  async finish(pause: Pause, checkpoint?: Packer): Promise<void> {
    let count = 0;
    for (const _ of this.endAll(checkpoint)) if (++count % 4096 === 0) await pause();
  }

  /** Goes on from a checkpoint. */
  resume(checkpoint: Unpacker): void {
    while (checkpoint.flag()) {
      const latest = this.#restore(checkpoint)!;
      this.#insert(latest, hashOf(latest.key, 0, this.#seed));
    }
    this.#nextId = checkpoint.number();
  }

  /** Frees the temporary file. */
  close(): void {
    this.#archive?.close();
    this.#archive = undefined;
  }

  #conversationOf(segment: Segment): ConversationState<Notes> {
    const { key } = segment, hash = hashOf(key, 0, this.#seed), slots = this.#slots, mask = slots.length - 1;
    let place;
    for (let slot = hash & mask; (place = slots[slot]! - 1) >= 0; slot = slot + 1 & mask) {
      if (this.#hashes[place] === hash && sameKey(key, this.#flows[place]!.key, 0)) break;
    }
    const found = this.#match;
    found.isStray = false;
    if (place < 0) {
      if (this.#flows.length >= this.#sweepAt) this.#sweep(this.#maxFlows >> 1);
      const archived = this.#archive?.take(hash, (record) => this.#unpack(record, key)) ??
        this.#saved?.find(key, (record) => this.#restore(record, key));
      place = this.#insert(archived ?? this.#begin(segment), hash);
      if (!archived) {
        this.flowCount++;
        return this.#flows[place]!;
      }
      this.#returnCount++;
    }
    const latest = this.#flows[place]!;
    if (!latest.isTcp) return latest;
    match(latest, segment, found);
    if (found.connection === latest) return latest;
    return this.#flows[place] = this.#putFirst(found.connection ?? this.#begin(segment), latest);
  }

  #begin(segment: Segment): ConversationState<Notes> {
    this.#blank.at = 0;
    return this.#read(this.#blank).begin(this.#nextId++, segment);
  }

  #read(record: Unpacker): ConversationState<Notes> {
    const conversation = this.#spares.pop() ?? new ConversationState<Notes>();
    conversation.transfer(record, this.#context);
    return conversation;
  }

  #recycle(latest: ConversationState<Notes>): void {
    if (latest.older) this.#recycle(latest.older);
    this.#context.recycleStreams(latest);
    latest.older = latest.notes = undefined;
    this.#spares.push(latest);
  }

  /** Puts a connection at the head of its flow's list, and ends those for which that has no room. */
  #putFirst(first: ConversationState<Notes>, latest: ConversationState<Notes>): ConversationState<Notes> {
    let last = first, count = 1, endedCount = 0;
    const others: ConversationState<Notes>[] = [];
    for (let it: typeof first.older = latest; it; it = it.older) if (it !== first) others.push(it);
    for (const other of others) {
      if (count === MOST_CONNECTIONS || (other.end !== "open" && ++endedCount > MOST_ENDED)) this.#end(other);
      else {
        last = last.older = other;
        count++;
      }
    }
    last.older = undefined;
    return first;
  }

  #insert(latest: ConversationState<Notes>, hash: number): number {
    this.#hashes.push(hash);
    const count = this.#flows.push(latest);
    if (count * 2 > this.#slots.length) this.#fillSlots(new Int32Array(this.#slots.length * 4));
    else this.#fillSlot(count - 1);
    return count - 1;
  }

  #fillSlots(slots: Int32Array<ArrayBuffer>): void {
    this.#slots = slots;
    for (let place = 0; place < this.#flows.length; place++) this.#fillSlot(place);
  }

  #fillSlot(place: number): void {
    const slots = this.#slots, mask = slots.length - 1;
    let slot = this.#hashes[place]! & mask;
    while (slots[slot] !== 0) slot = slot + 1 & mask;
    slots[slot] = place + 1;
  }

  #addData(conversation: ConversationState<Notes>, segment: Segment): void {
    const { side, position, bytes, at, end } = segment, { reassembler } = this.#context.streamOf(conversation, side);
    if (reassembler.position === undefined) this.#beginStreams(conversation);
    reassembler.differingBytes += segment.differingBytes;
    reassembler.add(position, bytes, at, end, segment);
    // What is missing from a datagram never comes.
    if (!conversation.isTcp && end - at < segment.length) {
      reassembler.finish(0, position + segment.length, segment.packet);
    }
  }

  /** Tells the streams where they start, as soon as a handshake has said it. */
  #beginStreams({ sides }: ConversationState<Notes>): void {
    for (const { stream, statedStart } of sides) if (statedStart !== undefined) stream?.reassembler.begin(statedStart);
  }

  #end(conversation: ConversationState<Notes>): void {
    this.#follower.beforeEnd?.(conversation);
    // The client speaks first in most protocols.
    for (let turn = 0; turn < 2 && this.#follower.data; turn++) {
      const at = conversation.client ^ turn, side = conversation.sides[at]!;
      if (!side.stream && (side.isIgnored || side.end === side.start)) continue;
      const stream = this.#context.streamOf(conversation, at);
      stream.reassembler.finish(side.start, side.end);
      stream.offerLeftOver();
    }
    this.#follower.end?.(conversation);
  }

  /** Packs flows away, and keeps at most `keptCount` of the newest that are open and active. */
  #sweep(keptCount: number): void {
    const flows = this.#flows, hashes = this.#hashes;
    const isLive = (latest: ConversationState<Notes>): boolean => latest.isActive && latest.end === "open";
    let excess = flows.reduce((count, latest) => count + +isLive(latest), -keptCount), count = 0;
    for (let place = 0; place < flows.length; place++) {
      const latest = flows[place]!;
      // Many bytes that wait have a limit of their own, and so have the flows that they keep in memory.
      if ((isLive(latest) && excess-- <= 0) || !isPackable(latest)) {
        latest.isActive = false;
        flows[count] = latest;
        hashes[count++] = hashes[place]!;
      } else {
        const { buffer, length } = this.#pack(latest);
        (this.#archive ??= new FlowArchive()).add(hashes[place]!, buffer, length);
        this.#recycle(latest);
      }
    }
    flows.length = hashes.length = count;
    this.#fillSlots(this.#slots.fill(0));
    // If many flows come back, they were not silent but only among many others.
    if (this.#returnCount * 4 > this.#sweepInterval) {
      this.#sweepInterval = Math.min(2 * this.#sweepInterval, this.#maxFlows);
    }
    this.#returnCount = 0;
    this.#sweepAt = count + Math.min(Math.max(count >> 1, this.#sweepInterval), Math.ceil(this.#maxFlows / 2));
  }

  #pack(latest: ConversationState<Notes>): Packer {
    const packer = this.#packer;
    packer.length = 0;
    transferKey(latest.key, packer);
    for (let it: typeof latest.older = latest; it; it = it.older) {
      it.transfer(packer, this.#context);
      packer.flag(it.older !== undefined);
    }
    return packer;
  }

  /** A saved flow is its record in the archive, which may be at hand, and then what the follower adds. */
  #save(latest: ConversationState<Notes>, checkpoint: Packer, packed?: Uint8Array): void {
    const packer = this.#packer;
    packer.length = 0;
    if (packed) packer.append(packed);
    else this.#pack(latest);
    for (let it: typeof latest.older = latest; it; it = it.older) this.#follower.save?.(it, packer);
    if (isPackable(latest)) return this.#saved!.add(latest.key, packer.packed);
    checkpoint.flag(true);
    checkpoint.append(packer.packed);
  }

  #restore(record: Unpacker, wanted?: Int32Array): ConversationState<Notes> | undefined {
    const latest = this.#unpack(record, wanted);
    for (let it = latest; it; it = it.older) this.#follower.restore?.(it, record);
    return latest;
  }

  /** The flow of a record, unless that has another key than `wanted`. */
  #unpack(record: Unpacker, wanted?: Int32Array): ConversationState<Notes> | undefined {
    transferKey(this.#key.fill(0), record);
    if (wanted && !sameKey(wanted, this.#key, 0)) return undefined;
    const latest = this.#read(record);
    for (let it = latest;; it = it.older = this.#read(record)) {
      it.setKey(this.#key);
      if (!record.flag()) return latest;
    }
  }

  /** Every packet that follows a gap, or was cut short, leaves a range. */
  #limitRanges(): void {
    this.#untilCount = COUNTED_SEGMENTS;
    const count = this.#flows.reduce((sum, { sides }) => sum + sides[0].rangeCount + sides[1].rangeCount, 0);
    if (count * RANGE_BYTES > MOST_EXTRA_BYTES) this.#sweep(0);
  }
}

function isPackable({ sides, older }: ConversationState): boolean {
  return sides[0].stream?.reassembler.isPackable !== false && sides[1].stream?.reassembler.isPackable !== false &&
    (!older || isPackable(older));
}
