import { type CaptureInterface, firstTicksAt, type NewBlock, type WarningListener } from "@capseek/codec";
import { plural } from "@capseek/codec/text";
import type { LiveStatistics } from "@capseek/libpcap";

export const NO_COUNTS: LiveStatistics = { received: 0, dropped: 0, interfaceDropped: 0 };

/** Some counts, with so many times others added. */
export function addCounts(counts: LiveStatistics, more: LiveStatistics, factor = 1): LiveStatistics {
  return {
    received: counts.received + factor * more.received,
    dropped: counts.dropped + factor * more.dropped,
    interfaceDropped: counts.interfaceDropped + factor * more.interfaceDropped,
  };
}

/** Tells of the packets that were dropped between two readings of a device's counts. Returns whether there were any. */
export function warnOfDrops(
  device: string,
  before: LiveStatistics,
  now: LiveStatistics,
  warn?: WarningListener,
): boolean {
  const { dropped, interfaceDropped } = addCounts(now, before, -1), time = new Date().toISOString();
  const twice = device === "lo" ? " (Linux counts each twice on loopback)" : "";
  const messages = [
    dropped > 0 &&
    `the kernel dropped ${plural(dropped, "packet")}${twice}; a larger --buffer-size takes longer bursts`,
    interfaceDropped > 0 && `the device or its driver dropped ${plural(interfaceDropped, "packet")}`,
  ].filter(Boolean);
  for (const message of messages) warn?.({ code: "DEVICE", message: `${time}: on ${device}, ${message}` });
  return messages.length > 0;
}

export function nowNs(): bigint {
  return BigInt(Date.now()) * 1_000_000n;
}

/** What was counted from a start until now. */
export function statisticsBlock(
  clock: CaptureInterface,
  { startNs, packetCount, comment, ...counts }: LiveStatistics & {
    startNs: bigint;
    packetCount: number;
    comment?: string;
  },
): NewBlock {
  const ticks = firstTicksAt(clock, nowNs());
  return {
    kind: "interfaceStatistics",
    interfaceId: 0,
    ticks,
    options: [
      { name: "startTicks", value: firstTicksAt(clock, startNs) },
      { name: "endTicks", value: ticks },
      { name: "received", value: BigInt(counts.received) },
      { name: "interfaceDropped", value: BigInt(counts.interfaceDropped) },
      { name: "osDropped", value: BigInt(counts.dropped) },
      { name: "delivered", value: BigInt(packetCount) },
      ...comment === undefined ? [] : [{ name: "comment", value: comment } as const],
    ],
  };
}
