import { Buffer } from "node:buffer";
import type { Compression } from "@capseek/codec";
import { type Identity, readBytes, type Source } from "@capseek/handlers";
import { hasMisreadHeader } from "../build/misread_header.ts";
import type { DescriptionRows } from "../build/row_builder.ts";
import type { TrafficHistogram } from "../build/traffic_histogram.ts";
import { type FeatureName, type FeatureSpec, isBaseFeature } from "../feature.ts";
import { checksum } from "../storage/checksum.ts";
import type { State } from "../storage/state.ts";

/** What the catalogue knows of a capture file, and needs for every query. It is plain JSON. */
export interface Facts extends
  Pick<
    State,
    | "format"
    | "length"
    | "stop"
    | "sectionCount"
    | "interfaceCount"
    | "blockCount"
    | "packetCount"
    | "capturedBytes"
    | "commentedPackets"
    | "droppedPackets"
    | "earliestNs"
    | "latestNs"
    | "warnings"
  > {
  readonly compression?: Compression;
  readonly dropsRecorded: boolean;
  readonly keyBlocks: Record<number, number>;
  /** `null` if its index does not know. */
  readonly inTimeOrder: boolean | null;
  /** See `hasCompressionDamage`. This key is stored, so it keeps its spelling. */
  readonly doubted?: true;
  /** How many packets have a time. */
  readonly timedCount: number;
  /** The time of its first packet, where that may not be the earliest. */
  readonly firstNs?: string | null;
  /** The size, stamp and inode of a file that was found to hold all of its content. */
  readonly copyOf?: string;
  /** See `sampleOf`. */
  readonly sample: number;
  /** The flag of each feature that has been noted, apart from the base feature. */
  readonly [flag: FeatureSpec["flag"]]: true | undefined;
}

/** What only a summary needs. */
export interface Details {
  readonly activity: TrafficHistogram;
  /** Absent if the file has too many sections or interfaces, which its index then lists. */
  readonly rows?: DescriptionRows;
}

/** A file that is passed over, and why. An index has no reason: it is passed over silently. */
export interface NoCapture {
  readonly passedOver: string | null;
}

/** What one file was found to be. */
export interface Entry {
  /** The file when it was read. While this stays the same, so does the rest. */
  readonly identity: Identity;
  readonly facts: Facts | NoCapture;
  /** `Details` as text, which is parsed only when it is needed. */
  readonly details: string;
  /** Whether the digest of the base feature was noted. */
  readonly hasDigest: boolean;
  /** The digest of each feature that was noted, until the catalogue has stored them. */
  readonly digests?: Partial<Record<FeatureName, Uint8Array>>;
}

/** Whether a file's digest of a feature has been noted. */
export function hasNoted({ hasDigest, facts }: Entry, feature: FeatureSpec): boolean {
  return hasDigest && (isBaseFeature(feature) || (facts as Facts)[feature.flag] === true);
}

/** Whether a file's compressed data is damaged, so that any of its packets may be wrong. */
export function hasCompressionDamage(facts: Facts): boolean {
  return facts.doubted === true;
}

/** Whether an entry still describes a file. */
export function describes(entry: Entry, { size, stamp, file }: Identity): boolean {
  const known = entry.identity;
  // A block that was too large may be within the limits this time.
  const limited = "stop" in entry.facts && entry.facts.stop?.code === "TOO_LARGE";
  return known.size === size && known.stamp === stamp && known.file === file && !limited && !isMisread(entry);
}

/** The start of a version 2.2 pcap header as base64, in either byte order. It spares parsing every entry's details. */
const MAY_BE_AIX = /"header":"(obLD1AACAA[IJKL]|1MOyoQIAAg)/;

function isMisread({ facts, details }: Entry): boolean {
  if (!("format" in facts) || facts.format !== "pcap" || !MAY_BE_AIX.test(details)) return false;
  const { sections, interfaces } = decodeDetails(details).rows!;
  return hasMisreadHeader(sections[0]!, interfaces[0]!);
}

export function encodeDetails({ activity, rows }: Details): string {
  const textOf = (bytes: Uint8Array): string => Buffer.from(bytes).toString("base64");
  const sections = rows?.sections.map((row) => ({ ...row, header: textOf(row.header) }));
  const interfaces = rows?.interfaces.map((row) => ({ ...row, description: textOf(row.description) }));
  return JSON.stringify({ activity, rows: rows && { sections, interfaces } });
}

export function decodeDetails(text: string): Details {
  return JSON.parse(
    text,
    (key, value) => key === "header" || key === "description" ? new Uint8Array(Buffer.from(value, "base64")) : value,
  );
}

/** A section's length, which ends here, may be filled in after the section has been read. */
const SAMPLE_START = 24;
const SAMPLE_BYTES = 2048;

/** A checksum of both ends of a source's first `size` bytes. It tells a file that has grown from one that was replaced. */
export async function sampleOf(source: Source, size: number): Promise<number> {
  const length = Math.max(0, Math.min(SAMPLE_BYTES, size - SAMPLE_START));
  const head = await readBytes(source, SAMPLE_START, length);
  return checksum(checksum(size, head), await readBytes(source, size - length, length));
}
