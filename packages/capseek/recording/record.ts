import {
  type CaptureInterface,
  checkInteger,
  checkOptions,
  firstTicksAt,
  type NewBlock,
  type OptionNames,
  pickOptions,
  version,
} from "@capseek/codec";
import type { Output } from "@capseek/handlers/sink";
import { LIVE_OPTIONS, type LiveOptions, type LiveStatistics, openLive } from "@capseek/libpcap";
import { type AppendSettings, openWriter } from "@capseek/writer";

/** What to capture, for how long, and how to write it. */
export interface RecordOptions extends LiveOptions, Pick<AppendSettings, "index" | "repairTail" | "onProgress"> {
  /** Add a section to an output that exists. */
  readonly append?: boolean;
  /** Replace an output that exists. */
  readonly overwrite?: boolean;
  /** Go on although another process has the output open for writing. */
  readonly ignoreWriters?: boolean;
  /** Write zstd's seekable format, as `open` does with this option. */
  readonly seekable?: boolean;
  /** Stop after this many packets. */
  readonly limit?: number;
  /** Stop after this long. */
  readonly durationMs?: number;
  /** Called once packets are being captured and the output has its header. */
  readonly onStart?: (described: CaptureInterface) => void;
}

const RECORD_OPTIONS: OptionNames<RecordOptions> = {
  ...LIVE_OPTIONS,
  index: true,
  repairTail: true,
  onProgress: true,
  append: true,
  overwrite: true,
  ignoreWriters: true,
  seekable: true,
  limit: true,
  durationMs: true,
  onStart: true,
};

/** What was captured. */
export interface RecordReport extends LiveStatistics {
  /** How many packets were written. */
  readonly packetCount: number;
}

/**
 * Captures on a device into a pcapng section that ends with a statistics block, or into classic pcap if the
 * output's name says so. Packets are flushed as they come, so the file can be followed.
 * It runs until `limit`, `durationMs` or its signal, and that is no error.
 *
 * @example Usage
 * ```ts
 * import { record } from "capseek";
 *
 * const { packetCount, dropped } = await record("lo", "live.pcapng", { filter: "udp port 9", durationMs: 50 });
 * console.log(packetCount, dropped);
 * ```
 */
export async function record(device: string, output: Output, options: RecordOptions = {}): Promise<RecordReport> {
  options = checkOptions("record()", options, RECORD_OPTIONS);
  const { limit = Infinity, durationMs, append, overwrite, signal, onWarning } = options;
  const { index, repairTail, onProgress, ignoreWriters } = options;
  if (limit !== Infinity) checkInteger("a limit", limit, 1);
  if (durationMs !== undefined) checkInteger("a duration in milliseconds", durationMs, 0, 0x7fffffff);
  // The device comes first, so that failing to open it leaves the output alone.
  await using live = await openLive(device, pickOptions<LiveOptions>(options, LIVE_OPTIONS));
  const startNs = nowNs();
  const mode = append ? "a" : overwrite ? "w" : "c";
  const settings = { index, repairTail, onProgress, ignoreWriters, seekable: options.seekable, signal, onWarning };
  await using writer = await openWriter(output, mode, settings);
  const isPcapng = writer.format === "pcapng";
  const application = { name: "application", value: `capseek ${version}` } as const;
  const section = await writer.createSection({ options: isPcapng ? [application] : [] });
  await section.addInterface(isPcapng ? live.interface : { ...live.interface, name: undefined, options: [] });
  await writer.flush();
  options.onStart?.(live.interface);

  const timer = durationMs === undefined ? undefined : setTimeout(() => live.stop(), durationMs);
  let packetCount = 0;
  try {
    for await (const batch of live.batches()) {
      const packets = batch.slice(0, limit - packetCount);
      await Promise.all(packets.map((packet) => section.writePacket(packet)));
      await writer.flush();
      if ((packetCount += packets.length) === limit) break;
    }
  } finally {
    clearTimeout(timer);
  }
  const report = { packetCount, ...live.statistics() };
  if (isPcapng) await section.writeBlock(statisticsBlock(live.interface, startNs, report));
  return report;
}

function nowNs(): bigint {
  return BigInt(Date.now()) * 1_000_000n;
}

function statisticsBlock(clock: CaptureInterface, startNs: bigint, report: RecordReport): NewBlock {
  const ticks = firstTicksAt(clock, nowNs());
  return {
    kind: "interfaceStatistics",
    interfaceId: 0,
    ticks,
    options: [
      { name: "startTicks", value: firstTicksAt(clock, startNs) },
      { name: "endTicks", value: ticks },
      { name: "received", value: BigInt(report.received) },
      { name: "interfaceDropped", value: BigInt(report.interfaceDropped) },
      { name: "osDropped", value: BigInt(report.dropped) },
      { name: "delivered", value: BigInt(report.packetCount) },
    ],
  };
}
