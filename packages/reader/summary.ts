import type {
  ByteOrder,
  CaptureError,
  CaptureInterface,
  Compression,
  Format,
  JsonRecord,
  Option,
  SectionHeaderOptions,
} from "@capseek/codec";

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
