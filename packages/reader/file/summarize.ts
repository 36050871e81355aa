import {
  BlockType,
  builtInCodec,
  commentsOf,
  type Decoded,
  decodeInterface,
  secretsTypeOf,
  SectionContext,
  withJson,
} from "@capseek/codec";
import { readBytes } from "@capseek/handlers";
import {
  damageOf,
  type DescriptionRows,
  droppedOn,
  inTimeOrder,
  type Lookup,
  recordsDrops,
  type State,
  Tables,
} from "@capseek/index";
import type { SectionSummary, Summary, SummaryOptions } from "../summary.ts";
import type { IndexedFile } from "./indexed_file.ts";

/** A time as the index stores it, in nanoseconds. */
export function nsOf(text: string | null): bigint | null {
  return text === null ? null : BigInt(text);
}

/** Where the rows of sections and interfaces are found: an index, or a list. */
export type Descriptions = Pick<Lookup, "sectionRow" | "interfaceRow">;

/** A list of those rows, for `summarizeSection`. */
export function descriptionsIn({ sections, interfaces }: DescriptionRows): Descriptions {
  return { sectionRow: (number) => sections[number - 1]!, interfaceRow: (number) => interfaces[number - 1]! };
}

/** One section's summary, with up to `maxListed` interfaces from `firstId` on. */
export function summarizeSection(lookup: Descriptions, number: number, maxListed: number, firstId = 0): SectionSummary {
  const { header, firstInterface, earliestNs, latestNs, ...row } = lookup.sectionRow(number);
  const { byteOrder, supported, pcap } = new SectionContext({ ...row, header });
  const options = pcap ? [] : (builtInCodec.decode(header, byteOrder) as Decoded<"sectionHeader">).options;
  const length = Math.max(0, Math.min(maxListed, row.interfaceCount - firstId));
  const interfaces = Array.from({ length }, (_, at) => {
    const stored = lookup.interfaceRow(firstInterface + firstId + at);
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
    if (store.range(Tables.interfaces, first, state.interfaceCount, 1000).some(recordsDrops)) return true;
  }
  return false;
}

/** For an index whose state does not say: the secrets blocks of each type. */
async function countSecrets({ runs: { source } }: IndexedFile, lookup: Lookup): Promise<Record<number, number>> {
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

/** The totals that an index of an earlier release does not have in its state. */
export async function lateTotals(
  file: IndexedFile,
  lookup: Lookup,
): Promise<Required<Pick<State, "dropsRecorded" | "keyBlocks">>> {
  const { dropsRecorded = anyRecordsDrops(lookup), keyBlocks } = lookup.state;
  return { dropsRecorded, keyBlocks: keyBlocks ?? await countSecrets(file, lookup) };
}

/** The summary of the capture as the index has it. */
export async function summarize(file: IndexedFile, lookup: Lookup, options: SummaryOptions): Promise<Summary> {
  const { state } = lookup;
  const { maxListed = 1000 } = options;
  if (!options.allowDamage) file.runs.reportEnd(state.stop);
  const periodNs = BigInt(state.activity.bucketMs) * 1_000_000n;
  const { dropsRecorded, keyBlocks } = await lateTotals(file, lookup);
  return withJson({
    format: file.format,
    compression: file.compression,
    length: state.length,
    sectionCount: state.sectionCount,
    interfaceCount: state.interfaceCount,
    blockCount: state.blockCount,
    packetCount: state.packetCount,
    capturedBytes: state.capturedBytes,
    droppedPackets: state.droppedPackets,
    dropsRecorded,
    secrets: Object.entries(keyBlocks)
      .map(([type, blockCount]) => ({ secretsType: Number(type), blockCount })),
    commentedPackets: state.commentedPackets,
    earliestNs: nsOf(state.earliestNs),
    latestNs: nsOf(state.latestNs),
    inTimeOrder: inTimeOrder(state),
    activity: { startNs: BigInt(state.activity.first) * periodNs, periodNs, packets: [...state.activity.counts] },
    sections: Array.from(
      { length: Math.min(maxListed, state.sectionCount) },
      (_, at) => summarizeSection(lookup, at + 1, maxListed),
    ),
    tornTail: state.stop?.code === "TORN_TAIL",
    damage: damageOf(state.stop),
  });
}
