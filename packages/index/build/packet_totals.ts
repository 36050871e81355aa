import {
  BlockType,
  type CaptureInterface,
  dropCountOf,
  joinTicks,
  PacketFields,
  type Run,
  ticksToNs,
} from "@capseek/codec";
import { bucketOf, cover, type TrafficHistogram } from "./traffic_histogram.ts";
import type { TimeRange } from "../storage/schema.ts";

const COMMENT = 1;
const NONE = 0x100000000;

/** Notices a packet that is earlier than the one before it. */
export class OrderWatch {
  wentBack = false;
  #clock: CaptureInterface | undefined;
  #high = NONE;
  #low = NONE;

  see(clock: CaptureInterface, high: number, low: number): void {
    const before = this.#clock;
    const isAlike = before === clock ||
      (before?.ticksPerSecond === clock.ticksPerSecond && before.offsetSeconds === clock.offsetSeconds);
    if (before && (!isAlike || high < this.#high || (high === this.#high && low < this.#low))) {
      this.wentBack ||= ticksToNs(clock, joinTicks(high, low)) < ticksToNs(before, joinTicks(this.#high, this.#low));
    }
    this.#clock = clock;
    this.#high = high;
    this.#low = low;
  }
}

/** What the packets of one run on one interface add up to. Ticks stay two words each: a bigint costs too much here. */
export class PacketTotals {
  readonly interface: CaptureInterface;
  packets = 0;
  timed = 0;
  bytes = 0;
  commented = 0;
  dropped = 0;
  /** Whether any packet gives a count of drops, be it 0. */
  dropsRecorded = false;
  minHigh = NONE;
  minLow = NONE;
  maxHigh = -NONE;
  maxLow = -NONE;
  readonly #order: OrderWatch | undefined;

  constructor(captureInterface: CaptureInterface, order?: OrderWatch) {
    this.#order = order;
    this.interface = captureInterface;
  }

  get times(): TimeRange {
    if (this.timed === 0) return { earliestNs: null, latestNs: null };
    return {
      earliestNs: String(ticksToNs(this.interface, joinTicks(this.minHigh, this.minLow))),
      latestNs: String(ticksToNs(this.interface, joinTicks(this.maxHigh, this.maxLow))),
    };
  }

  /** Adds one packet of any kind. */
  add(fields: PacketFields): void {
    this.packets++;
    this.bytes += fields.capturedLength;
    if (!fields.hasTime) return;
    this.timed++;
    this.#widen(fields.ticksHigh, fields.ticksLow);
    if (fields.findOption(COMMENT) >= 0) this.commented++;
    this.#addDrops(plausibleCount(dropCountOf(fields)));
  }

  /**
   * The hot loop. Adds the blocks from `from` up to `to` for as long as they are plain packets on this interface, and
   * returns where that ends. Seconds and fraction in pcap sort as the two words of a pcapng time do.
   */
  addPlain(fields: PacketFields, from: number, to: number): number {
    const { view, run: { starts, section: { little, pcap } } } = fields;
    const { id } = this.interface;
    const timeAt = pcap ? 0 : 12;
    const fractionLimit = pcap ? pcap.ticksPerSecond : 0;
    // The words are biased by 2^31, so that they compare as 32-bit integers.
    let minHigh = 0x7fffffff, minLow = 0x7fffffff, maxHigh = -0x80000000, maxLow = -0x80000000;
    let earliest = from, latest = from, bytes = 0, index = from, ascends = true;
    for (; index < to; index++) {
      const at = starts[index]!;
      if (fractionLimit !== 0) {
        if (view.getUint32(at + 4, little) >= fractionLimit) break;
      } else if (
        view.getInt32(at, little) !== BlockType.ENHANCED_PACKET || view.getInt32(at + 8, little) !== id ||
        starts[index + 1]! - at - view.getInt32(at + 20, little) >= 36
      ) break;
      else bytes = bytes + view.getInt32(at + 20, little) | 0;
      const high = view.getInt32(at + timeAt, little) ^ -0x80000000;
      const low = view.getInt32(at + timeAt + 4, little) ^ -0x80000000;
      if (high > maxHigh || (high === maxHigh && low > maxLow)) maxHigh = high, maxLow = low, latest = index;
      else if (high !== maxHigh || low !== maxLow) ascends = false;
      if (high < minHigh || (high === minHigh && low < minLow)) minHigh = high, minLow = low, earliest = index;
    }
    if (index === from) return from;
    this.packets += index - from;
    this.timed += index - from;
    this.bytes += pcap ? starts[index]! - starts[from]! - (index - from) * pcap.recordHeaderLength : bytes;
    // Ticks that go back within one nanosecond do not count, so the watch is shown each packet where any go back.
    if (!ascends && this.#order?.wentBack === false) {
      for (let at = from; at < index; at++) this.#widen(fields.load(at).ticksHigh, fields.ticksLow);
    } else {
      this.#widen(fields.load(earliest).ticksHigh, fields.ticksLow);
      if (latest !== earliest) this.#widen(fields.load(latest).ticksHigh, fields.ticksLow);
    }
    return index;
  }

  #addDrops(count: number | undefined): void {
    this.dropsRecorded ||= count !== undefined;
    this.dropped += count ?? 0;
  }

  #widen(high: number, low: number): void {
    this.#order?.see(this.interface, high, low);
    if (high > this.maxHigh || (high === this.maxHigh && low > this.maxLow)) this.maxHigh = high, this.maxLow = low;
    if (high < this.minHigh || (high === this.minHigh && low < this.minLow)) this.minHigh = high, this.minLow = low;
  }
}

/** Some writers put all ones for "unknown". */
export function plausibleCount(count: bigint | undefined): number | undefined {
  return count === undefined || count >= 2n ** 40n ? undefined : Number(count);
}

/** Adds up a run's packets for each interface that has any. */
export function totalsByInterface(run: Run, order?: OrderWatch): PacketTotals[] {
  if (run.packetCount === 0) return [];
  const fields = new PacketFields(run);
  const byInterface = new Map<number, PacketTotals>();
  let index = 0;
  for (const end of [...run.others, run.count]) {
    while (index < end) {
      const { interface: current } = fields.load(index);
      let totals = byInterface.get(current.id);
      if (!totals) byInterface.set(current.id, totals = new PacketTotals(current, order));
      const next = totals.addPlain(fields, index, end);
      if (next === index) totals.add(fields);
      index = Math.max(next, index + 1);
    }
    index++;
  }
  return [...byInterface.values()];
}

/** Counts a run's packets into `histogram` if they fall in one bucket, as those of most runs do. */
export function countAtOnce(
  histogram: TrafficHistogram,
  totals: TimeRange & { byInterface: readonly { timed: number }[] },
): boolean {
  if (totals.earliestNs === null) return true;
  const earliestMs = Number(totals.earliestNs) / 1e6;
  const latestMs = Number(totals.latestNs) / 1e6;
  cover(histogram, earliestMs, latestMs);
  const bucket = bucketOf(histogram, earliestMs);
  if (bucket !== bucketOf(histogram, latestMs)) return false;
  for (const { timed } of totals.byInterface) histogram.counts[bucket]! += timed;
  return true;
}

/** Counts them one by one, after `countAtOnce` has made the buckets. */
export function countEachPacket(histogram: TrafficHistogram, run: Run): void {
  const fields = new PacketFields(run);
  const indexes = run.packetIndexes();
  let clock: CaptureInterface | undefined;
  let ticksPerMs = 0;
  let offsetMs = 0;
  for (let at = 0; at < indexes.length; at++) {
    if (!fields.load(indexes[at]!).hasTime) continue;
    if (fields.interface !== clock) {
      clock = fields.interface;
      ticksPerMs = Number(clock.ticksPerSecond) / 1000;
      offsetMs = Number(clock.offsetSeconds) * 1000;
    }
    histogram
      .counts[bucketOf(histogram, (fields.ticksHigh * 0x100000000 + fields.ticksLow) / ticksPerMs + offsetMs)]!++;
  }
}
