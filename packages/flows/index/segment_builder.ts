import { type CaptureInterface, PacketFields, type Run, RUN_BLOCKS, toBase64, viewOf } from "@capseek/codec";
import { addressWords, dissect, Key, Kind, MAX_DEPTH, orient, Outcome, sameKey } from "@capseek/dissect";
import { ExceptionList } from "./exception_list.ts";
import { FlowBloomFilter } from "./flow_bloom_filter.ts";
import { INNER, putNumber, REVERSED, type SegmentHeader } from "./segment.ts";
import { hashOf } from "../key_hash.ts";
import type { FlowSegment } from "../tables.ts";

/** A segment ends at either limit, so memory does not depend on how many flows a capture has. */
const MAX_FLOWS = 2 ** 15;
const MAX_RUNS = 1024;
const MAX_VISITS = MAX_RUNS * RUN_BLOCKS;
/** The most flows that one run can add, were every packet nested to the limit. */
const RUN_FLOWS = RUN_BLOCKS * MAX_DEPTH;
const SLOT_BITS = 17;

const { KIND, PORTS, SOURCE, DESTINATION } = Key;
const { IPV6 } = Kind;

/** The 32-bit words of a flow: its key, and then these. Sixteen words are one cache line. */
const STRIDE = 16;
const [CLOCK, LAST_RUN, MIN_HIGH, MIN_LOW, MAX_HIGH, MAX_LOW] = [10, 11, 12, 13, 14, 15];

/** The numbers of a flow that may not fit 32 bits, or are seldom touched. */
const TOTALS = 7;
const [PACKETS, BYTES, REVERSE_PACKETS, REVERSE_BYTES, FIRST_PACKET, FIRST_VISIT, LAST_VISIT] = [0, 1, 2, 3, 4, 5, 6];

/** Flips the top bit, so that unsigned words compare rightly as signed ones. */
const BIAS = -0x80000000;

/** Collects the flows of consecutive runs into a segment, in typed arrays that are used again for the next. */
export class SegmentBuilder {
  readonly #key = new Int32Array(Key.WORDS);
  /** An open-addressing table of flow numbers, from 1. */
  readonly #slots = new Int32Array(2 ** SLOT_BITS);
  readonly #flows = new Int32Array((MAX_FLOWS + RUN_FLOWS) * STRIDE);
  readonly #totals = new Float64Array((MAX_FLOWS + RUN_FLOWS) * TOTALS);
  /** A list for each flow of the runs that it has packets in: pairs of a run's place and the next pair. */
  readonly #visits = new Int32Array(2 * (MAX_VISITS + RUN_FLOWS + 1));
  /** Differs between processes, so that no capture can be made to fill one chain of the table. */
  readonly #seed = Math.random() * 2 ** 32 | 0;
  readonly #clocks = new Map<string, number>();
  readonly #exceptions = new ExceptionList();
  #output = new Uint8Array(0);
  #flowCount = 0;
  #visitCount = 0;
  #blocks: number[] = [];
  #firstPacket = 0;
  #shortPackets = 0;
  #nonIpPackets = 0;

  /** Whether another run might not fit. */
  get full(): boolean {
    return this.#blocks.length > MAX_RUNS || this.#flowCount > MAX_FLOWS - RUN_BLOCKS || this.#visitCount > MAX_VISITS;
  }

  get empty(): boolean {
    return this.#blocks.length === 0;
  }

  /** Adds the run that follows the last one. */
  add(run: Run): void {
    if (this.empty) [this.#blocks, this.#firstPacket] = [[run.start.block], run.start.packet];
    if (run.packetCount > 0) this.#addPackets(run, this.#blocks.length - 1);
    this.#blocks.push(run.end.block);
  }

  /** Encodes the segment, valid until the next call, and starts a new one. */
  finish(): FlowSegment {
    const blocks = this.#blocks;
    const header: SegmentHeader = {
      blocks,
      firstPacket: this.#firstPacket,
      clocks: [...this.#clocks.keys()].map((clock) => clock.split(",") as [string, string]),
      shortPackets: this.#shortPackets,
      nonIpPackets: this.#nonIpPackets,
      reverse: this.#encodeReverse(),
    };
    const json = new TextEncoder().encode(JSON.stringify(header));
    const room = 4 + json.length + this.#flowCount * 96 + this.#visitCount * 2;
    if (this.#output.length < room) this.#output = new Uint8Array(room + (room >> 2));
    const view = viewOf(this.#output);
    view.setUint32(0, json.length);
    this.#output.set(json, 4);
    let at = 4 + json.length;
    for (let flow = 0; flow < this.#flowCount; flow++) at = this.#encode(flow, view, at);
    const filter = new FlowBloomFilter(new Uint8Array(FlowBloomFilter.lengthFor(this.#flowCount)));
    for (let flow = 0; flow < this.#flowCount; flow++) filter.add(this.#flows, flow * STRIDE);

    this.#slots.fill(0);
    this.#clocks.clear();
    this.#blocks = [];
    this.#flowCount =
      this.#visitCount =
      this.#shortPackets =
      this.#nonIpPackets =
        0;
    const [firstBlock, data] = [blocks[0]!, this.#output.subarray(0, at)];
    return {
      firstBlock,
      blockCount: blocks.at(-1)! - firstBlock,
      data,
      filter: filter.bytes,
      exceptions: this.#exceptions.finish(),
    };
  }

  #addPackets(run: Run, place: number): void {
    const fields = new PacketFields(run);
    const indexes = run.packetIndexes();
    const key = this.#key;
    let current: CaptureInterface | undefined;
    let currentClock = 0;
    for (let at = 0; at < indexes.length; at++) {
      if (fields.load(indexes[at]!).interface !== current) currentClock = this.#clockOf(current = fields.interface);
      const { dataAt } = fields;
      const outcome = dissect(fields.view, dataAt, dataAt + fields.capturedLength, fields.interface.linkType, key);
      if (key[KIND] !== 0) this.#addKey(fields, run.start.packet + at, currentClock, place);
      if (outcome === Outcome.IP) continue;
      if (outcome === Outcome.SHORT) this.#shortPackets++;
      else if (key[KIND] === 0) this.#nonIpPackets++;
      const headers = this.#exceptions.add(fields, outcome, key);
      for (let level = key[KIND] === 0 ? 0 : 1; headers && level < headers.count; level++) {
        key.set(headers.keys[level]!);
        key[KIND]! |= INNER << 8;
        this.#addKey(fields, run.start.packet + at, currentClock, place);
      }
    }
  }

  /** Counts a packet into the flow of the current key. */
  #addKey(fields: PacketFields, packet: number, clock: number, place: number): void {
    const key = this.#key, flows = this.#flows, totals = this.#totals;
    const reversed = orient(key) ? 1 : 0;
    const flow = this.#find(fields.hasTime ? clock : 0);
    const base = flow * STRIDE;
    if (totals[flow * TOTALS + PACKETS]!++ === 0) {
      totals[flow * TOTALS + FIRST_PACKET] = (packet - this.#firstPacket) * 2 + reversed;
    }
    totals[flow * TOTALS + BYTES]! += fields.originalLength;
    totals[flow * TOTALS + REVERSE_PACKETS]! += reversed;
    totals[flow * TOTALS + REVERSE_BYTES]! += reversed * fields.originalLength;
    if (flows[base + LAST_RUN] !== place) this.#visit(flow, place);
    const high = fields.hasTime ? fields.ticksHigh ^ BIAS : BIAS;
    const low = fields.hasTime ? fields.ticksLow ^ BIAS : BIAS;
    if (high > flows[base + MAX_HIGH]! || (high === flows[base + MAX_HIGH] && low > flows[base + MAX_LOW]!)) {
      flows[base + MAX_HIGH] = high;
      flows[base + MAX_LOW] = low;
    }
    if (high < flows[base + MIN_HIGH]! || (high === flows[base + MIN_HIGH] && low < flows[base + MIN_LOW]!)) {
      flows[base + MIN_HIGH] = high;
      flows[base + MIN_LOW] = low;
    }
  }

  /** The flow with the current key on this clock, which is added if it is new. */
  #find(clock: number): number {
    const key = this.#key;
    const flows = this.#flows;
    // The first four words are all of an IPv4 key, and are handled without a loop.
    const kind = key[KIND]!, ports = key[PORTS]!, source = key[SOURCE]!, destination = key[DESTINATION]!;
    const long = (kind & IPV6) !== 0;
    let slot = hashOf(key, 0, this.#seed ^ clock << 11) >>> 32 - SLOT_BITS;
    for (let taken; (taken = this.#slots[slot]!) !== 0; slot = slot + 1 & (1 << SLOT_BITS) - 1) {
      const base = (taken - 1) * STRIDE;
      if (
        flows[base + PORTS] === ports && flows[base + SOURCE] === source && flows[base + DESTINATION] === destination &&
        flows[base + KIND] === kind && flows[base + CLOCK] === clock && (!long || sameKey(key, flows, base))
      ) return taken - 1;
    }
    return this.#insert(slot, clock);
  }

  #insert(slot: number, clock: number): number {
    const key = this.#key;
    const flows = this.#flows;
    const flow = this.#flowCount++;
    const base = flow * STRIDE;
    this.#slots[slot] = flow + 1;
    for (let word = 0; word < Key.WORDS; word++) flows[base + word] = key[word]!;
    flows[base + CLOCK] = clock;
    flows[base + LAST_RUN] = -1;
    flows[base + MIN_HIGH] = flows[base + MIN_LOW] = ~BIAS;
    flows[base + MAX_HIGH] = flows[base + MAX_LOW] = BIAS;
    for (let field = 0; field < TOTALS; field++) this.#totals[flow * TOTALS + field] = 0;
    return flow;
  }

  #visit(flow: number, place: number): void {
    const visit = 2 * ++this.#visitCount;
    const last = this.#totals[flow * TOTALS + LAST_VISIT]!;
    this.#visits[visit] = this.#flows[flow * STRIDE + LAST_RUN] = place;
    this.#visits[visit + 1] = 0;
    if (last === 0) this.#totals[flow * TOTALS + FIRST_VISIT] = visit;
    else this.#visits[last + 1] = visit;
    this.#totals[flow * TOTALS + LAST_VISIT] = visit;
  }

  #clockOf({ ticksPerSecond, offsetSeconds }: CaptureInterface): number {
    const name = `${ticksPerSecond},${offsetSeconds}`;
    if (!this.#clocks.has(name)) this.#clocks.set(name, this.#clocks.size + 1);
    return this.#clocks.get(name)!;
  }

  #encodeReverse(): string {
    const bytes = new Uint8Array(this.#flowCount * 16);
    let at = 0;
    for (let flow = 0; flow < this.#flowCount; flow++) {
      if (this.#flows[flow * STRIDE + KIND]! & INNER << 8) continue;
      at = putNumber(bytes, at, this.#totals[flow * TOTALS + REVERSE_PACKETS]!);
      at = putNumber(bytes, at, this.#totals[flow * TOTALS + REVERSE_BYTES]!);
    }
    return toBase64(bytes.subarray(0, at));
  }

  #encode(flow: number, view: DataView, at: number): number {
    const [bytes, flows, totals] = [this.#output, this.#flows, this.#totals];
    const base = flow * STRIDE;
    const first = totals[flow * TOTALS + FIRST_PACKET]!;
    const unbiased = (field: number): number => (flows[base + field]! ^ BIAS) >>> 0;
    this.#key[KIND] = flows[base + KIND]!;
    view.setUint16(at, flows[base + KIND]! | (first % 2) * REVERSED << 8);
    view.setInt32(at + 2, flows[base + PORTS]!);
    at += 6;
    for (let word = 0; word < addressWords(this.#key); word++, at += 8) {
      view.setInt32(at, flows[base + SOURCE + word]!);
      view.setInt32(at + 4, flows[base + DESTINATION + word]!);
    }
    const start = at + 2;
    at = putNumber(bytes, start, flows[base + CLOCK]!);
    at = putNumber(bytes, at, Math.floor(first / 2));
    at = putNumber(bytes, at, totals[flow * TOTALS + PACKETS]!);
    at = putNumber(bytes, at, totals[flow * TOTALS + BYTES]!);
    at = putNumber(bytes, at, unbiased(MIN_HIGH));
    at = putNumber(bytes, at, unbiased(MIN_LOW));
    at = putNumber(bytes, at, unbiased(MAX_HIGH) - unbiased(MIN_HIGH));
    at = putNumber(bytes, at, unbiased(MAX_LOW));
    for (let visit = totals[flow * TOTALS + FIRST_VISIT]!, place = 0; visit !== 0; visit = this.#visits[visit + 1]!) {
      at = putNumber(bytes, at, this.#visits[visit]! - place);
      place = this.#visits[visit]!;
    }
    view.setUint16(start - 2, at - start);
    return at;
  }
}
