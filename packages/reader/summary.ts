import {
  BlockType,
  builtInCodec,
  type ByteOrder,
  type CaptureError,
  type CaptureInterface,
  commentsOf,
  type Compression,
  type Decoded,
  decodeInterface,
  type Format,
  type JsonRecord,
  type Option,
  secretsTypeOf,
  SectionContext,
  type SectionHeaderOptions,
  withJson,
} from "@capseek/codec";
import { readBytes } from "@capseek/handlers";
import { damageOf, droppedOn, type Lookup, recordsDrops } from "@capseek/index";
import type { Engine } from "./engine.ts";

/** An interface and its totals. */
export interface InterfaceSummary extends CaptureInterface {
  readonly packetCount: number;
  /** From its last statistics block or its packets' drop counts, whichever says more. */
  readonly droppedPackets: number;
  /** If not, the capture does not say whether packets were dropped, and `droppedPackets` is 0. */
  readonly dropsRecorded: boolean;
}

/** A section and its totals. */
export interface SectionSummary {
  readonly number: number;
  readonly offset: number;
  /** As found, header included, whatever the header states. */
  readonly length: number;
  readonly byteOrder: ByteOrder;
  readonly supported: boolean;
  readonly options: readonly Option<SectionHeaderOptions>[];
  readonly comments: readonly string[];
  readonly firstBlock: number;
  readonly blockCount: number;
  readonly firstPacket: number;
  readonly packetCount: number;
  readonly earliestNs: bigint | null;
  readonly latestNs: bigint | null;
  readonly interfaceCount: number;
  /** The first `maxListed` of them. */
  readonly interfaces: readonly InterfaceSummary[];
}

/** What the index knows about a whole capture. */
export interface Summary {
  readonly format: Format;
  readonly compression: Compression | undefined;
  /** The bytes of all whole blocks, decompressed. */
  readonly length: number;
  readonly sectionCount: number;
  readonly interfaceCount: number;
  readonly blockCount: number;
  readonly packetCount: number;
  readonly capturedBytes: number;
  readonly droppedPackets: number;
  /** If not, the capture does not say whether packets were dropped, and `droppedPackets` is 0. */
  readonly dropsRecorded: boolean;
  /** The decryption secrets that it carries, by `SecretsType`; 0 stands for any other kind. */
  readonly secrets: readonly { readonly secretsType: number; readonly blockCount: number }[];
  readonly commentedPackets: number;
  readonly earliestNs: bigint | null;
  readonly latestNs: bigint | null;
  /** Packets in up to 128 equal periods, the first of which begins at `startNs`. */
  readonly activity: { readonly startNs: bigint; readonly periodNs: bigint; readonly packets: readonly number[] };
  /** The first `maxListed` of them. */
  readonly sections: readonly SectionSummary[];
  /** Whether a cut or zero-filled tail follows at `length`. */
  readonly tornTail: boolean;
  /** With `allowDamage`: the damage at `length`, where the figures stop. */
  readonly damage: CaptureError | undefined;
  /** Its fields for `JSON.stringify`, as `capseek info --json` prints them. */
  toJSON(): JsonRecord;
}

/** Settings for a summary. */
export interface SummaryOptions {
  /** The most sections, and the most interfaces of each, to list. The default is 1000; the counts are always whole. */
  readonly maxListed?: number;
  /** Describe what comes before any damage, rather than throw. */
  readonly allowDamage?: boolean;
  readonly signal?: AbortSignal;
}

function nsOf(text: string | null): bigint | null {
  return text === null ? null : BigInt(text);
}

/** One section's summary, with up to `maxListed` interfaces from `firstId` on. */
export function summarizeSection(lookup: Lookup, number: number, maxListed: number, firstId = 0): SectionSummary {
  const { header, firstInterface, earliestNs, latestNs, ...row } = lookup.sectionRow(number);
  const { byteOrder, supported, pcap } = new SectionContext({ ...row, header });
  const options = pcap ? [] : (builtInCodec.decode(header, byteOrder) as Decoded<"sectionHeader">).options;
  const length = Math.max(0, Math.min(maxListed, row.interfaceCount - firstId));
  const interfaces = Array.from({ length }, (_, at) => {
    const stored = lookup.store.get("interfaces", firstInterface + firstId + at);
    const described = decodeInterface(firstId + at, stored.description, byteOrder);
    const drops = { droppedPackets: droppedOn(stored), dropsRecorded: recordsDrops(stored) };
    return withJson({ ...described, packetCount: stored.packetCount, ...drops });
  });
  const times = { earliestNs: nsOf(earliestNs), latestNs: nsOf(latestNs) };
  return withJson({ ...row, ...times, byteOrder, supported, options, comments: commentsOf(options), interfaces });
}

/** For an index whose state does not say: whether any interface has a count of drops. */
function anyRecordsDrops({ store, state }: Lookup): boolean {
  for (let first = 1; first <= state.interfaceCount; first += 1000) {
    if (store.range("interfaces", first, state.interfaceCount, 1000).some(recordsDrops)) return true;
  }
  return false;
}

/** For an index whose state does not say: the secrets blocks of each type. */
async function countSecrets({ source }: Engine, lookup: Lookup): Promise<Record<number, number>> {
  const counts: Record<number, number> = {};
  for (let rows, from = 1; (rows = lookup.contexts(from, Infinity)).length > 0; from = rows.at(-1)!.block + 1) {
    for (const { block, offset } of rows.filter(({ type }) => type === BlockType.DECRYPTION_SECRETS)) {
      const { little } = lookup.section(lookup.runOfBlock(block).section);
      const type = secretsTypeOf(await readBytes(source, offset, 12), little);
      counts[type] = (counts[type] ?? 0) + 1;
    }
  }
  return counts;
}

/** The summary of the capture as the index has it. */
export async function summarize(engine: Engine, lookup: Lookup, options: SummaryOptions): Promise<Summary> {
  const { state } = lookup;
  const { maxListed = 1000 } = options;
  if (!options.allowDamage) engine.report(state.stop);
  const periodNs = BigInt(state.activity.bucketMs) * 1_000_000n;
  return withJson({
    format: engine.format,
    compression: engine.source.compressed?.compression,
    length: state.length,
    sectionCount: state.sectionCount,
    interfaceCount: state.interfaceCount,
    blockCount: state.blockCount,
    packetCount: state.packetCount,
    capturedBytes: state.capturedBytes,
    droppedPackets: state.droppedPackets,
    dropsRecorded: state.dropsRecorded ?? anyRecordsDrops(lookup),
    secrets: Object.entries(state.keyBlocks ?? await countSecrets(engine, lookup))
      .map(([type, blockCount]) => ({ secretsType: Number(type), blockCount })),
    commentedPackets: state.commentedPackets,
    earliestNs: nsOf(state.earliestNs),
    latestNs: nsOf(state.latestNs),
    activity: { startNs: BigInt(state.activity.first) * periodNs, periodNs, packets: [...state.activity.counts] },
    sections: Array.from(
      { length: Math.min(maxListed, state.sectionCount) },
      (_, at) => summarizeSection(lookup, at + 1, maxListed),
    ),
    tornTail: state.stop?.code === "TORN_TAIL",
    damage: damageOf(state.stop),
  });
}
