import { CaptureError, messageOf, type Packet, packetsOf, type Progress, type Warning } from "@capseek/codec";
import { visible } from "@capseek/codec/text";
import { hasKeyLog } from "@capseek/edit/adapt_block";
import { sleep } from "@capseek/handlers";
import { pathsIn } from "@capseek/handlers/folder";
import {
  type Capture,
  captureOver,
  type Reader,
  readerOf,
  type ReadOptions,
  select,
  type Summary,
} from "@capseek/reader";
import type { Status } from "../protocol.ts";
import { Extents } from "./extents.ts";
import type { Setup } from "./setup.ts";
import { REPAIR, Warnings } from "./warnings.ts";

const PREVIEW_PACKETS = 1000;
const PREVIEW_BYTES = 8 * 2 ** 20;

/** The capture is looked at for changes no more often than this, and only while a page asks. */
const REFRESH_MS = 700;

const MOST_TOLD = 3;

/** So many sections and files are marked on the timeline. */
const MOST_MARKED = 2000;

/** The warnings that are about a selection, and so belong to the search that gave them. */
export const OF_A_SEARCH: readonly Warning["code"][] = [
  "NO_MATCH",
  "NOT_EXAMINED",
  "TIME_WINDOW",
  "FILTER_NOT_APPLICABLE",
  "NO_SUCH_INTERFACE",
  "INCOMPLETE_STREAM",
  "UNREADABLE_LINE",
  "NO_RECORD_MATCH",
];

/** The capture at one moment. Among many files, numbers hold only within one. */
export interface Snapshot {
  readonly capture: Capture;
  readonly reader: Reader;
  readonly summary: Summary;
  readonly extents: Extents;
  readonly generation: number;
  readonly hasTables: boolean;
}

/** A capture that keeps to one listing of its files, so that its numbers stay those that the page has. */
export function pinnedCapture(reader: Reader, options: ReadOptions = {}): Capture {
  const lent = reader.lend(options);
  return captureOver(Object.assign(lent, { current: () => Promise.resolve(lent) }));
}

/** The one capture that a viewer shows: it is opened, indexed, and then kept up with. */
export class Session {
  /** The first packets, to show until the index is there. */
  readonly preview: Packet[] = [];
  /** Rejects if the inputs cannot be opened. */
  readonly opened: Promise<Capture>;
  readonly #setup: Setup;
  readonly #stop = new AbortController();
  readonly #warnings = new Warnings();
  /** What has befallen the user's latest requests. */
  #told: string[] = [];
  #isWaiting = false;
  #snapshot: Snapshot | undefined;
  #capture: Capture | undefined;
  #progress: Progress | undefined;
  #error: string | undefined;
  #version = 0;
  #goneFileCount = 0;
  /** What the first and the last packet were, to tell growth from any other change. */
  #ends = "";
  #work: Promise<void> | undefined;
  #refreshedAt = 0;

  constructor(setup: Setup) {
    this.#setup = setup;
    this.opened = this.#open();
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

  /** The snapshot after a look for changes, for work that must not begin with files that have gone. */
  async refreshed(): Promise<Snapshot> {
    this.indexed();
    await this.#work;
    this.#run(() => this.#refresh());
    await this.#work;
    return this.indexed();
  }

  /** Has the page show a banner until the user dismisses it. */
  tell(message: string): void {
    this.#told = [...this.#told.slice(1 - MOST_TOLD), visible(message)];
  }

  /** How things stand. It also starts a look for changes, whose result a later call tells. */
  status(): Omit<Status, "tables"> {
    if (this.#capture && Date.now() - this.#refreshedAt > REFRESH_MS) this.#run(() => this.#refresh());
    const { summary, reader, generation = 0, hasTables = false } = this.#snapshot ?? {};
    const { inputs } = this.#setup;
    const damage = summary?.damage;
    const isTold = this.#warnings.tellOf(damage?.offset);
    const listedAll = !summary || (summary.fileCount ?? summary.sectionCount) <= MOST_MARKED;
    return {
      name: visible(inputs.length === 1 ? inputs[0]! : `${inputs[0]} and ${inputs.length - 1} more`),
      state: summary ? "ready" : this.#error ? "failed" : this.#isWaiting ? "waiting" : "indexing",
      version: this.#version,
      generation,
      packetCount: summary?.packetCount ?? this.preview.length,
      progress: summary ? undefined : this.#progress,
      totals: summary && {
        length: summary.length,
        fileCount: summary.fileCount,
        goneFileCount: this.#goneFileCount,
        sectionCount: summary.sectionCount,
        earliestNs: summary.earliestNs?.toString() ?? null,
        latestNs: summary.latestNs?.toString() ?? null,
        isDamaged: damage !== undefined,
        hasSecrets: summary.secrets.length > 0 || summary.sections.some(({ comments }) => comments.some(hasKeyLog)),
        hasTables,
      },
      error: this.#error ??
        (damage && !isTold
          ? visible(`${damage.message.replace(/; --allow-damage.*/, "")}. What lies beyond is not shown; ${REPAIR}.`)
          : undefined),
      warnings: [
        ...reader?.leftOut ? [visible(reader.leftOut)] : [],
        ...this.#told,
        ...this.#warnings.texts(summary),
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

  /** A folder that has no capture yet is tried again until it has. */
  async #open(): Promise<Capture> {
    const { signal } = this.#stop, { inputs } = this.#setup;
    for (;; await sleep(REFRESH_MS, signal)) {
      try {
        const onProgress = (progress: Progress): unknown => [this.#progress, this.#isWaiting] = [progress, false];
        return await this.#setup.open({ signal, onProgress, onWarning: (warning) => this.#warn(warning) });
      } catch (error) {
        const isEmpty = error instanceof CaptureError && ["NOT_FOUND", "NOT_A_CAPTURE"].includes(error.code);
        if (!isEmpty || !inputs.every(isFolder)) throw error;
        this.#isWaiting = true;
      }
    }
  }

  #warn(warning: Warning): void {
    if (OF_A_SEARCH.includes(warning.code) || warning.code === "SECRETS") return;
    // The page is told which files are left out now, since one that was empty a moment ago may have packets.
    // What there is to say of the key stands in the download's dialog.
    if (warning.code !== "NOT_A_CAPTURE" && warning.code !== "ANONYMIZED") this.#warnings.add(warning);
    if (warning.code !== "TORN_TAIL" && !this.#isWaiting) this.#setup.onWarning(warning);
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
    this.#isWaiting = false;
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

  /** Counts the files that have gone. */
  #countGone(before: Summary | undefined, { files = [], fileCount }: Summary): void {
    if (files.length !== fileCount) return;
    // A file that has only been compressed or renamed still begins at the same time.
    const starts = new Set(files.map(({ earliestNs }) => earliestNs));
    this.#goneFileCount += before?.files?.filter((it) =>
      it.packetCount > 0 && !starts.has(it.earliestNs) &&
      !files.some(({ name, length }) => name === it.name && length > it.length)
    ).length ?? 0;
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
      return this.#warnings.review(known, known, false);
    }
    const summary = await reader.summarize({ maxListed: MOST_MARKED, allowDamage: true });
    this.#ends = await endsOf(reader, summary.packetCount);
    this.#countGone(known, summary);
    this.#warnings.review(known, summary, known !== undefined && !grew);
    const parts = before?.hasTables ? undefined : await reader.parts({});
    parts?.store.close();
    const extents = grew ? before!.extents : new Extents();
    extents.extend(reader, summary.packetCount);
    const generation = (before?.generation ?? 0) + (grew ? 0 : 1);
    this.#snapshot = {
      capture: pinnedCapture(reader),
      reader,
      summary,
      extents,
      generation,
      hasTables: before?.hasTables || !!parts,
    };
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

function isFolder(input: string): boolean {
  try {
    return pathsIn(input) !== undefined;
  } catch {
    return false;
  }
}
