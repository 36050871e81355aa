import { CaptureError, messageOf, type Packet, packetsOf, type Progress, type Warning } from "@capseek/codec";
import { visible } from "@capseek/codec/text";
import { type Capture, captureOver, type Reader, readerOf, select, type Summary } from "@capseek/reader";
import type { Status } from "../protocol.ts";
import { Extents } from "./extents.ts";
import type { Setup } from "./setup.ts";

const PREVIEW_PACKETS = 1000;
const PREVIEW_BYTES = 8 * 2 ** 20;

/** The capture is looked at for changes no more often than this, and only while a page asks. */
const REFRESH_MS = 700;

/** So many sections and files are marked on the timeline. */
const MOST_MARKED = 2000;

/** The warnings that are about a selection, and so belong to the search that gave them. */
export const OF_A_SEARCH: readonly Warning["code"][] = [
  "NO_MATCH",
  "NOT_EXAMINED",
  "TIME_WINDOW",
  "FILTER_NOT_APPLICABLE",
  "NO_SUCH_INTERFACE",
];

/** The capture at one moment. Among many files, numbers hold only within one. */
export interface Snapshot {
  readonly capture: Capture;
  readonly reader: Reader;
  readonly summary: Summary;
  readonly extents: Extents;
  readonly generation: number;
}

/** The one capture that a viewer shows: it is opened, indexed, and then kept up with. */
export class Session {
  /** The first packets, to show until the index is there. */
  readonly preview: Packet[] = [];
  /** Rejects if the inputs cannot be opened. */
  readonly opened: Promise<Capture>;
  readonly #setup: Setup;
  readonly #stop = new AbortController();
  readonly #warnings = new Set<string>();
  #snapshot: Snapshot | undefined;
  #capture: Capture | undefined;
  #progress: Progress | undefined;
  #error: string | undefined;
  #version = 0;
  /** What the first and the last packet were, to tell growth from any other change. */
  #ends = "";
  #work: Promise<void> | undefined;
  #refreshedAt = 0;

  constructor(setup: Setup) {
    this.#setup = setup;
    this.opened = setup.open({
      signal: this.#stop.signal,
      onProgress: (progress) => this.#progress = progress,
      onWarning: (warning) => this.#warn(warning),
    });
    this.#run(() => this.#start());
  }

  /** `undefined` until the capture is indexed. */
  get snapshot(): Snapshot | undefined {
    return this.#snapshot;
  }

  /** The snapshot, for work that cannot do without. */
  indexed(): Snapshot {
    if (this.#snapshot) return this.#snapshot;
    throw new CaptureError("UNAVAILABLE", this.#error ?? "Cannot do that until the index has been built");
  }

  /** How things stand. It also starts a look for changes, whose result a later call tells. */
  status(): Status {
    if (this.#capture && Date.now() - this.#refreshedAt > REFRESH_MS) this.#run(() => this.#refresh());
    const { summary, generation = 0 } = this.#snapshot ?? {};
    const { inputs } = this.#setup;
    const listedAll = !summary || (summary.fileCount ?? summary.sectionCount) <= MOST_MARKED;
    return {
      name: visible(inputs.length === 1 ? inputs[0]! : `${inputs[0]} and ${inputs.length - 1} more`),
      state: summary ? "ready" : this.#error ? "failed" : "indexing",
      version: this.#version,
      generation,
      packetCount: summary?.packetCount ?? this.preview.length,
      progress: summary ? undefined : this.#progress,
      totals: summary && {
        length: summary.length,
        fileCount: summary.fileCount,
        sectionCount: summary.sectionCount,
        earliestNs: summary.earliestNs?.toString() ?? null,
        latestNs: summary.latestNs?.toString() ?? null,
        hasSecrets: summary.secrets.length > 0,
      },
      error: this.#error ?? (summary?.damage && visible(`${summary.damage.message}. What lies beyond is not shown.`)),
      warnings: [
        ...this.#warnings,
        ...summary?.tornTail ? ["The capture ends in the middle of a block: it is cut, or still being written"] : [],
        ...listedAll ? [] : [`The timeline marks only the first ${MOST_MARKED} files and sections`],
      ],
    };
  }

  async close(): Promise<void> {
    this.#stop.abort();
    await this.#work;
    await this.#capture?.close();
    await (await this.opened.catch(() => undefined))?.close();
  }

  #warn(warning: Warning): void {
    if (OF_A_SEARCH.includes(warning.code) || warning.code === "TORN_TAIL" || warning.code === "SECRETS") return;
    this.#warnings.add(visible(warning.message));
    this.#setup.onWarning(warning);
  }

  #run(work: () => Promise<void>): void {
    this.#work ??= work().then(() => this.#error = undefined, (error) => this.#error = visible(messageOf(error)))
      .then(() => void ([this.#work, this.#refreshedAt] = [undefined, Date.now()]));
  }

  async #start(): Promise<void> {
    const enough = new AbortController();
    const early = this.#setup.firstPackets?.({ limit: PREVIEW_PACKETS, signal: enough.signal });
    const previewing = early && this.#keepPreview(early);
    let capture = await this.opened.finally(() => enough.abort());
    await previewing;
    if (!capture.seekable) capture = captureOver(await readerOf(capture).seekableCopy(this.#stop.signal));
    if (!early) await this.#keepPreview(capture.packets({ limit: PREVIEW_PACKETS }));
    this.#capture = capture;
    await this.#refresh();
    this.preview.length = 0;
  }

  async #keepPreview(packets: AsyncIterable<Packet>): Promise<void> {
    let bytes = 0;
    try {
      for await (const packet of packets) {
        this.preview.push(packet);
        if ((bytes += packet.capturedLength) > PREVIEW_BYTES) break;
      }
    } catch {
      // Indexing meets the same fault, and reports it.
    }
  }

  async #refresh(): Promise<void> {
    const capture = this.#capture!;
    const reader = await readerOf(capture).current();
    const before = this.#snapshot;
    const { packetCount, length, tornTail, damage } = await reader.summarize({ maxListed: 0, allowDamage: true });
    const known = before?.summary;
    const grew = known !== undefined && packetCount >= known.packetCount &&
      await endsOf(reader, known.packetCount) === this.#ends;
    if (grew && length === known.length && tornTail === known.tornTail && damage?.message === known.damage?.message) {
      return;
    }
    const summary = await reader.summarize({ maxListed: MOST_MARKED, allowDamage: true });
    this.#ends = await endsOf(reader, summary.packetCount);
    const extents = grew ? before!.extents : new Extents();
    extents.extend(reader, summary.packetCount);
    const generation = (before?.generation ?? 0) + (grew ? 0 : 1);
    this.#snapshot = { capture, reader, summary, extents, generation };
    this.#version++;
  }
}

/** What tells the first packet and the one numbered `last` from any others. */
async function endsOf(reader: Reader, last: number): Promise<string> {
  const ends: unknown[] = [];
  for await (const { run, indexes } of last === 0 ? [] : select(reader, { packets: [1, last] })) {
    for (const it of packetsOf(run, indexes)) ends.push(it.file, it.offset, it.timestampNs, it.data.subarray(0, 64));
  }
  return ends.join();
}
