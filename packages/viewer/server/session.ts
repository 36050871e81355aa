import { CaptureError, messageOf, type Packet, packetsOf, type Progress, type Warning } from "@capseek/codec";
import { visible } from "@capseek/codec/text";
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
  readonly #warnings = new Map<string, Warning>();
  /** The warnings that a file is cut short. Each holds only until its file changes. */
  readonly #cuts = new Set<string>();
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
  status(): Omit<Status, "tables"> {
    if (this.#capture && Date.now() - this.#refreshedAt > REFRESH_MS) this.#run(() => this.#refresh());
    const { summary, reader, generation = 0 } = this.#snapshot ?? {};
    const { inputs } = this.#setup;
    const damage = summary?.damage;
    const isTold = [...this.#warnings.values()].some((it) =>
      it.code === "MALFORMED_BLOCK" && it.offset === damage?.offset
    );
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
        goneFileCount: this.#goneFileCount,
        sectionCount: summary.sectionCount,
        earliestNs: summary.earliestNs?.toString() ?? null,
        latestNs: summary.latestNs?.toString() ?? null,
        isDamaged: damage !== undefined,
        hasSecrets: summary.secrets.length > 0,
      },
      error: this.#error ??
        (damage && !isTold
          ? visible(`${damage.message.replace(/; --allow-damage.*/, "")}. What lies beyond is not shown.`)
          : undefined),
      warnings: [
        ...reader?.leftOut ? [visible(reader.leftOut)] : [],
        ...this.#warnings.keys(),
        ...summary?.tornTail ? this.#describeCuts(summary) : [],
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

  #describeCuts({ files = [] }: Summary): string[] {
    const named = [...this.#cuts].filter((message) => files.some(({ name }) => message.startsWith(`${name}:`)));
    if (named.length > 0) return named.map((message) => visible(message));
    return [
      `${files.length > 1 ? "A file" : "The capture"} ends in the middle of a block: it is cut, or still being written`,
    ];
  }

  #forgetChangedCuts(before: Summary | undefined, { files = [] }: Summary): void {
    for (const message of this.#cuts) {
      const file = before?.files?.find(({ name }) => message.startsWith(`${name}:`));
      const isSame = files.some(({ name, length }) => name === file?.name && length === file.length);
      if (file && !isSame) this.#cuts.delete(message);
    }
  }

  #warn(warning: Warning): void {
    if (warning.code === "TORN_TAIL") this.#cuts.add(warning.message);
    if (OF_A_SEARCH.includes(warning.code) || warning.code === "TORN_TAIL" || warning.code === "SECRETS") return;
    // The page is told which files are left out now, since one that was empty a moment ago may have packets.
    if (warning.code !== "NOT_A_CAPTURE") this.#warnings.set(visible(warning.message), warning);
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

  /** Counts the files that have gone, and drops the warnings about them. */
  #forgetGone(before: Summary | undefined, { files = [], fileCount }: Summary): void {
    if (files.length !== fileCount) return;
    const names = new Set(files.map(({ name }) => name));
    // A file that has only been compressed or renamed still begins at the same time.
    const starts = new Set(files.map(({ earliestNs }) => earliestNs));
    this.#goneFileCount += before?.files?.filter((it) =>
      it.packetCount > 0 && !starts.has(it.earliestNs) &&
      !files.some(({ name, length }) => name === it.name && length > it.length)
    ).length ?? 0;
    for (const { name } of before?.files?.filter((it) => !names.has(it.name)) ?? []) {
      for (const [text, { message }] of this.#warnings) {
        if (message.startsWith(`${name} `) || message.startsWith(`${name}:`)) this.#warnings.delete(text);
      }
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
    this.#forgetGone(known, summary);
    this.#forgetChangedCuts(known, summary);
    const extents = grew ? before!.extents : new Extents();
    extents.extend(reader, summary.packetCount);
    const generation = (before?.generation ?? 0) + (grew ? 0 : 1);
    this.#snapshot = { capture: pinnedCapture(reader), reader, summary, extents, generation };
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
