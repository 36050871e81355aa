import { PacketFields, type Run } from "@capseek/codec";
import { Key, Outcome, Transport, vlansOf } from "@capseek/dissect";
import { causeOf, type FlowSet, mayHoldTcp, PassedOver } from "@capseek/flows/internal";
import type { Pause } from "@capseek/tables";
import { EventLoopYielder } from "@capseek/handlers";
import { type Reader, walk } from "@capseek/reader";
import type { Follower } from "../follower.ts";
import { Defragmenter } from "./fragments.ts";
import { PacketClock } from "./packet_clock.ts";
import { Packer, Unpacker } from "./packing.ts";
import { NO_VLANS, Segment, TCP, transportOf } from "./segment.ts";
import { FlowTable, type SavedFlows } from "./table.ts";

/** Which conversations are followed. */
export interface Scope {
  /** Follow those inside tunnels, in place of the tunnels. */
  readonly deep?: boolean;
  /** Follow only these flows, so that a flow index can rule the rest of the capture out. */
  readonly flows?: FlowSet;
  /** Count what is passed over in the other flows too, so that the counts are those without `flows`. */
  readonly countsAll?: boolean;
  /** The first packet to read. */
  readonly from?: number;
  /** Follow no other protocol than TCP. */
  readonly onlyTcp?: boolean;
  /** Give each segment its `vlans`. */
  readonly readsVlans?: boolean;
  /** Pack no conversation away, so that the follower may hold on to one. It is for a few `flows` only. */
  readonly keepsObjects?: boolean;
  /** Where flows are looked for that earlier passes have had, and where `suspend` leaves its own. */
  readonly saved?: SavedFlows;
  /** Who counts a packet that is passed over, in place of the tracker. */
  counterFor?(mayHideTcp: boolean): PassedOver;
  /** Hears how many packets the capture has, if all have been read. */
  onPacketCount?(count: number): void;
  /** Sees each run that is read, those without packets too. */
  onRun?(run: Run): void;
  readonly signal?: AbortSignal;
}

/** Sorts a capture's packets into conversations, for one follower. */
export class Tracker<Notes> {
  /** The packets in which a conversation may be hidden. */
  readonly passedOver: PassedOver = new PassedOver(true);
  readonly #reader: Reader | undefined;
  readonly #follower: Follower<Notes>;
  readonly #scope: Scope;
  readonly #deep: boolean;
  readonly #table: FlowTable<Notes>;
  readonly #defragmenter: Defragmenter;
  readonly #transport = new Transport();
  readonly #segment = new Segment();
  readonly #clock = new PacketClock();
  #hasFragments = false;

  /** Without a reader, it is given runs with `add`. */
  constructor(reader: Reader | undefined, follower: Follower<Notes>, scope: Scope) {
    this.#reader = reader;
    this.#follower = follower;
    this.#scope = scope;
    this.#deep = scope.deep === true;
    const maxFlows = scope.keepsObjects ? Infinity : reader?.context.limits.maxFlows;
    this.#table = new FlowTable(follower, maxFlows, scope.saved);
    this.#defragmenter = new Defragmenter({
      transport: this.#transport,
      segment: this.#segment,
      deep: this.#deep,
      load: (outcome, linkType, bytes, view) => this.#load(outcome, linkType, bytes, view),
      addLoneFragment: (protocol) => this.#counterFor(mayHoldTcp(protocol, this.#deep))?.addLoneFragment(),
      deliver: () => this.#table.add(this.#segment),
    });
  }

  /** How many flows it has had. */
  get flowCount(): number {
    return this.#table.flowCount;
  }

  /** Whether the segment that the follower is given came through a tunnel. */
  get isInTunnel(): boolean {
    return this.#transport.isInTunnel;
  }

  /** Whether fragments wait for the rest of their datagram. */
  get hasFragments(): boolean {
    return this.#hasFragments;
  }

  /** Takes the next run, or its packets `from` and `to` these numbers. The follower gets them with `shift` added. */
  add(run: Run, { from = 1, to = Infinity, shift = 0 } = {}): void {
    if (run.packetCount > 0) this.#addRun(run, from, to, shift);
  }

  /**
   * Saves the flows of the runs that `add` was given, and then ends their conversations as if no packet followed. Fragments
   * go on waiting. Returns the checkpoint from which another tracker can `resume`.
   */
  async suspend(pause: Pause): Promise<Uint8Array> {
    const checkpoint = new Packer();
    this.#defragmenter.save(checkpoint);
    await this.#table.finish(pause, checkpoint);
    return checkpoint.packed;
  }

  resume(checkpoint: Uint8Array): void {
    const record = new Unpacker(checkpoint);
    this.#defragmenter.restore(record);
    this.#hasFragments = this.#defragmenter.firstHeld !== Infinity;
    this.#table.resume(record);
  }

  /** Frees the temporary files of itself and of its follower. */
  close(): void {
    this.#table.close();
    this.#follower.close?.();
  }

  /** Ends the conversations of the runs that `add` was given, and starts afresh. */
  endAll(): void {
    this.#defragmenter.endAll();
    for (const _ of this.#table.endAll());
  }

  /** Reads the capture, and ends every conversation. */
  async run(): Promise<void> {
    for await (const _ of this.steps());
  }

  /**
   * The same, with a step after each run, which gives the first packet that the follower has yet to hear of. If reading
   * fails, the conversations are ended before the error is thrown.
   */
  async *steps(): AsyncGenerator<number, void> {
    const reader = this.#reader!, { flows, from = 1, onRun, signal } = this.#scope;
    const narrowing = flows?.narrowing(this.passedOver, this.#scope);
    const request = { packets: { from }, packetsOnly: !onRun, narrowing, signal };
    const eventLoop = new EventLoopYielder(signal);
    const pause: Pause = async () => {
      await eventLoop.yieldIfDue();
      reader.context.check(signal);
    };
    const flush: Pause = async () => {
      await this.#follower.flush?.(pause);
      await pause();
    };
    try {
      let failure: { error: unknown } | undefined, packetCount = 0;
      try {
        for await (const { run } of walk(reader, request, { reuseBuffer: true, task: "flows" })) {
          if (run.end.packet > from && run.packetCount > 0) this.#addRun(run, from, Infinity, 0);
          onRun?.(run);
          if (this.#follower.flush) await flush();
          packetCount = run.end.packet - 1;
          yield Math.min(run.end.packet, this.#defragmenter.firstHeld);
        }
        if (!flows) this.#scope.onPacketCount?.(packetCount);
      } catch (error) {
        reader.context.check(signal);
        failure = { error };
      }
      this.#defragmenter.endAll();
      await this.#table.finish(flush);
      await flush();
      yield Infinity;
      if (failure) throw failure.error;
    } finally {
      this.close();
    }
  }

  #addRun(run: Run, from: number, to: number, shift: number): void {
    const fields = new PacketFields(run), indexes = run.packetIndexes(), { view, bytes } = run.chunk;
    const transport = this.#transport, segment = this.#segment, deep = this.#deep, { readsVlans } = this.#scope;
    const end = Math.min(indexes.length, to + 1 - run.start.packet);
    for (let at = Math.max(0, from - run.start.packet); at < end; at++) {
      const { dataAt, capturedLength, interface: on } = fields.load(indexes[at]!);
      const packet = run.start.packet + at + shift;
      if (this.#hasFragments) this.#hasFragments = this.#defragmenter.expire(packet);
      const cut = Math.max(0, fields.originalLength - capturedLength);
      const outcome = transport.load(view, dataAt, dataAt + capturedLength, on.linkType, cut, deep);
      if (!transport.fragment && !this.#load(outcome, on.linkType, bytes, view)) continue;
      this.#clock.read(fields, segment);
      segment.packet = packet;
      segment.frameBytes = fields.originalLength;
      if (transport.fragment) this.#hasFragments = this.#defragmenter.add(bytes);
      else if (!readsVlans) this.#table.add(segment);
      else {
        segment.vlans = vlansOf(view, dataAt, dataAt + capturedLength, on.linkType);
        this.#table.add(segment);
        segment.vlans = NO_VLANS;
      }
    }
  }

  /** Fills the segment from the packet that has been dissected. Returns whether it is of a flow that is followed. */
  #load(outcome: number, linkType: number, bytes: Uint8Array, view: DataView): boolean {
    const transport = this.#transport, hasAddresses = transport.key[Key.KIND] !== 0;
    if (hasAddresses) {
      this.#segment.loadKey(transport.key);
      if (this.#scope.flows?.has(this.#segment.key) === false) {
        if (this.#scope.countsAll) this.#passOver(outcome, linkType);
        return false;
      }
      this.#segment.load(transport, bytes, view);
    }
    if (outcome !== Outcome.IP) this.#passOver(outcome, linkType);
    return hasAddresses && !(this.#scope.onlyTcp && transportOf(transport.key) !== TCP);
  }

  /** Counts the packet that has been dissected, if a conversation that is followed may be hidden in it. */
  #passOver(outcome: number, linkType: number): void {
    // An ICMP error quotes a packet that has been sent, and so adds nothing to what was said.
    if (outcome === Outcome.IP || outcome === Outcome.QUOTE) return;
    const { key } = this.#transport;
    const mayHideTcp = outcome !== Outcome.SHORT || key[Key.KIND] === 0 ||
      mayHoldTcp(key[Key.KIND]! & 0xff, this.#deep);
    this.#counterFor(mayHideTcp)?.add(causeOf(outcome, key), linkType);
  }

  #counterFor(mayHideTcp: boolean): PassedOver | undefined {
    if (this.#scope.counterFor) return this.#scope.counterFor(mayHideTcp);
    return mayHideTcp || !this.#scope.onlyTcp ? this.passedOver : undefined;
  }
}
