import type { Packet, SectionContext, WarningListener } from "@capseek/codec";
import type { Extensions, Reader } from "@capseek/reader";
import type { EditReport } from "../options.ts";
import type { Transform } from "../pipeline/piece.ts";

/** What a transform of your own changes in a packet. What it leaves out stays as it is. */
export interface PacketChange {
  /** The captured bytes. */
  readonly data?: Uint8Array;
  /** The length on the wire. By default it grows or shrinks as `data` does. */
  readonly originalLength?: number;
  /** In nanoseconds since 1970. The packet's interface must be able to state it exactly. */
  readonly timestampNs?: bigint;
}

/** Is given each selected packet, valid only during the call. Return `null` to drop it, a change, or nothing to keep it. */
export type PacketTransform = (
  packet: Packet,
) => PacketChange | null | undefined | void | Promise<PacketChange | null | undefined | void>;

/**
 * What `strip` can remove: decryption secrets, resolved names, the comments of every block, and all that follows a
 * packet's headers. Secrets, packet hashes and vendors' blocks and options go with the payload.
 */
export type Strippable = "secrets" | "names" | "comments" | "payload";

/** Changes to the selected packets. They apply in the order in which they are listed here. */
export interface TransformOptions {
  /** A transform of your own, or several. */
  readonly transform?: PacketTransform | readonly PacketTransform[];
  /** Put the packets in time order, in one section. Those of equal times keep their order. */
  readonly sort?: boolean;
  /** Drop a packet that has the same bytes as one of the four before it. */
  readonly dedupe?: boolean;
  /** Dedupe within this many packets, the one at hand included; or within a duration, as nanoseconds or text. */
  readonly dedupeWindow?: number | bigint | string;
  /** Dedupe without comparing this many bytes at the start of each packet. One that has no more is compared whole. */
  readonly dedupeIgnoreBytes?: number;
  /** Cut each packet to this many bytes. Original lengths stay. */
  readonly snapLength?: number;
  /** Add this to every time: nanoseconds, or text such as "-1h30m". */
  readonly shift?: bigint | string;
  /** Remove these. */
  readonly strip?: Strippable | readonly Strippable[];
  /**
   * Replace addresses with pseudonyms, and remove all that is not known to be harmless, payload included. It is the path
   * of a key file, which is made if it is missing, or the key's 32 bytes.
   */
  readonly anonymize?: string | Uint8Array;
  /** With `anonymize`, keep the payload of IP, with all the names, addresses and passwords in it. */
  readonly keepPayload?: boolean;
}

/** What the transforms of one edit need to know. */
export interface TransformContext {
  readonly warn: WarningListener;
  readonly signal?: AbortSignal;
  readonly extensions?: Extensions;
  /** The input, if all pieces come from one, in its order and with its block numbers. */
  readonly reader?: Reader;
}

/** Transforms that look at one packet at a time, so that another thread can apply them to some. */
export interface SharedTransforms {
  /** As plain data. */
  readonly options: TransformOptions;
  /** What the steps count, for their report and their warnings. */
  readonly counters: readonly Record<string, number>[];
}

/** The steps that an edit's options ask for. Their pieces may have sections of their own making. */
export interface Transforms {
  readonly steps: readonly Transform[];
  /** Absent if a step needs earlier packets, or the user's code. */
  readonly shared?: SharedTransforms;
  /** A section of an input as the steps give it out, for a header that is written without a piece. */
  sectionOf(section: SectionContext): SectionContext;
  /** What the steps have to add to the edit's report, once they have ended. */
  report(): Pick<EditReport, "duplicateCount" | "anonymized">;
  /** A flow's key in the input as the steps give it out, if they change addresses. */
  keyOf?(key: Int32Array): Int32Array;
}
