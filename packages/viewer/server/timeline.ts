import { PacketFields, RUN_BYTES } from "@capseek/codec";
import { visible } from "@capseek/codec/text";
import { type Range, select, type Summary } from "@capseek/reader";
import type { Mark, Traffic } from "../protocol.ts";
import type { Extent } from "./extents.ts";
import type { Snapshot } from "./session.ts";

/** So much is read for one picture, which takes about 20 ms. A packet counts as this many bytes besides its own. */
const READ_BUDGET = 16 * 2 ** 20;
const PACKET_COST = 200;

/** An extent that covers more periods than this may hide a pause, so it is read if the budget allows. */
const WIDE = 3;

interface Window {
  readonly since: bigint;
  readonly until: bigint;
  readonly periods: number;
  readonly signal: AbortSignal;
}

/** Packets and bytes in each period of a window: from the index where it is wide, and from the packets where narrow. */
export async function trafficIn({ reader, summary, extents }: Snapshot, window: Window): Promise<Traffic> {
  await extents.ready();
  const { since, until, periods, signal } = window;
  const [start, period] = [Number(since), Number(until - since) / periods];
  const [packets, bytes] = [new Float64Array(periods), new Float64Array(periods)];
  const headerBytes = (summary.length - summary.capturedBytes) / Math.max(1, summary.packetCount);
  const placeOf = (time: number): number => (time - start) / period;
  const costOf = (it: Extent): number => {
    const [from, to] = [placeOf(it.earliest), placeOf(it.latest)];
    const share = to > from ? (Math.min(to, periods) - Math.max(from, 0)) / (to - from) : 1;
    const whole = it.bytes + it.packets * PACKET_COST;
    return Math.min(whole, whole * share + RUN_BYTES);
  };

  const overlapping: number[] = [];
  const wide: { at: number; width: number; cost: number }[] = [];
  const extent = extents.read(0);
  let total = 0;
  for (let at = 0; at < extents.count; at++) {
    const { earliest, latest } = extents.read(at, extent);
    if (placeOf(latest) < 0 || placeOf(earliest) > periods) continue;
    const cost = costOf(extent);
    overlapping.push(at);
    total += cost;
    if (latest - earliest > WIDE * period) wide.push({ at, width: latest - earliest, cost });
  }
  let left = READ_BUDGET;
  const exact = total <= READ_BUDGET;
  const toRead = new Set(
    exact
      ? overlapping
      : wide.sort((a, b) => b.width - a.width).filter(({ cost }) => (left -= cost) >= 0).map(({ at }) => at),
  );

  const ranges: Range[] = [];
  for (const at of overlapping) {
    const it = extents.read(at, extent);
    if (toRead.has(at)) {
      ranges.push({ from: it.firstPacket, to: it.firstPacket + it.packets - 1 });
      continue;
    }
    const [from, to] = [placeOf(it.earliest), placeOf(it.latest)];
    for (let place = Math.max(0, Math.floor(from)); place <= to && place < periods; place++) {
      const share = to > from ? (Math.min(to, place + 1) - Math.max(from, place)) / (to - from) : 1;
      packets[place]! += share * it.packets;
      bytes[place]! += share * Math.max(0, it.bytes - it.packets * headerBytes);
    }
  }
  const reading = { packets: ranges, since, until, signal };
  for await (const { run, indexes } of ranges.length > 0 ? select(reader, reading, { reuseBuffer: true }) : []) {
    const fields = indexes.length > 0 ? new PacketFields(run) : undefined;
    for (const index of indexes) {
      const place = Math.min(periods - 1, Math.floor(Number(fields!.load(index).timestampNs! - since) / period));
      packets[place]!++;
      bytes[place]! += fields!.capturedLength;
    }
  }
  // A period with any traffic must not look empty.
  const whole = (values: Float64Array): number[] =>
    Array.from(values, (it) => it > 0 ? Math.max(1, Math.round(it)) : 0);
  const marks = marksOf(summary).filter(({ startNs, endNs = startNs }) =>
    BigInt(endNs) >= since && BigInt(startNs) < until
  );
  return { since: String(since), until: String(until), packets: whole(packets), bytes: whole(bytes), exact, marks };
}

function marksOf({ files = [], sections, sectionCount, gaps }: Summary): Mark[] {
  const opensFile = new Set(files.map((file) => file.firstSection));
  const mark = (kind: Mark["kind"], label: string, startNs: bigint | null, endNs?: bigint): Mark[] =>
    startNs === null ? [] : [{ kind, label: visible(label), startNs: String(startNs), endNs: endNs?.toString() }];
  let reached: bigint | null = null;
  const pauses = sections.flatMap(({ number, earliestNs, latestNs }) => {
    const since = reached;
    if (latestNs !== null && (reached === null || latestNs > reached)) reached = latestNs;
    const pauses = since !== null && earliestNs !== null && earliestNs > since && !opensFile.has(number);
    return pauses ? mark("gap", `Not captured before section ${number}`, since, earliestNs) : [];
  });
  return [
    ...gaps?.flatMap((it) => mark("gap", `Gap between ${it.earlier} and ${it.later}`, it.startNs, it.endNs)) ?? [],
    ...pauses,
    ...files.flatMap(({ name, earliestNs }) => mark("file", name, earliestNs)),
    ...sections.filter(({ number }) => sectionCount > 1 && !opensFile.has(number))
      .flatMap(({ number, earliestNs }) => mark("section", `Section ${number}`, earliestNs)),
  ];
}
