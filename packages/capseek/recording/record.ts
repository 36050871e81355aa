import { checkInteger, checkOptions, InvalidSelection, pickOptions, version } from "@capseek/codec";
import { pathOf } from "@capseek/handlers";
import { namesFolder } from "@capseek/handlers/folder";
import type { Output } from "@capseek/handlers/sink";
import { LIVE_OPTIONS, type LiveOptions, openLive } from "@capseek/libpcap";
import { NO_COUNTS, nowNs, statisticsBlock, warnOfDrops } from "./drops.ts";
import { RECORD_OPTIONS, type RecordOptions, type RecordReport } from "./record_options.ts";

/** The options that only a folder takes, and those that only one file takes. */
const FOR_FOLDER = ["rotate", "keep", "flows", "names", "tables"] as const;
const FOR_FILE = ["append", "overwrite", "repairTail", "seekable", "index"] as const;

const DROPS_MS = 1000;

/**
 * Captures on a device into a pcapng section that ends with a statistics block, or into classic pcap if the
 * output's name says so. Packets are flushed as they come, so the file can be followed.
 * An output that is a folder gets a ring of pcapng files instead, and a device that goes down is then waited for.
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
  options = { ...checkOptions("record()", options, RECORD_OPTIONS) };
  const { limit = Infinity, durationMs, append, overwrite, signal, onWarning } = options;
  const { index, repairTail, onProgress, ignoreWriters } = options;
  if (limit !== Infinity) checkInteger("a limit", limit, 1);
  if (durationMs !== undefined) checkInteger("a duration in milliseconds", durationMs, 0, 0x7fffffff);
  const path = pathOf(output), isFolder = path !== undefined && namesFolder(path);
  const misplaced = (isFolder ? FOR_FILE : FOR_FOLDER).find((name) => options[name]);
  if (misplaced) {
    const flag = misplaced === "overwrite"
      ? "force"
      : misplaced.replace(/[A-Z]/, (letter) => `-${letter.toLowerCase()}`);
    const needed = isFolder
      ? "one file; a ring always goes on beside the files that it has"
      : "a folder, such as ring/";
    throw new InvalidSelection(`Cannot use --${flag}: it is for an output that is ${needed}`);
  }
  if (isFolder) return await (await import("./recorder.ts")).recordRing(device, path, options);
  const { openWriter } = await import("@capseek/writer");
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
  let packetCount = 0, told = NO_COUNTS;
  const tellDrops = (): unknown => warnOfDrops(device, told, told = live.statistics(), onWarning);
  const dropTimer = setInterval(tellDrops, DROPS_MS);
  try {
    for await (const batch of live.batches()) {
      const packets = batch.slice(0, limit - packetCount);
      await Promise.all(packets.map((packet) => section.writePacket(packet)));
      await writer.flush();
      if ((packetCount += packets.length) === limit) break;
    }
  } finally {
    clearTimeout(timer);
    clearInterval(dropTimer);
  }
  tellDrops();
  const report = { packetCount, ...live.statistics() };
  if (isPcapng) await section.writeBlock(statisticsBlock(live.interface, { ...report, startNs }));
  return report;
}
