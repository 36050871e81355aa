import {
  builtInCodec,
  type ByteOrder,
  type CaptureError,
  type CaptureInterface,
  commentsOf,
  type Compression,
  type Decoded,
  decodeInterface,
  type Format,
  type Option,
  SectionContext,
  type SectionHeaderOptions,
} from "@capseek/codec";
import { damageOf, droppedOn, type Lookup } from "@capseek/index";
import type { Engine } from "./engine.ts";

/** An interface and its totals. */
export interface InterfaceSummary extends CaptureInterface {
  readonly packetCount: number;
  /** From its last statistics block or its packets' drop counts, whichever says more. */
  readonly droppedPackets: number;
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
    return { ...described, packetCount: stored.packetCount, droppedPackets: droppedOn(stored) };
  });
  const times = { earliestNs: nsOf(earliestNs), latestNs: nsOf(latestNs) };
  return { ...row, ...times, byteOrder, supported, options, comments: commentsOf(options), interfaces };
}

/** Reads nothing but the index. */
export function summarize(engine: Engine, lookup: Lookup, options: SummaryOptions): Summary {
  const { state } = lookup;
  const { maxListed = 1000 } = options;
  if (!options.allowDamage) engine.report(state.stop);
  const periodNs = BigInt(state.activity.bucketMs) * 1_000_000n;
  return {
    format: engine.format,
    compression: engine.source.compressed?.compression,
    length: state.length,
    sectionCount: state.sectionCount,
    interfaceCount: state.interfaceCount,
    blockCount: state.blockCount,
    packetCount: state.packetCount,
    capturedBytes: state.capturedBytes,
    droppedPackets: state.droppedPackets,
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
  };
}
