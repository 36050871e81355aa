import { checkInteger, type Format, invalid, InvalidSelection, type PacketFields } from "@capseek/codec";
import type { Extensions, MatchQuery, PacketSet, Reader, Selection } from "@capseek/reader";
import type { EditOptions, EditReport } from "../options.ts";
import type { TransformOptions } from "../transforms/transforms.ts";

/** What to split, and where. Exactly one of `every`, `size`, `interval` and `by` must be given. */
export interface SplitOptions extends Selection, TransformOptions, EditOptions {
  /** This many packets in each part. */
  readonly every?: number;
  /**
   * At most this many bytes in each part before compression: a number, or text such as "100MB" or "1.5GiB". A part is
   * larger only if one packet with its headers, names and secrets is.
   */
  readonly size?: number | string;
  /**
   * A part for each period of this length that has packets, counted from the first packet: nanoseconds, or text such
   * as "1m". A packet that goes back in time stays in the part that is being written.
   */
  readonly interval?: bigint | string;
  /**
   * A part for each two-way flow, conversation, interface or section. A conversation is a TCP connection, or a flow of
   * another protocol, with its IP fragments. Packets without an IP header go into part 0.
   */
  readonly by?: "flow" | "conversation" | "interface" | "section";
  /** By default the input's format; pcapng for many files that differ in link type. */
  readonly format?: Format;
  /** Compress each part. `seekable` implies zstd. */
  readonly compress?: "gzip" | "zstd";
  /** Remove all the parts of an earlier split from the folder, once the new ones are complete. */
  readonly overwrite?: boolean;
}

/** One file that a split made. */
export interface SplitPart {
  /** The folder as it was given, and the file's name. */
  readonly path: string;
  /** How many packets it has. */
  readonly packetCount: number;
}

/** What a split wrote. */
export interface SplitReport extends EditReport {
  /** How many parts there are. There is none if nothing was selected. */
  readonly partCount: number;
  /** In the order of their names. */
  readonly parts: readonly SplitPart[];
}

/** What a split is given of the packages above this one. */
export interface SplitExtensions extends Extensions {
  /** Makes what numbers the flows of packets from 1, and gives 0 for a packet of no flow. */
  flowNumbering(deep?: boolean): {
    numberOf(fields: PacketFields, index: number): number;
    labelOf(number: number): string;
  };
  /** Makes what numbers their conversations likewise. */
  conversations(): Promise<Conversations>;
}

/** The conversations of a selection's packets. */
export interface Conversations {
  /** Reads the capture for them. */
  follow(reader: Reader, query: MatchQuery, deep?: boolean): Promise<void>;
  /** The packets that were selected then; `undefined` for all. */
  readonly packets: PacketSet | undefined;
  /** Is asked in the packets' order. Gives `undefined` for one that the capture has gained since. */
  numberOf(fields: PacketFields, index: number): number | undefined;
  labelOf(number: number, keyOf?: (key: Int32Array) => Int32Array): string;
  close(): void;
}

/** Where parts end, checked. Exactly one member is set. */
export interface Rule extends Pick<SplitOptions, "every" | "by"> {
  readonly size?: number;
  readonly intervalNs?: bigint;
}

/** Checks the options that only a split has. */
export async function ruleOf(options: SplitOptions, extensions: Extensions): Promise<Rule> {
  const { every, size, interval, by, compress, seekable } = options;
  const count = [every, size, interval, by].filter((value) => value !== undefined).length;
  if (count !== 1) {
    throw new InvalidSelection(`Cannot split: expected exactly one of every, size, interval and by, not ${count}`);
  }
  if (![undefined, "gzip", "zstd"].includes(compress)) {
    throw invalid(`Cannot compress as ${compress}: expected gzip or zstd`);
  }
  if (seekable && compress === "gzip") throw invalid("Cannot write seekable zstd: gzip was asked for too");
  if (every !== undefined) {
    checkInteger("every", every, 1);
    return { every };
  }
  if (size !== undefined) return { size: bytesOf(size) };
  if (interval !== undefined) {
    const intervalNs = typeof interval === "string" ? (await extensions.times()).readDuration(interval) : interval;
    if (typeof intervalNs === "bigint" && intervalNs > 0n) return { intervalNs };
    throw new InvalidSelection(
      `Cannot split at intervals of ${interval}: expected more than 0, as text such as "1m" or a bigint of nanoseconds`,
    );
  }
  if (["flow", "conversation", "interface", "section"].includes(by!)) return { by };
  throw new InvalidSelection(`Cannot split by ${by}: expected flow, conversation, interface or section`);
}

/** Reads a size such as "100MB" or "1.5GiB". */
export function bytesOf(size: number | string): number {
  const [, amount, prefix, binary] = /^(\d+(?:\.\d+)?) ?(?:([kmgt])(i)?)?b?$/i.exec(String(size).trim()) ?? [];
  const power = prefix ? "kmgt".indexOf(prefix.toLowerCase()) + 1 : 0;
  const bytes = Math.round(Number(amount) * (binary ? 1024 : 1000) ** power);
  if (bytes >= 1) return bytes;
  throw new InvalidSelection(`Cannot read the size "${size}": expected 1 byte or more, as in 500k, 100MB or 2GiB`);
}
