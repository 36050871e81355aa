import { CaptureError, START } from "@capseek/codec";
import { EventLoopYielder, type Identity, storedBytes } from "@capseek/handlers";
import {
  damageOf,
  type DescriptionRows,
  emptyState,
  type IndexFeature,
  inTimeOrder,
  isBaseFeature,
  RowBuilder,
  type Segment,
  type Segmenter,
  type State,
  withRequired,
} from "@capseek/index";
import { encodeDetails, type Entry, type Facts, type NoCapture, sampleOf } from "@capseek/index/catalogue";
import type { CaptureFile } from "../file/capture_file.ts";
import { compressionDamageOf } from "../file/file_runs.ts";
import { allSegments } from "../file/segments.ts";
import { lateTotals } from "../file/summarize.ts";
import { headOf, omissionOf, reasonIn } from "../listing/head.ts";
import type { ReadOptions } from "../read_options.ts";
import type { Extensions } from "../reader.ts";
import type { ExamineResult, ExamineTask } from "./examine_task.ts";

/** What examining a file needs of the thread that it runs in. */
export interface ExamineOptions extends Pick<ReadOptions, "signal" | "onProgress" | "onWarning" | "http" | "jobs"> {
  readonly extensions: Extensions | undefined;
}

/** The most sections and interfaces that the catalogue lists for one file. */
const LISTED_ROWS = 32;

/** A segmenter has megabytes of tables, so each is kept for a later file. */
const spare = new WeakMap<IndexFeature, Segmenter<Segment>[]>();

interface Unopened {
  readonly path: string;
  readonly identity: Identity;
  head(): Promise<Uint8Array>;
}

/**
 * The entry for a file that did not open as a capture. Throws the error if it is a failure of ours to read the file.
 */
export async function examineUnopened(unopened: Unopened, error: unknown): Promise<ExamineResult> {
  const facts = error instanceof CaptureError && await factsOfUnopened(unopened, error);
  if (!facts) throw error;
  const details = encodeDetails({ activity: emptyState().activity });
  return { entry: { identity: unopened.identity, facts, details, hasDigest: false }, scannedBytes: 0 };
}

async function factsOfUnopened({ path, head }: Unopened, error: CaptureError): Promise<Facts | NoCapture | undefined> {
  if (error.code !== "MALFORMED") return omissionOf(error, path, await head().catch(() => new Uint8Array(0)));
  return factsOf({ ...emptyState(), stop: { code: "MALFORMED", problem: reasonIn(error, path), offset: 0 } }, {
    sample: 0,
  });
}

/** The entry for an open file. With `stored`, it comes from the file's index, which is built or extended. */
export async function examineOpen(
  file: CaptureFile,
  how: Pick<ExamineTask, "features" | "rebuild"> & { identity: Identity; stored: boolean },
): Promise<ExamineResult> {
  const { identity } = how;
  const features = await Promise.all(withRequired(file.context.features, how.features).map((it) => it.load()));
  const sample = await sampleOf(storedBytes(file.runs.source), identity.size);
  const { state, rows, digests, scannedBytes } =
    await (how.stored ? fromIndex(file, features, how.rebuild) : fromScan(file, features));
  // Only the index reads on to the checksum, which says whether the blocks before the damage can be trusted.
  if (file.compression && !how.stored && damageOf(state.stop)) return await examineOpen(file, { ...how, stored: true });
  const isDamaged = compressionDamageOf(state.compressedPass) !== undefined;
  const head = inTimeOrder(state) ? undefined : await headOf(file.runs.source, file.context);
  const firstNs = head && "firstNs" in head ? head.firstNs?.toString() ?? null : undefined;
  const noted = features.filter(({ name }) => digests[name]);
  const flags = Object.fromEntries(noted.filter((it) => !isBaseFeature(it)).map(({ flag }) => [flag, true]));
  const { compression } = file;
  const facts = factsOf(state, { sample, compression, doubted: isDamaged || undefined, firstNs, ...flags });
  const details = encodeDetails({ activity: state.activity, rows });
  const hasDigest = noted.length > 0;
  return { entry: { identity, facts, details, hasDigest, digests: hasDigest ? digests : undefined }, scannedBytes };
}

interface Found {
  readonly state: State;
  readonly rows: DescriptionRows | undefined;
  /** One for each feature, or none. */
  readonly digests: NonNullable<Entry["digests"]>;
  readonly scannedBytes: number;
}

async function fromScan(file: CaptureFile, features: readonly IndexFeature[]): Promise<Found> {
  const builder = new RowBuilder(undefined, emptyState());
  const parts = features.map((feature) => ({
    feature,
    digester: feature.createDigester(),
    segmenter: spare.get(feature)?.pop() ?? feature.createSegmenter(),
  }));
  const scanner = file.runs.scanner(START, { reuseBuffer: true });
  const eventLoop = new EventLoopYielder();
  for (let run; (run = await scanner.next()); await eventLoop.yieldIfDue()) {
    file.context.check();
    builder.add(run);
    builder.forgetRows(LISTED_ROWS);
    for (const { segmenter, digester } of parts) {
      segmenter.add(run);
      if (segmenter.full) digester.add(segmenter.finish());
    }
    file.context.options.onProgress?.({ task: "index", bytes: run.end.offset, totalBytes: undefined });
  }
  scanner.release();
  const digests: Found["digests"] = {};
  for (const { feature, segmenter, digester } of parts) {
    if (!segmenter.empty) digester.add(segmenter.finish());
    spare.set(feature, [...spare.get(feature) ?? [], segmenter]);
    digests[feature.name] = digester.finish();
  }
  const state = { ...builder.state, format: file.format, stop: scanner.earlyEnd };
  const rows = isListed(state) ? builder.descriptionRows : undefined;
  return { state, rows, digests, scannedBytes: state.length };
}

async function fromIndex(file: CaptureFile, features: readonly IndexFeature[], rebuild: boolean): Promise<Found> {
  const scannedBytes = await file.index.refresh({ rebuild, pass: features[0] && { feature: features[0] } });
  const digests: Found["digests"] = {};
  // A file that cannot be trusted gets no digest, and so is never ruled out.
  for (const feature of compressionDamageOf(file.runs.compressedPass) === undefined ? features : []) {
    const digester = feature.createDigester();
    for await (const segment of allSegments(file, feature, { allowDamage: true, everyTable: true })) {
      digester.add(segment);
    }
    digests[feature.name] = digester.finish();
  }
  return await file.index.ask(async (lookup) => {
    const state = { ...lookup.state, ...await lateTotals(file, lookup) };
    const numbers = (count: number): number[] => Array.from({ length: count }, (_, at) => at + 1);
    const rows = !isListed(state) ? undefined : {
      sections: numbers(state.sectionCount).map((number) => lookup.sectionRow(number)),
      interfaces: numbers(state.interfaceCount).map((number) => lookup.interfaceRow(number)),
    };
    return { state, rows, digests, scannedBytes };
  }, { action: "read it among other files", underWay: true });
}

function isListed({ sectionCount, interfaceCount }: State): boolean {
  return sectionCount + interfaceCount <= LISTED_ROWS;
}

function factsOf(state: State, found: Pick<Facts, "sample" | "compression" | "doubted" | "firstNs">): Facts {
  const { format, length, stop, sectionCount, interfaceCount, blockCount, packetCount, capturedBytes } = state;
  const { commentedPackets, droppedPackets, dropsRecorded = false, keyBlocks = {}, earliestNs, latestNs } = state;
  return {
    ...{ format, length, stop, sectionCount, interfaceCount, blockCount, packetCount, capturedBytes },
    ...{ commentedPackets, droppedPackets, dropsRecorded, keyBlocks, earliestNs, latestNs },
    ...found,
    inTimeOrder: inTimeOrder(state),
    timedCount: state.activity.counts.reduce((sum, count) => sum + count, 0),
    warnings: state.warnings.slice(0, 5),
  };
}
