import type { Run } from "@capseek/codec";
import { EventLoopYielder, hasChanged } from "@capseek/handlers";
import type { IndexFeature, Segment, Segmenter } from "@capseek/index";
import { planIndexed } from "../file/indexed_splits.ts";
import { allSegments, hasFeature } from "../file/segments.ts";
import type { Range, Request, Split } from "../plan/plan.ts";
import type { PlannedFile, PlanWithFiles } from "../plan/planned_file.ts";
import type { PlacedSegment, RunOptions } from "../reader.ts";
import { type Member, MemberGone, positionOf } from "./member.ts";
import { isScanned, mayHaveContext, placedRun, scannedRuns } from "./member_runs.ts";
import type { Lease, SetAccess } from "./open_members.ts";
import { probesFor } from "./probes.ts";
import { routeThrough, type SetRoute } from "./set_plan.ts";

/** Plans and reads the runs of one listing of a set. */
export class SetReading {
  readonly #set: SetAccess;
  /** The splits that members have planned through their own indexes, which spares looking their rows up again. */
  readonly #fileSplits = new WeakMap<Split, Split>();
  /** A walk's options as its members get them. They keep their buffers by this object. */
  readonly #passedOn = new WeakMap<RunOptions, RunOptions>();

  constructor(set: SetAccess) {
    this.#set = set;
  }

  plan(request: Request): PlanWithFiles {
    const route = routeThrough(this.#set.members, request);
    let latest: PlannedFile;
    return {
      bounds: route.bounds,
      splits: this.#splits(route, request, (plannedFile) => latest = plannedFile),
      currentFile: () => latest,
    };
  }

  async *read(split: Split, options: RunOptions): AsyncGenerator<Run, void> {
    const { members, context } = this.#set;
    const { only } = split;
    const at = typeof only === "object"
      ? positionOf(members, "sectionCount", only.contextOf)
      : positionOf(members, "blockCount", split.firstBlock);
    const member = members[at]!;
    const { place, facts } = member;
    const inFile: Split = this.#fileSplits.get(split) ?? {
      ...split,
      firstBlock: split.firstBlock - place.blocks,
      lastBlock: Math.min(split.lastBlock - place.blocks, facts.blockCount),
      only: typeof only === "object" ? { contextOf: only.contextOf - place.sections } : only,
    };
    if (inFile.firstBlock > inFile.lastBlock || (typeof only === "object" && !mayHaveContext(member))) return;
    const { task, signal } = options;
    if (!this.#passedOn.has(options)) this.#passedOn.set(options, { ...options, task: undefined });
    const totalBytes = this.#totalBytes;
    let started = false;
    try {
      await using lease = await this.#set.lease(member);
      const runs = inFile.fingerprint!.generation === SCANNED
        ? scannedRuns(member, lease.file, inFile, options)
        : lease.file.read(inFile, this.#passedOn.get(options));
      for await (const run of runs) {
        context.check(signal);
        if (task) context.options.onProgress?.({ task, bytes: member.bytesBefore + run.end.offset, totalBytes });
        const placed = placedRun(member, run);
        started = true;
        if (placed) yield placed;
      }
    } catch (error) {
      // What a packet that has been given depends on must not be left out.
      if (!(error instanceof MemberGone) || started || typeof only === "object") throw error;
      this.#warnGone(member);
    }
  }

  /** Every segment of a feature. Files without an index share segments, since each has a cost. */
  async *segments(feature: IndexFeature, signal?: AbortSignal): AsyncGenerator<PlacedSegment, void> {
    const { shares, damage } = routeThrough(this.#set.members, { allowDamage: this.#set.context.options.allowDamage });
    yield* this.segmentReader(feature, signal)(shares.map(({ member }) => member));
    if (damage) throw damage;
  }

  /** A function that does the same for some members, each up to any damage. Its calls share one segmenter. */
  segmentReader(
    feature: IndexFeature,
    signal?: AbortSignal,
  ): (members: readonly Member[]) => AsyncIterable<PlacedSegment> {
    let segmenter: Segmenter<Segment> | undefined;
    return (members) =>
      this.#segmentsOf(members, feature, { segmenter: segmenter ??= feature.createSegmenter(), signal });
  }

  async *#segmentsOf(
    members: readonly Member[],
    feature: IndexFeature,
    { segmenter, signal }: { segmenter: Segmenter<Segment>; signal?: AbortSignal },
  ): AsyncGenerator<PlacedSegment, void> {
    const reading = { reuseBuffer: true, signal, task: feature.name };
    for (const member of members) {
      await using lease = await this.#leaseIfThere(member);
      if (!lease) continue;
      if (lease.indexed && !hasChanged(member.entry.identity, await lease.file.runs.source.identity())) {
        if (!segmenter.empty) yield segmenter.finish();
        for await (const segment of allSegments(lease.file, feature, { signal, allowDamage: true })) {
          yield { ...segment, packetsBefore: member.place.packets };
        }
        continue;
      }
      for await (const run of this.read(scanningSplit(member, { from: 1, to: member.facts.blockCount }), reading)) {
        segmenter.add(run);
        if (segmenter.full) yield segmenter.finish();
      }
    }
    if (!segmenter.empty) yield segmenter.finish();
  }

  async *#splits(
    { shares, damage }: SetRoute,
    request: Request,
    enter: (plannedFile: PlannedFile) => void,
  ): AsyncGenerator<Split, void> {
    const { context } = this.#set;
    const { narrowing, since, until, packetsOnly, reverse, signal } = request;
    const eventLoop = new EventLoopYielder(signal);
    const probes = await probesFor(shares.map(({ member }) => member), request, context);
    try {
      for (const { member, request: inFile, everyNumber } of shares) {
        context.check(signal);
        await eventLoop.yieldIfDue();
        if (probes?.cleared(member)) continue;
        const digest = narrowing && await this.#set.digestOf(member, narrowing.feature);
        if (digest && narrowing.rulesOut(digest, { everyNumber, since, until })) continue;
        await using lease = await this.#leaseIfThere(member);
        if (!lease) continue;
        const { place, bytesBefore, entry: { identity } } = member;
        const indexed = !isScanned(member, lease, reverse);
        enter({ file: lease.file, identity, place, indexed, bytesBefore, totalBytes: this.#totalBytes });
        if (!indexed) {
          yield {
            ...scanningSplit(member, inFile.blocks),
            section: inFile.section,
            only: packetsOnly ? "packets" : undefined,
          };
          continue;
        }
        const narrow = narrowing !== undefined && await hasFeature(lease.file, narrowing.feature, signal);
        for await (const split of (await planIndexed(lease.file, inFile, narrow)).splits) {
          const { blocks } = place;
          const placed = { ...split, firstBlock: split.firstBlock + blocks, lastBlock: split.lastBlock + blocks };
          this.#fileSplits.set(placed, split);
          yield placed;
        }
      }
    } finally {
      await probes?.stop();
    }
    if (damage) throw damage;
  }

  get #totalBytes(): number {
    const { bytesBefore, facts } = this.#set.members.at(-1)!;
    return bytesBefore + facts.length;
  }

  async #leaseIfThere(member: Member): Promise<Lease | undefined> {
    const lease = await this.#set.leaseIfThere(member);
    if (!lease) this.#warnGone(member);
    return lease;
  }

  /** Warns that a member is left out. */
  #warnGone({ place, facts }: Member): void {
    const message =
      `${place.file} has been deleted or overwritten meanwhile, so its ${facts.packetCount} packets are left out`;
    this.#set.context.warn({ code: "FILE_GONE", message });
  }
}

/** No index has this generation. It marks the splits of files that are scanned. */
const SCANNED = 0;

function scanningSplit({ place, facts }: Member, { from, to }: Range): Split {
  const fingerprint = { generation: SCANNED, content: facts.sample };
  return { file: place.file, fingerprint, firstBlock: place.blocks + from, lastBlock: place.blocks + to };
}
