import {
  checkInteger,
  type Compression,
  type Format,
  type InterfaceTable,
  invalid,
  partitionPoint,
  type Run,
  type WarningListener,
} from "@capseek/codec";
import type { Input, MaybePromise } from "@capseek/handlers";
import { damageOf, type FeatureSpec, type IndexFeature, type Segment, warningOf } from "@capseek/index";
import { hasCompressionDamage, hasNoted } from "@capseek/index/catalogue";
import type { IndexReport } from "../capture.ts";
import { damageWarning } from "../file/damage.ts";
import type { PartOptions, PartSource } from "../parts/part_source.ts";
import { type Counts, fromStart, type Plan, type Request, type Split } from "../plan/plan.ts";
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
  type PlacedSegment,
  ReadContext,
  type Reader,
  type RunOptions,
  type SectionListing,
  type StoredSegmentOptions,
  type Totals,
} from "../reader.ts";
import type { FileBreak, SectionSummary, Summary, SummaryOptions } from "../summary.ts";
import type { ReadAhead } from "../bucket/mod.ts";
import { Listings } from "./listings.ts";
import { BEFORE, type Member, MemberGone, positionOf } from "./member.ts";
import { placedRun } from "./member_runs.ts";
import type { Lease } from "./open_members.ts";
import { damageMet, endsOf, routeThrough } from "./set_plan.ts";
import { repeatedDrops } from "./repeated_drops.ts";
import { SetReading } from "./set_reading.ts";
import { summarizeSection } from "../file/summarize.ts";
import { earliestTimesOf, extentsOf } from "./set_times.ts";
import { breaksIn, descriptionsOf, placedSummary, summarizeSet, totalsOfSet } from "./set_summary.ts";
import type { Indexing } from "./examine_task.ts";
import { indexesSaveReading, segmentsByDigest } from "./stored_segments.ts";

/** Many files as one capture, as they were at one moment. Its numbers never change: `current` gives a later listing. */
export class CaptureSet implements NavigableReader {
  readonly name: string;
  readonly format: Format;
  readonly compression: Compression | undefined;
  readonly seekable = true;
  readonly hasIndex = true;
  readonly context: ReadContext;
  readonly members: Member[];
  #files: readonly Input[] | undefined;
  #repeatedDrops: number | undefined;
  readonly #readingAhead = new Set<ReadAhead>();
  readonly #shared: Listings;
  readonly #reading: SetReading;
  /** For each run that a cursor was given, the same run as its file numbers it. */
  readonly #fileRuns = new WeakMap<Run, Run>();

  private constructor(shared: Listings, context: ReadContext, members: Member[] = shared.members) {
    this.#shared = shared;
    this.#reading = new SetReading(this);
    this.name = shared.listing.name;
    this.context = context;
    this.members = members;
    const read = members.filter(({ facts }) => facts.blockCount > 0);
    const compression = read[0]?.facts.compression;
    this.format = read.length > 0 && read.every(({ facts }) => facts.format === "pcap") ? "pcap" : "pcapng";
    this.compression = read.every(({ facts }) => facts.compression === compression) ? compression : undefined;
    for (const member of members) warnOfFlaws(member, context.warn);
  }

  /** Lists the files, and reads those that the catalogue lacks. */
  static async open(inputs: readonly Input[], options: OpenOptions, extensions?: Extensions): Promise<CaptureSet> {
    if (options.jobs !== undefined) checkInteger("a number of jobs", options.jobs, 1);
    const context = new ReadContext(options, extensions);
    const shared = new Listings(inputs, context);
    try {
      await shared.list({ ...options.indexing, signal: options.interrupt });
      return new CaptureSet(shared, context);
    } catch (error) {
      await shared.close();
      throw error;
    }
  }

  /**
   * Until all shards of a published catalogue are loaded, some objects' names are unknown, so this gives their prefix.
   */
  get files(): readonly Input[] {
    if (this.#files) return this.#files;
    const placeholder = this.members.find(({ origin }) => origin.expand);
    return placeholder ? [placeholder.origin.input] : this.#files = this.members.map(({ origin }) => origin.input);
  }

  get leftOut(): string | undefined {
    return this.#shared.listing.leftOut;
  }

  reads(fileId: unknown): boolean {
    return this.#shared.listing.reads(fileId) || this.members.some(({ origin }) => origin.file?.reads(fileId));
  }

  current(signal?: AbortSignal): Promise<CaptureSet> {
    return this.#shared.isRecent ? Promise.resolve(this.#latest()) : this.#relist({ signal });
  }

  async plan(request: Request): Promise<Plan> {
    request = { ...request, allowDamage: this.#allowDamage };
    const { buckets } = this.#shared.catalogues;
    if (!buckets) return await this.#reading.plan(request);
    return await buckets.expandingPlan(this.members, request, async (step) => {
      const plan = await this.#reading.plan(step);
      return { ...plan, splits: this.#ahead(step, plan.splits) };
    });
  }

  read(split: Split, options: RunOptions = {}): AsyncGenerator<Run, void> {
    return this.#reading.read(split, options);
  }

  totals(): Totals {
    return totalsOfSet(this.members);
  }

  gaps(): readonly FileBreak[] {
    return breaksIn(this.members, Infinity).gaps!;
  }

  async summarize(options: SummaryOptions): Promise<Summary> {
    this.context.check(options.signal);
    await this.#expand(this.members, options.signal);
    const repeated = this.#repeatedDrops ??= await repeatedDrops(
      this.members,
      (member) => this.#statisticsOf(member, options.signal),
    );
    return await summarizeSet(
      this,
      { ...options, repeatedDrops: repeated, allowDamage: options.allowDamage || this.#allowDamage },
      async (member, maxListed) => {
        await using lease = await this.lease(member);
        return (await lease.file.summarize({ ...options, maxListed, allowDamage: true })).sections;
      },
    );
  }

  async *secrets(signal?: AbortSignal): AsyncGenerator<OtherBlock, void> {
    const withKeys = (): Member[] => this.members.filter(({ facts }) => Object.keys(facts.keyBlocks).length > 0);
    await this.#expand(withKeys(), signal);
    for (const member of withKeys()) {
      await using lease = await this.leaseIfThere(member);
      if (lease) yield* lease.file.secrets(signal);
      else {
        const message = `${member.place.file} has been deleted or overwritten meanwhile, so its secrets are left out`;
        this.context.warn({ code: "FILE_GONE", message });
      }
    }
  }

  async earliestTimes(signal?: AbortSignal): Promise<EarliestTime[]> {
    await this.#expand(this.members, signal);
    return await earliestTimesOf(this, signal);
  }

  async *extents(fromPacket: number): AsyncGenerator<PacketExtent[], void> {
    await this.#expand(this.members);
    yield* extentsOf(this, fromPacket);
  }

  async buildIndex({ rebuild, signal, feature, onDigest }: BuildOptions): Promise<IndexReport> {
    const { catalogues } = this.#shared;
    const indexing = { rebuild, signal, features: feature && [feature.name], keep: true };
    const set = this.#shared.hasJustIndexed(indexing) ? this.#latest() : await this.#relist(indexing);
    const { members } = set;
    const damage = members.some(({ facts }) => facts.stop) &&
      routeThrough(members, { allowDamage: this.#allowDamage }).damage;
    if (damage) throw damage;
    for (const member of feature && onDigest ? members : []) {
      const digest = await set.digestOf(member, feature!);
      if (digest) onDigest!(digest);
    }
    const { path, scannedBytes } = catalogues;
    catalogues.scannedBytes = 0;
    const noted = this.context.features.filter((it) => members.some(({ entry }) => hasNoted(entry, it)));
    const hasTables = (await this.#shared.placeOfTables(members))?.catalogue.hasTables;
    return indexReport(path, scannedBytes, noted, hasTables);
  }

  placeOf(packet: number): { file: string; numberInFile: number } {
    const { members } = this,
      { place } = members[partitionPoint(0, members.length, (at) => members[at]!.place.packets < packet) - 1]!;
    return { file: place.file, numberInFile: packet - place.packets };
  }

  get canStoreTables(): boolean {
    return this.members.every(({ origin }) => origin.local);
  }

  async parts(options: PartOptions): Promise<PartSource | undefined> {
    const place = await this.#shared.placeOfTables(this.members);
    if (!place || !(options.create || place.catalogue.hasTables)) return undefined;
    return await (await import("../parts/of_set.ts")).partsOfSet(this, { ...options, ...place });
  }

  async *segments(feature: IndexFeature, signal?: AbortSignal): AsyncGenerator<PlacedSegment, void> {
    await this.#expand(this.members, signal);
    yield* this.#ahead({}, this.#reading.segments(feature, signal));
  }

  async storedSegments(
    feature: IndexFeature,
    options: StoredSegmentOptions,
  ): Promise<AsyncIterable<Segment> | undefined> {
    await this.#expand(this.members, options.signal);
    const segmentsOf = this.#reading.segmentReader(feature, options.signal);
    if (options.rulesOut) return await segmentsByDigest(this, segmentsOf, { ...options, feature });
    return indexesSaveReading(this.members, feature)
      ? segmentsOf(this.members.filter(({ facts }) => facts.packetCount > 0))
      : undefined;
  }

  seekableCopy(): Promise<Reader> {
    return Promise.reject(invalid(`Cannot copy ${this.name} as a stream: it can seek already`));
  }

  async section(number: number, listing: SectionListing): Promise<SectionSummary> {
    this.context.check(listing.signal);
    const member = (await this.#memberWith("sectionCount", number))!;
    const [inFile, described] = [number - member.place.sections, descriptionsOf(member)];
    if (described) {
      return placedSummary(member, summarizeSection(described, inFile, listing.maxListed, listing.firstId));
    }
    await using lease = await this.lease(member);
    return placedSummary(member, await lease.file.section(inFile, listing));
  }

  lend(options: ReadOptions): CaptureSet {
    return new CaptureSet(this.#shared, this.context.lend(options), this.members);
  }

  async runAfter(previous: Run | undefined): Promise<Run | undefined> {
    const number = previous?.end.block ?? 1;
    const member = await this.#memberWith("blockCount", number);
    const ended = previous && this.members[positionOf(this.members, "blockCount", number - 1)]!;
    const damage = ended !== member && damageMet(ended, this.#allowDamage);
    if (damage) throw damage;
    if (!member) return undefined;
    await using lease = await this.lease(member);
    const before = ended === member ? this.#fileRuns.get(previous!) : undefined;
    const run = ended === member && !before
      ? (await lease.file.block(number - member.place.blocks, { action: "go to a block" }))?.run
      : await lease.file.runAfter(before);
    if (!run) throw new MemberGone(member);
    return this.#placed(member, run);
  }

  sectionStart(number: number, action: string): Promise<Run | undefined> {
    return this.#in(
      "sectionCount",
      number,
      async (member, inFile, { file, indexed }) =>
        this.#placed(
          member,
          await (inFile === 1 && !indexed ? file.runAfter(undefined) : file.sectionStart(inFile, action)),
        ),
    );
  }

  block(number: number, { action, section }: { action: string; section?: number }): Promise<BlockLocation | undefined> {
    const locationIn = (member: Member, location: BlockLocation | undefined): BlockLocation | undefined => {
      const run = this.#placed(member, location?.run);
      return run && location!.index < run.count ? { run, index: location!.index } : undefined;
    };
    if (section === undefined) {
      return this.#in(
        "blockCount",
        number,
        async (member, inFile, { file }) => locationIn(member, await file.block(inFile, { action })),
      );
    }
    return this.#in("sectionCount", section, async (member, inFile, { file }) => {
      const { place, facts } = member;
      // The file may have grown, so its last section's end is counted from what was listed.
      const fromEnd = inFile === facts.sectionCount && !damageOf(facts.stop) ? facts.blockCount + 1 + number : number;
      const wanted = number < 0 ? fromEnd : number - place.blocks;
      if (wanted > facts.blockCount || (wanted < 1 && wanted !== number)) return undefined;
      return locationIn(member, await file.block(wanted, { action, section: inFile }));
    });
  }

  packet(number: number, action: string): Promise<Run | undefined> {
    return this.#in(
      "packetCount",
      number,
      async (member, inFile, { file }) => placedRun(member, await file.packet(inFile, action)),
    );
  }

  async interfaces(section: number): Promise<InterfaceTable> {
    return (await this.#in("sectionCount", section, (_, inFile, { file }) => file.interfaces(inFile)))!;
  }

  /** A sink checks that one file was read to its end before it replaces that file. It never replaces a set of files. */
  noteWalkEnd(): void {}

  async lease(member: Member): Promise<Lease> {
    const leasing = this.#shared.opened.lease(member);
    for (const ahead of this.#readingAhead) ahead.reach(member);
    const lease = await leasing;
    if (!this.#allowDamage || !damageOf(member.facts.stop)) return lease;
    // Members are shared with the sets that this one is lent to or by, which may not allow damage.
    return { ...lease, file: lease.file.lend({ allowDamage: true, named: true }) };
  }

  leaseIfThere(member: Member): Promise<Lease | undefined> {
    return this.lease(member).catch((error) => error instanceof MemberGone ? undefined : Promise.reject(error));
  }

  digestOf(member: Member, feature: FeatureSpec): MaybePromise<Uint8Array | undefined> {
    return this.#shared.catalogues.digestOf(member, feature);
  }

  close(): Promise<void> {
    return this.#shared.close();
  }

  get #allowDamage(): boolean | undefined {
    return this.context.options.allowDamage;
  }

  async #statisticsOf(member: Member, signal?: AbortSignal): Promise<OtherBlock[]> {
    await using lease = await this.leaseIfThere(member);
    return await lease?.file.statistics(signal) ?? [];
  }

  async #expand(wanted: readonly Member[], signal?: AbortSignal): Promise<void> {
    await this.#shared.catalogues.buckets?.expand(this.members, wanted, signal);
  }

  /** The member that has a section, block or packet, or any later one. */
  async #memberWith(what: keyof Counts, number: number): Promise<Member | undefined> {
    const find = (): Member | undefined => this.members[positionOf(this.members, what, number)];
    if (find()?.origin.expand) await this.#expand([find()!]);
    return find();
  }

  /** While `items` are walked, the objects that a request comes to are opened ahead of their use. */
  #ahead<Item>(request: Request, items: AsyncIterable<Item> | Iterable<Item>): AsyncIterable<Item> | Iterable<Item> {
    const { catalogues: { buckets }, opened } = this.#shared;
    return buckets ? new buckets.ReadAhead(this.members, request, opened).during(items, this.#readingAhead) : items;
  }

  async #relist(indexing: Indexing): Promise<CaptureSet> {
    await this.#shared.list(indexing, this.context);
    return this.#latest();
  }

  #latest(): CaptureSet {
    return this.members === this.#shared.members ? this : new CaptureSet(this.#shared, this.context);
  }

  #placed(member: Member, run: Run | undefined): Run | undefined {
    const placed = placedRun(member, run);
    if (placed) this.#fileRuns.set(placed, run!);
    return placed;
  }

  /**
   * Asks the member that has a section, block or packet, by its number in that file. Asking beyond the end meets any
   * damage there.
   */
  async #in<Answer>(
    what: keyof Counts,
    number: number,
    ask: (member: Member, inFile: number, lease: Lease) => Promise<Answer>,
  ): Promise<Answer | undefined> {
    const ends = endsOf(this.members, this.#allowDamage);
    const wanted = fromStart(ends, what, number);
    if (wanted > ends.counts[what]) ends.reportEnd();
    const member = wanted < 1 ? undefined : await this.#memberWith(what, wanted);
    if (!member) return undefined;
    await using lease = await this.lease(member);
    return await ask(member, wanted - member.place[BEFORE[what]], lease);
  }
}

/** Most queries never open most files, so what is wrong with any is told at once. */
function warnOfFlaws(member: Member, warn: WarningListener): void {
  const { facts, facts: { stop, warnings }, place: { file } } = member;
  if (!stop && warnings.length === 0) return;
  for (const warning of [...warnings, warningOf(stop)]) {
    if (warning) warn({ ...warning, message: `${file}: ${warning.message}` });
  }
  if (damageOf(stop)) warn(damageWarning(file, stop!, hasCompressionDamage(facts)));
}
