import {
  BlockType,
  type Compression,
  type Format,
  type InterfaceTable,
  type Run,
  RUN_BYTES,
  START,
} from "@capseek/codec";
import { allocate, type Input, noteWalkEnd, notSeekable, openSource, type Source, spooled } from "@capseek/handlers";
import {
  CaptureIndex,
  ChangeWatch,
  type IndexFeature,
  locatePacket,
  type Lookup,
  PartTables,
  type Segment,
  SMALL_CAPTURE_BYTES,
  warningOf,
} from "@capseek/index";
import type { IndexReport } from "../capture.ts";
import type { PartOptions, PartSource } from "../parts/part_source.ts";
import {
  boundsOf,
  checkRequest,
  type Counts,
  fromStart,
  indexUse,
  type Plan,
  type Request,
  type Split,
} from "../plan/plan.ts";
import type { OpenOptions, ReadOptions } from "../read_options.ts";
import {
  type BlockLocation,
  type BuildOptions,
  type EarliestTime,
  type Extensions,
  indexReport,
  type NavigableReader,
  type OtherBlock,
  type PacketExtent,
  ReadContext,
  type Reader,
  type RunOptions,
  type SectionListing,
} from "../reader.ts";
import { FEATURE_COST, scanWithThreads } from "../scan/threads.ts";
import type { SectionSummary, Summary, SummaryOptions } from "../summary.ts";
import { passThreads } from "../threads/pass_threads.ts";
import { compressionDamageOf, type Expected, FileRuns } from "./file_runs.ts";
import type { IndexedFile } from "./indexed_file.ts";
import {
  earliestTimesOf,
  extentsOf,
  ONE_OTHER_BLOCK,
  planIndexed,
  readContext,
  readIndexed,
  type WalkState,
} from "./indexed_splits.ts";
import { allSegments, buildWithFeature, featureEnds, hasFeature } from "./segments.ts";
import { sniff } from "./sniff.ts";
import { blocksOfType } from "./other_blocks.ts";
import { summarize, summarizeSection } from "./summarize.ts";

const ONE_PACKET: Expected = { blockCount: 1, packetCount: 1 };

/** One open file, stream or URL. */
export class CaptureFile implements NavigableReader, IndexedFile {
  readonly name: string;
  readonly compression: Compression | undefined;
  readonly seekable: boolean;
  readonly context: ReadContext;
  readonly runs: FileRuns;
  readonly index: CaptureIndex;
  format: Format;
  /** Of the walks through the index, each of which passes the same options for all its splits. */
  readonly #walks = new WeakMap<RunOptions, WalkState>();
  #lastRun: { run: Run; generation: number } | undefined;

  /** Takes the source for a capture without looking. With `lender`, it shares that one's index. */
  constructor(runs: FileRuns, lender?: CaptureFile) {
    const { source, context } = runs;
    this.name = source.name;
    this.compression = source.compressed?.compression;
    this.seekable = source.seekable;
    this.context = context;
    this.runs = runs;
    this.format = lender?.format ?? "pcapng";
    this.index = new CaptureIndex(source, lender?.index ?? { ...context.options, onWarning: runs.warn }, {
      limits: context.limits,
      get signals() {
        return context.signals;
      },
      share: (scanner, { feature, signal }) =>
        scanWithThreads(runs, scanner, {
          job: { name: "index", rows: true, feature },
          signal,
          cost: feature ? FEATURE_COST : 1,
        }),
      onProgress: context.options.onProgress,
      onUpdated({ length, stop, warnings, compressedPass }) {
        runs.compressedPass = compressedPass;
        runs.checkNotEmptied(length, stop);
        // Whoever uses the index never reads the blocks that these are about.
        for (const warning of [...warnings, warningOf(stop)]) if (warning) runs.warn(warning);
        if (context.options.allowDamage && compressionDamageOf(compressedPass)) runs.reportEnd(stop);
      },
    });
  }

  /** Checks that the source is a capture. It is closed if that fails. */
  static async open(source: Source, context: () => ReadContext, named?: boolean): Promise<CaptureFile> {
    try {
      const file = new CaptureFile(new FileRuns(source, context(), named));
      // A stored index knows the format, and spares decompressing anything.
      const known = file.compression && await file.index.adoptIfCurrent();
      file.format = known?.state.format ?? await file.runs.interruptibly(() => sniff(source));
      return file;
    } catch (error) {
      await source.close();
      throw error;
    }
  }

  get hasIndex(): boolean {
    return this.seekable && this.index.exists;
  }

  current(): Promise<CaptureFile> {
    return Promise.resolve(this);
  }

  reads(fileId: unknown): boolean {
    return fileId !== undefined && fileId === this.runs.source.fileId;
  }

  async plan(request: Request): Promise<Plan> {
    checkRequest(request);
    const { narrowing, scan, signal } = request;
    const narrow = !scan && narrowing !== undefined && await hasFeature(this, narrowing.feature, signal);
    const use = scan ? "none" : indexUse(request);
    const pays = (use === "to start" || (use === "to end" && this.index.exists)) && this.index.worthwhile;
    if (narrow || use === "needed" || pays) return await planIndexed(this, request, narrow);
    const bounds = boundsOf(request);
    const firstBlock = scan && bounds.packets.from > 1 && this.index.worthwhile
      ? await this.#blockNear(bounds.packets.from, signal)
      : 1;
    return { bounds, splits: [{ file: this.name, firstBlock, lastBlock: Number.MAX_SAFE_INTEGER }] };
  }

  read(split: Split, options: RunOptions = {}): AsyncGenerator<Run, void> {
    const { reverse, reuseBuffer, signal, task } = options;
    if (typeof split.only === "object") return readContext(this, split, { section: split.only.contextOf, signal });
    if (split.fingerprint && !this.#walks.has(options)) {
      const { source } = this.runs;
      const watch = source.path ? new ChangeWatch(source) : undefined;
      this.#walks.set(options, { watch, scratch: reuseBuffer ? allocate(RUN_BYTES) : undefined });
    }
    const runs = split.fingerprint
      ? readIndexed(this, split, { reverse, signal, ...this.#walks.get(options) })
      : split.firstBlock === 1
      ? this.runs.scanAll(START, options)
      : this.#scanFrom(split.firstBlock, options);
    return task && this.context.options.onProgress ? this.runs.reporting(task, runs) : runs;
  }

  async summarize(options: SummaryOptions): Promise<Summary> {
    const { signal } = options;
    if (this.seekable) {
      return await this.index.ask((lookup) => summarize(this, lookup, options), { action: "summarize", signal });
    }
    await this.index.refresh({ signal, ifAbsent: true });
    return summarize(this, this.index.lookup!, options);
  }

  async *secrets(signal?: AbortSignal): AsyncGenerator<OtherBlock, void> {
    yield* await blocksOfType(this, BlockType.DECRYPTION_SECRETS, signal);
  }

  async isLargeWithoutIndex(): Promise<boolean> {
    return !this.index.exists && (await this.runs.source.identity()).size >= SMALL_CAPTURE_BYTES;
  }

  statistics(signal?: AbortSignal): Promise<OtherBlock[]> {
    return blocksOfType(this, BlockType.INTERFACE_STATISTICS, signal);
  }

  earliestTimes(signal?: AbortSignal): Promise<EarliestTime[]> {
    return earliestTimesOf(this, signal);
  }

  extents(fromPacket: number): AsyncGenerator<PacketExtent[], void> {
    return extentsOf(this, fromPacket);
  }

  async buildIndex(options: BuildOptions): Promise<IndexReport> {
    const { feature, signal } = options;
    const action = "build an index";
    if (!this.seekable) throw notSeekable(this.name, action);
    const queued = this.context.options.queue !== undefined &&
      await (await import("../queue/queued_examine.ts")).indexOnQueue(this, {
        ...options,
        features: feature && [feature.name],
      });
    if (typeof queued === "string") this.context.warnOffQueue(queued);
    const [rebuild, byWorker] = typeof queued === "number" ? [false, queued] : [options.rebuild, 0];
    const scannedBytes = byWorker +
      await (feature
        ? buildWithFeature(this, feature, { ...options, rebuild })
        : this.index.refresh({ rebuild, signal, keep: true }));
    this.runs.reportEnd(this.index.lookup!.state.stop);
    const features = await this.index.ask(
      (lookup) => this.context.features.filter((it) => featureEnds(lookup, it).some((end) => end > 1)),
      { action, underWay: true },
    );
    return indexReport(this.index.location, scannedBytes, features, await this.index.hasRowsIn(PartTables.parts));
  }

  get canStoreTables(): boolean {
    return this.seekable;
  }

  async parts(options: PartOptions): Promise<PartSource | undefined> {
    if (!this.seekable || !(options.create || await this.index.hasRowsIn(PartTables.parts))) return undefined;
    return await (await import("../parts/of_file.ts")).partsOfFile(this, options);
  }

  segments(feature: IndexFeature, signal?: AbortSignal): AsyncGenerator<Segment, void> {
    return allSegments(this, feature, { signal });
  }

  async storedSegments(
    feature: IndexFeature,
    { signal }: { signal?: AbortSignal },
  ): Promise<AsyncGenerator<Segment, void> | undefined> {
    return await hasFeature(this, feature, signal)
      ? allSegments(this, feature, { signal, allowDamage: true })
      : undefined;
  }

  async seekableCopy(signal?: AbortSignal): Promise<Reader> {
    const copy = await this.runs.interruptibly(() => spooled(this.runs.source), signal);
    const options = { ...this.context.options, index: undefined, onWarning: this.runs.warn };
    const file = new CaptureFile(new FileRuns(copy, new ReadContext(options, this.context.extensions)));
    file.format = this.format;
    return file;
  }

  section(number: number, { maxListed, firstId, signal }: SectionListing): Promise<SectionSummary> {
    const summarizing = { action: "summarize", signal };
    return this.index.ask((lookup) => summarizeSection(lookup, number, maxListed, firstId), summarizing);
  }

  lend(options: ReadOptions & { named?: boolean }): CaptureFile {
    return new CaptureFile(new FileRuns(this.runs.source, this.context.lend(options), options.named), this);
  }

  runAfter(previous: Run | undefined): Promise<Run | undefined> {
    return this.runs.runAfter(previous);
  }

  sectionStart(number: number, action: string): Promise<Run | undefined> {
    return this.index.ask((lookup) => {
      const wanted = this.#inRange(lookup, "sectionCount", number);
      if (wanted === undefined) return undefined;
      const section = lookup.section(wanted);
      const { offset, firstBlock: block, firstPacket: packet } = lookup.sectionRow(wanted);
      const start = { offset, block, packet, section, interfaceCount: 0 };
      return this.runs.readBlocks(start, new Uint8Array(section.header.length), ONE_OTHER_BLOCK);
    }, { action });
  }

  block(number: number, { action, section }: { action: string; section?: number }): Promise<BlockLocation | undefined> {
    return this.index.ask(async (lookup) => {
      const wanted = section === undefined
        ? this.#inRange(lookup, "blockCount", number)
        : this.#inSection(lookup, section, number);
      if (wanted === undefined) return undefined;
      const { generation } = lookup.state;
      let run = this.#lastRun?.generation === generation ? this.#lastRun.run : undefined;
      if (!run || wanted < run.start.block || wanted >= run.end.block) {
        run = await this.runs.readRun(lookup, lookup.runOfBlock(wanted));
        this.#lastRun = { run, generation };
      }
      return { run, index: wanted - run.start.block };
    }, { action });
  }

  packet(number: number, action: string): Promise<Run | undefined> {
    return this.index.ask((lookup) => {
      const packet = this.#inRange(lookup, "packetCount", number);
      if (packet === undefined) return undefined;
      const row = lookup.runOfPacket(packet);
      const { block, offset, length } = locatePacket(row, packet);
      const section = lookup.section(row.section);
      const start = { offset, block, packet, section, interfaceCount: section.interfaces.count };
      return this.runs.readBlocks(start, new Uint8Array(length), ONE_PACKET);
    }, { action });
  }

  interfaces(section: number): Promise<InterfaceTable> {
    return this.index.ask((lookup) => lookup.section(section).interfaces, { action: "list a section's interfaces" });
  }

  noteWalkEnd(finished: boolean): void {
    noteWalkEnd(this.runs.source.fileId, finished);
  }

  async close(): Promise<void> {
    const { context, runs: { source } } = this;
    if (context.closed) return;
    context.close(this.name);
    // A stream is closed first, since a scan of it may be waiting for data.
    const closed = this.seekable ? undefined : source.close();
    try {
      await this.index.close();
      context.codec.release();
    } finally {
      await (this.seekable ? source.close() : closed);
    }
  }

  /** The first block of the run that has a packet, or of the last run with packets if there is no such packet yet. */
  #blockNear(packet: number, signal: AbortSignal | undefined): Promise<number> {
    return this.index.ask((lookup) => {
      const known = Math.min(packet, lookup.state.packetCount);
      return known === 0 ? 1 : lookup.runOfPacket(known).firstBlock;
    }, { action: "follow", signal });
  }

  async *#scanFrom(block: number, options: RunOptions): AsyncGenerator<Run, void> {
    const start = await this.index.ask((lookup) => lookup.startOf(lookup.runOfBlock(block)), {
      action: "follow",
      underWay: true,
    });
    yield* this.runs.scanAll(start, options);
  }

  /** A number counted from the start, if the file has it. Asking beyond the end meets any damage there. */
  #inRange(lookup: Lookup, what: keyof Counts, number: number): number | undefined {
    const ends = this.runs.endsOf(lookup);
    const wanted = fromStart(ends, what, number);
    if (wanted > ends.counts[what]) ends.reportEnd();
    return wanted >= 1 && wanted <= ends.counts[what] ? wanted : undefined;
  }

  /** The same for a block of one section, whose header does not count. -1 is the section's last. */
  #inSection(lookup: Lookup, section: number, number: number): number | undefined {
    const { sectionCount, stop } = lookup.state;
    if (section > sectionCount) return undefined;
    const { firstBlock, blockCount } = lookup.sectionRow(section);
    const end = firstBlock + blockCount;
    if (section === sectionCount && (number < 0 || number >= end)) this.runs.reportEnd(stop);
    const wanted = number < 0 ? end + number : number;
    return wanted > firstBlock && wanted < end ? wanted : undefined;
  }
}

/** Opens one file, stream or URL. */
export async function openFile(input: Input, options: OpenOptions, extensions?: Extensions): Promise<CaptureFile> {
  const source = await openSource(input, options);
  const contextOf = (): ReadContext => {
    const context = new ReadContext(options, extensions);
    source.compressed?.useThreads(passThreads(context));
    return context;
  };
  return CaptureFile.open(source, contextOf, options.named);
}
