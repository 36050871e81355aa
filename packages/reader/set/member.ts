import { CaptureError, partitionPoint, type Place } from "@capseek/codec";
import type { Input, MaybePromise } from "@capseek/handlers";
import type { LocalFile } from "@capseek/handlers/files";
import type { FeatureSpec } from "@capseek/index";
import type { Catalogue, Entry, Facts } from "@capseek/index/catalogue";
import type { CaptureFile } from "../file/capture_file.ts";
import type { Listed } from "../listing/listed.ts";
import type { Counts } from "../plan/plan.ts";

/** One capture file of a set. */
export interface Member {
  /** Its name, and how many sections, blocks and packets come before it. */
  readonly place: Place;
  /** The bytes of the files before it. */
  readonly bytesBefore: number;
  readonly entry: Entry;
  readonly facts: Facts;
  readonly earliestNs: bigint | null;
  readonly latestNs: bigint | null;
  readonly origin: Origin;
}

/** A member has been deleted or overwritten since its set was listed. */
export class MemberGone extends CaptureError {
  constructor({ place }: Member) {
    super("CHANGED", `Cannot read ${place.file}: it has been deleted or overwritten meanwhile`);
  }
}

/** Where a member is read from. Each kind has one of the keys `local`, `object`, `file` and `expand`. */
export type Origin = LocalOrigin | ObjectOrigin | HeldOrigin | PlaceholderOrigin;

type Only<Own> = Own & { readonly [Key in Exclude<"local" | "object" | "file" | "expand", keyof Own>]?: undefined };

/** A local file, which is opened when needed. */
export type LocalOrigin = Only<Readonly<{ input: Input; local: LocalFile; catalogue: Catalogue }>>;

/** An object in a bucket, which is opened when needed. */
export type ObjectOrigin = Only<Readonly<{ input: string; object: ObjectAccess }>>;

/** Any other input, which stays open. */
export type HeldOrigin = Only<Readonly<{ input: Input; file: CaptureFile }>>;

/** Many objects of a prefix whose rows have not been fetched. It is expanded before any of them is read. */
export type PlaceholderOrigin = Only<Readonly<{ input: string; expand(): Promise<ExaminedFile[]> }>>;

/** Where an object's index is, as `ReadOptions` says it, and its digests if they have been noted. */
export interface ObjectAccess {
  readonly index: string | undefined;
  readonly writeIndex: boolean;
  digest(feature: FeatureSpec): MaybePromise<Uint8Array | undefined>;
}

/** A file that has been listed, and what it was found to be. */
export interface ExaminedFile<From extends Origin = Origin> {
  readonly origin: From;
  readonly entry: Entry;
}

/** What messages call a file. */
export function nameOf({ local, file, input }: Origin): string {
  return local?.path ?? file?.name ?? String(input);
}

/** For each thing that is counted, the key of its count in a `Place`. */
export const BEFORE = { sectionCount: "sections", blockCount: "blocks", packetCount: "packets" } as const;

/** A file that has been found to be a capture, as the listing wants it. */
export type Described = ExaminedFile & Listed;

/** What the listing has to know of an examined file, whose entry must be that of a capture. */
export function described({ origin, entry }: ExaminedFile): Described {
  const { earliestNs: earliest, firstNs: first = earliest, packetCount, compression, length, copyOf } = entry
    .facts as Facts;
  const earliestNs = earliest === null ? null : BigInt(earliest);
  const firstNs = packetCount === 0
    ? undefined
    : first === earliest
    ? earliestNs
    : first === null
    ? null
    : BigInt(first);
  const identity = origin.local || origin.object ? entry.identity : undefined;
  const archiveId = origin.local?.archiveId;
  return { origin, entry, input: origin.input, identity, compression, archiveId, firstNs, earliestNs, length, copyOf };
}

/** Numbers through the captures, which are in the listing's order. */
export function numbered(captures: readonly Described[], inPlaceOf?: Member): Member[] {
  let { sections = 0, blocks = 0, packets = 0 } = inPlaceOf?.place ?? {};
  let bytes = inPlaceOf?.bytesBefore ?? 0;
  return captures.map(({ origin, entry, earliestNs }) => {
    const facts = entry.facts as Facts;
    const [place, bytesBefore] = [{ file: nameOf(origin), sections, blocks, packets }, bytes];
    sections += facts.sectionCount;
    blocks += facts.blockCount;
    packets += facts.packetCount;
    bytes += facts.length;
    const latestNs = facts.latestNs === null ? null : BigInt(facts.latestNs);
    return { origin, entry, facts, place, bytesBefore, earliestNs, latestNs };
  });
}

/** How many of each thing a set has. */
export function countsOf(members: readonly Member[]): Counts {
  const last = members.at(-1);
  const count = (what: keyof Counts): number => last ? last.place[BEFORE[what]] + last.facts[what] : 0;
  return { sectionCount: count("sectionCount"), blockCount: count("blockCount"), packetCount: count("packetCount") };
}

/** The place in `members` of the first one that has this section, block or packet, or any later one. */
export function positionOf(members: readonly Member[], what: keyof Counts, number: number): number {
  const before = BEFORE[what];
  return partitionPoint(0, members.length, (at) => members[at]!.place[before] + members[at]!.facts[what] < number);
}
