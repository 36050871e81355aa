import { BlockType, CaptureError, invalid, onceEach, padded, pickOptions } from "@capseek/codec";
import { EventLoopYielder } from "@capseek/handlers";
import { StagedParts } from "@capseek/handlers/staged_parts";
import { notAnInput } from "@capseek/handlers/sink";
import {
  type MatchQuery,
  type Reader,
  select,
  SELECTION,
  type Selection,
  selectsByFlow,
  selectsConversations,
} from "@capseek/reader";
import { TRANSFORM_OPTIONS, transformsOf } from "../load_transforms.ts";
import { EDIT_OPTIONS, type EditInput, editOptions } from "../options.ts";
import { withReaders } from "../pipeline/inputs.ts";
import { PcapProfile } from "../pipeline/pcap_profile.ts";
import type { Batches } from "../pipeline/piece.ts";
import { Secrets } from "../copy/secrets.ts";
import { selected } from "../sources/selected.ts";
import { byConversation } from "./by_conversation.ts";
import { PART_NAME, partName } from "./names.ts";
import {
  type Conversations,
  type Rule,
  ruleOf,
  type SplitExtensions,
  type SplitOptions,
  type SplitPart,
  type SplitReport,
} from "./options.ts";
import { PartWriter } from "./part_writer.ts";
import { routerFor } from "./routers.ts";
import { isShared } from "./source_section.ts";
import { Splitter } from "./splitter.ts";

/** The number of the staged file that a part is compressed into. No part has this number. */
const SCRATCH = -1;

const SPLIT_OPTIONS = { every: true, size: true, interval: true, by: true, format: true, compress: true } as const;

/** One split under way. */
interface Job {
  readonly reader: Reader;
  /** Whether the input cannot be read again, although `reader` may be a copy of it that can. */
  readonly fromStream: boolean;
  readonly conversations: Conversations | undefined;
  readonly files: StagedParts;
  readonly rule: Rule;
  readonly options: SplitOptions;
  readonly extensions: SplitExtensions;
  readonly signal: AbortSignal;
}

/** Splits a selection into captures that each stand alone. They appear in the folder once all are complete. */
export async function split(
  input: EditInput,
  folder: string | URL,
  given: SplitOptions,
  extensions: SplitExtensions,
): Promise<SplitReport> {
  const known = { ...EDIT_OPTIONS, ...SELECTION, ...TRANSFORM_OPTIONS, ...SPLIT_OPTIONS };
  const options = editOptions("split()", { inputs: [input], options: given }, known);
  const rule = await ruleOf(options, extensions);
  if (![undefined, "pcap", "pcapng"].includes(options.format)) throw invalid(`Unknown format "${options.format}"`);
  return await withReaders([input], { ...options, extensions }, async (readers, signal) => {
    const reader = readers[0]!;
    const checkOutput = notAnInput(readers, "replace");
    const files = await StagedParts.open(folder, {
      ...options,
      pattern: PART_NAME,
      checkOutput,
      warn: reader.context.warn,
    });
    const fromStream = !reader.seekable;
    let conversations: Conversations | undefined, copy: Reader | undefined;
    try {
      if (rule.by === "conversation") conversations = await extensions.conversations();
      if (conversations && fromStream) {
        // A transform that is wrong is refused before the stream has been used up.
        await transformsOf(options, { warn: reader.context.warn, extensions });
        copy = await reader.seekableCopy(signal);
      }
      return await run({ reader: copy ?? reader, fromStream, conversations, files, rule, options, extensions, signal });
    } catch (error) {
      files.abandon();
      throw error;
    } finally {
      conversations?.close();
      await copy?.close();
    }
  });
}

async function run(job: Job): Promise<SplitReport> {
  const { reader, fromStream, conversations, files, rule, options, extensions, signal } = job;
  const { sort, deep, limits } = options;
  const warn = onceEach(options.onWarning);
  const transforms = await transformsOf(options, { warn: reader.context.warn, signal, extensions, reader });
  const needsProfile = (options.format ?? reader.format) === "pcap" && (reader.files || reader.format !== "pcap");
  const profile = needsProfile ? await PcapProfile.of([reader]) : undefined;
  const format = options.format ?? (profile?.suitsAll === false ? "pcapng" : reader.format);
  const countsAhead = rule.size !== undefined && format === "pcapng" && reader.seekable;
  const secrets = await Secrets.of(reader, { ...options, signal, warn });
  const writer = await PartWriter.open(files, {
    secrets,
    format,
    profile: format === "pcap" ? profile : undefined,
    sort,
    size: rule.size ?? Infinity,
    expected: countsAhead ? await sharedBytesOf(job) : undefined,
    limits,
    codec: reader.context.codec,
    warn,
  });
  const router = rule.size === undefined
    ? routerFor(rule, { deep, sort, conversations, extensions, warn, keyOf: transforms.keyOf })
    : undefined;
  const sorter = router?.scatters ? new (await import("./part_sorter.ts")).PartSorter(files.folder) : undefined;
  const splitter = new Splitter({
    writer,
    router,
    sorter,
    packetsOnly: format === "pcap",
    interleavesSections: !!sort,
    warn,
  });

  // What was read of a stream cannot be read again, so a failure to read on does not discard it.
  let failure: CaptureError | undefined;
  const keepIfStream = (error: unknown): void => {
    if (!fromStream || signal.aborted || !(error instanceof CaptureError)) throw error;
    failure ??= error;
  };
  const source = async function* (): Batches {
    let query = queryOf(options);
    await conversations?.follow(reader, { ...query, signal }, deep).catch(keepIfStream);
    if (conversations?.packets?.isEmpty) return;
    // The packets have been selected already. Without `from`, this would count as a copy of every block.
    if (conversations?.packets) query = { among: conversations.packets, from: 1 };
    try {
      const batches = selected(reader, query, { lateContext: format === "pcapng", secrets, onSection() {} });
      yield* conversations ? byConversation(batches, conversations) : batches;
    } catch (error) {
      keepIfStream(error);
    }
  };
  try {
    for await (const batch of transforms.steps.reduce((batches, step) => step(batches), source())) {
      for (const piece of batch) splitter.add(piece);
      await writer.drained();
    }
    await splitter.finish(signal);
  } finally {
    sorter?.close();
  }

  const numbers = writer.parts.map(({ number }) => number);
  const compression = options.seekable ? "seekable zstd" : options.compress;
  const yielder = new EventLoopYielder(signal);
  for (const number of numbers) if (compression) await files.compress(number, compression, SCRATCH, yielder);
  const ending = `.${format}${!compression ? "" : compression === "gzip" ? ".gz" : ".zst"}`;
  const nameOf = (number: number): string =>
    partName(number, { last: numbers.at(-1)!, label: router?.labelOf?.(number), ending });
  const packetCount = writer.parts.reduce((sum, part) => sum + part.packetCount, 0);
  signal.throwIfAborted();
  try {
    if (failure) throw failure;
    await files.publish(numbers, nameOf);
  } catch (error) {
    if (packetCount === 0 || !(error instanceof CaptureError)) throw error;
    const kept = failure ? `The ${packetCount} packets before it` : "The parts that are not in place";
    const message = `${error.message}. ${kept} are kept in ${files.setAside(numbers, nameOf)}`;
    throw new CaptureError(error.code, message, error);
  }
  const written = writer.parts;
  let parts: SplitPart[] | undefined;
  return {
    packetCount,
    ...transforms.report(),
    partCount: written.length,
    // The paths of many parts take more memory than the split did, so they are made only if they are asked for.
    get parts() {
      return parts ??= written.map(({ number, packetCount }) => ({ path: files.folder + nameOf(number), packetCount }));
    },
  };
}

/** The selection among the options. `deep` may be there only to say what a flow or a conversation is. */
function queryOf(options: SplitOptions): MatchQuery {
  const selectsDeep = selectsByFlow(options) || selectsConversations(options);
  const onlyForParts = (options.by === "flow" || options.by === "conversation") && !selectsDeep;
  return { ...pickOptions<Selection>(options, SELECTION), deep: onlyForParts ? undefined : options.deep };
}

/** Names often come last in a section, and a part of limited size must leave room for them. */
async function sharedBytesOf({ reader, options: { section, strip, anonymize } }: Job): Promise<Map<number, number>> {
  const totals = new Map<number, number>();
  if (reader.format === "pcap" || anonymize !== undefined) return totals;
  const isStripped = (type: number): boolean => type === BlockType.NAME_RESOLUTION && String(strip).includes("names");
  try {
    for await (const { run } of select(reader, { section }, { reuseBuffer: true, task: "copy", everyRun: true })) {
      for (const index of run.others) {
        if (!isShared(run.typeOf(index)) || isStripped(run.typeOf(index))) continue;
        totals.set(run.section.number, (totals.get(run.section.number) ?? 0) + padded(run.bytesOf(index).length));
      }
    }
  } catch (error) {
    // Damage may lie beyond the selection. If it does not, the split itself reports it.
    if (!(error instanceof CaptureError && error.code === "MALFORMED")) throw error;
  }
  return totals;
}
