import { CaptureError, pickOptions, type WarningListener } from "@capseek/codec";
import { splitAsItComes } from "@capseek/edit/split";
import { sleep } from "@capseek/handlers";
import { RingFiles } from "@capseek/handlers/ring_files";
import { DeviceDown, LIVE_OPTIONS, type LiveDevice, type LiveOptions, openDevice } from "@capseek/libpcap";
import { startBackground } from "@capseek/parallel/background";
import { addCounts, NO_COUNTS, warnOfDrops } from "./drops.ts";
import type { RecordOptions, RecordReport } from "./record_options.ts";
import { indexThreadEntry } from "../workers/entries.ts";
import { ringLimits } from "./limits.ts";
import { recover } from "./recovery.ts";
import { Rotation } from "./rotation.ts";

/** Drops are looked for, and a device that is down is tried again, this often. */
const TICK_MS = 1000;

/** Since when, and why, nothing has been captured. */
interface Outage {
  readonly since: number;
  readonly cause: string;
}

type Settings = RecordOptions & { readonly signal: AbortSignal; readonly onWarning: WarningListener };

const timeText = (ms: number): string => new Date(ms).toISOString();

/** One recording into a folder, through any outages of its device. */
class Recorder {
  counts = NO_COUNTS;
  readonly #name: string;
  readonly #options: Settings;
  readonly #files: RingFiles;
  readonly #rotation: Rotation;

  constructor(name: string, options: Settings, { files, rotation }: { files: RingFiles; rotation: Rotation }) {
    this.#name = name;
    this.#options = options;
    this.#files = files;
    this.#rotation = rotation;
  }

  /** Records until the signal or the limit. `first` is the device, or why it could not be opened. */
  async run(first: LiveDevice | DeviceDown, onStart: (device: LiveDevice) => void): Promise<void> {
    const { onWarning } = this.#options, last = this.#files.ended.at(-1);
    let device = first instanceof DeviceDown ? undefined : first, hasStarted = false;
    let outage: Outage | undefined = last && { since: last.endedAt, cause: "capseek was not recording" };
    if (!device) outage = this.#reportOutage(outage?.since ?? Date.now(), "it is down");
    while ((device ??= await this.#reopen())) {
      const comment = outage &&
        `Nothing was captured on ${this.#name} from ${timeText(outage.since)} to ${
          timeText(Date.now())
        }: ${outage.cause}`;
      if (device !== first) onWarning({ code: "DEVICE", message: `${comment}. Capturing goes on` });
      await using open = device;
      await this.#rotation.begin(open, comment);
      if (!hasStarted) onStart(open);
      [hasStarted, device, outage] = [true, undefined, await this.#capture(open)];
      await this.#rotation.end(outage && `The capture ended at ${timeText(outage.since)}: ${outage.cause}`);
      this.counts = addCounts(this.counts, open.statistics());
      if (!outage) return;
    }
  }

  /** Writes a device's packets until that is to end, or the device fails. */
  async #capture(device: LiveDevice): Promise<Outage | undefined> {
    const { limit = Infinity, onWarning } = this.#options, rotation = this.#rotation, blocks = device.blocks();
    let told = NO_COUNTS,
      tickAt = performance.now() + TICK_MS,
      workedAt = Date.now(),
      countAtTick = rotation.packetCount;
    const hasNewDrops = (): boolean => warnOfDrops(this.#name, told, told = device.statistics(), onWarning);
    try {
      while (rotation.packetCount < limit) {
        const next = await blocks.next().catch((error) =>
          error instanceof CaptureError ? error : Promise.reject(error)
        );
        if (next instanceof CaptureError) {
          return this.#reportOutage(workedAt, next.message.replace(/^Cannot [^]*?: /, ""));
        }
        if (next.done) break;
        await rotation.add(next.value, limit);
        if (next.value.length > 0) workedAt = Date.now();
        if (performance.now() < tickAt) continue;
        // libpcap goes on waiting while a device is down.
        if (rotation.packetCount === countAtTick && !device.isUp()) return this.#reportOutage(workedAt, "it went down");
        if (rotation.packetCount === countAtTick) workedAt = Date.now();
        if (this.#files.hasLostFile()) await rotation.beginAnew();
        if (hasNewDrops()) await rotation.noteCounts();
        this.#files.tend();
        [tickAt, countAtTick] = [performance.now() + TICK_MS, rotation.packetCount];
      }
    } finally {
      hasNewDrops();
    }
  }

  #reportOutage(since: number, cause: string): Outage {
    this.#options.onWarning({
      code: "DEVICE",
      message: `Cannot capture on ${this.#name}: ${cause}. Trying again each second`,
    });
    return { since, cause };
  }

  /** The device once it works again; `undefined` if the recording ends first. */
  async #reopen(): Promise<LiveDevice | undefined> {
    const { signal } = this.#options;
    while (await sleep(TICK_MS, signal).then(() => !signal.aborted, () => false)) {
      this.#files.tend();
      try {
        return await openDevice(this.#name, pickOptions<LiveOptions>(this.#options, LIVE_OPTIONS));
      } catch (error) {
        if (!(error instanceof CaptureError)) throw error;
      }
    }
  }
}

/** Records a device into the files of a ring, while another thread indexes those if that is asked for. */
export async function recordRing(name: string, folder: string, given: RecordOptions): Promise<RecordReport> {
  const { rotate, keep } = ringLimits(given), { durationMs, flows, names, tables, onWarning: warn = () => {} } = given;
  const timeUp = new AbortController();
  const options = {
    ...given,
    onWarning: warn,
    signal: AbortSignal.any([timeUp.signal, ...given.signal ? [given.signal] : []]),
  };
  // The device comes first, so that a wrong name or filter leaves the folder alone.
  const first = await openDevice(name, pickOptions<LiveOptions>(options, LIVE_OPTIONS))
    .catch((error) => error instanceof DeviceDown ? error : Promise.reject(error));
  await using _ = first instanceof DeviceDown ? undefined : first;
  const files = await RingFiles.open(folder, { keep, warn });
  let indexer: ReturnType<typeof startBackground> | undefined, timer: ReturnType<typeof setTimeout> | undefined;
  let report: RecordReport;
  try {
    await recover(files, warn);
    const rotation = new Rotation(files, await splitAsItComes(files, warn), rotate);
    const recorder = new Recorder(name, options, { files, rotation });
    const watched = { folder, flows, names, tables };
    if (flows || names || tables) indexer = startBackground(indexThreadEntry(), watched, { name: "Indexing", warn });
    if (durationMs !== undefined) timer = setTimeout(() => timeUp.abort(), durationMs);
    await recorder.run(first, (device) => given.onStart?.(device.interface));
    report = { packetCount: rotation.packetCount, ...recorder.counts, fileCount: rotation.fileCount };
  } finally {
    clearTimeout(timer);
    await indexer?.stop();
    await files.close();
  }
  return { ...report, deletedCount: files.deletedCount };
}
