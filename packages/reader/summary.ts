import type { CaptureError, CaptureInterface, Compression, Format, JsonRecord } from "@capseek/codec";
import type { Section } from "./cursors/section.ts";

/** An interface and its totals. */
export interface InterfaceSummary extends CaptureInterface {
  /** How many packets it has. */
  readonly packetCount: number;
  /** From its last statistics block or its packets' drop counts, whichever says more. */
  readonly droppedPackets: number;
  /** If not, the capture does not say whether packets were dropped, and `droppedPackets` is 0. */
  readonly dropsRecorded: boolean;
}

/** A section and its totals. */
export interface SectionSummary
  extends Pick<Section, "number" | "file" | "offset" | "byteOrder" | "supported" | "options" | "comments"> {
  /** As found, header included, whatever the header states. */
  readonly length: number;
  /** The number of its header block. */
  readonly firstBlock: number;
  /** How many blocks it has, headers included. */
  readonly blockCount: number;
  /** The number of its first packet, or of the next section's if it has none. */
  readonly firstPacket: number;
  /** How many packets it has. */
  readonly packetCount: number;
  /** The earliest packet's time in nanoseconds since 1970; `null` if none has a time. */
  readonly earliestNs: bigint | null;
  /** The latest packet's time, likewise. */
  readonly latestNs: bigint | null;
  /** How many interfaces it declares. */
  readonly interfaceCount: number;
  /** The first `maxListed` of them. */
  readonly interfaces: readonly InterfaceSummary[];
}

/** One of the files of a folder, a glob or a list. */
export interface FileSummary
  extends
    Pick<Summary, "format" | "compression" | "length" | "sectionCount" | "packetCount" | "earliestNs" | "latestNs"> {
  /** Its path or address. */
  readonly name: string;
  /** The number of its first section, or of the next file's if it has none. */
  readonly firstSection: number;
  /** The number of its first packet, likewise. */
  readonly firstPacket: number;
}

/** A period of time that two files both cover, or that lies between them. */
export interface FileBreak {
  /** The name of the file that begins first. */
  readonly earlier: string;
  /** The name of the other. */
  readonly later: string;
  /** When it begins, in nanoseconds since 1970. */
  readonly startNs: bigint;
  /** When it ends. */
  readonly endNs: bigint;
}

/** What the index knows about a whole capture. */
export interface Summary {
  /** pcapng or classic pcap. */
  readonly format: Format;
  /** How it is stored, if it is compressed. */
  readonly compression: Compression | undefined;
  /** The bytes of all whole blocks, decompressed. */
  readonly length: number;
  /** How many sections it has. */
  readonly sectionCount: number;
  /** How many interfaces it declares. */
  readonly interfaceCount: number;
  /** How many blocks it has, headers included. */
  readonly blockCount: number;
  /** How many packets it has. */
  readonly packetCount: number;
  /** The sum of the packets' captured lengths. */
  readonly capturedBytes: number;
  /** The sum over all interfaces. */
  readonly droppedPackets: number;
  /** If not, the capture does not say whether packets were dropped, and `droppedPackets` is 0. */
  readonly dropsRecorded: boolean;
  /** The decryption secrets that it carries, by `SecretsType`; 0 stands for any other kind. */
  readonly secrets: readonly { readonly secretsType: number; readonly blockCount: number }[];
  /** How many packets have a comment. */
  readonly commentedPackets: number;
  /** The earliest packet's time in nanoseconds since 1970; `null` if none has a time. */
  readonly earliestNs: bigint | null;
  /** The latest packet's time, likewise. */
  readonly latestNs: bigint | null;
  /**
   * Whether no packet is earlier than the one before it. Packets without a time are passed over. `null` if the index
   * was written by a release that did not note this; rebuilding it tells.
   */
  readonly inTimeOrder: boolean | null;
  /** Packets in up to 128 equal periods, the first of which begins at `startNs`. */
  readonly activity: { readonly startNs: bigint; readonly periodNs: bigint; readonly packets: readonly number[] };
  /** The first `maxListed` of them. */
  readonly sections: readonly SectionSummary[];
  /** Whether a cut or zero-filled tail follows at `length`. */
  readonly tornTail: boolean;
  /** With `allowDamage`: the damage at `length`, where the figures stop. */
  readonly damage: CaptureError | undefined;
  /** For a folder, a glob or a list: how many captures it has. */
  readonly fileCount?: number;
  /** The first `maxListed` of them. */
  readonly files?: readonly FileSummary[];
  /** How many pauses between files are long enough to be a missing file. */
  readonly gapCount?: number;
  /** The first `maxListed` of them. */
  readonly gaps?: readonly FileBreak[];
  /** How many files begin before an earlier one has ended. */
  readonly overlapCount?: number;
  /** The first `maxListed` of them. */
  readonly overlaps?: readonly FileBreak[];
  /** Its fields for `JSON.stringify`, as `capseek info --json` prints them. */
  toJSON(): JsonRecord;
}

/** Settings for a summary. */
export interface SummaryOptions {
  /** The most sections, and the most interfaces of each, to list. The default is 1000; the counts are always whole. */
  readonly maxListed?: number;
  /** Describe what comes before any damage, rather than throw. */
  readonly allowDamage?: boolean;
  /** Stops the work, which then throws the signal's reason. */
  readonly signal?: AbortSignal;
}
