import {
  BlockType,
  CaptureError,
  Chunk,
  type Compression,
  DETECTION_BYTES,
  PacketFields,
  type Run,
  type SectionContext,
  START,
} from "@capseek/codec";
import { EventLoopYielder, openSource, readBytes, type Source } from "@capseek/handlers";
import { checksum, damageOf, isIndexHeader, totalsByInterface } from "@capseek/index";
import { FileRuns } from "../file/file_runs.ts";
import { EmptyInput, sniff } from "../file/sniff.ts";
import type { ReadContext } from "../reader.ts";
import { GONE, isNotFound, type Omission, UNSTARTED } from "./listed.ts";

/** This much nearly always holds the first packet. A scan by itself would read far more of each of many files. */
const HEAD_BYTES = 4096;

/** A shell expands `folder/*` to these too. Their first bytes do not say what they are. */
const BESIDE_AN_INDEX = /\.capseek-(journal|wal|shm)$/;

/** A file without any byte. */
export const EMPTY: Omission = { passedOver: "it is empty", passing: true };

/** A packet's block, remembered so as to tell later whether a file still has it. */
export interface BlockChecksum {
  readonly offset: number;
  readonly length: number;
  readonly sum: number;
}

/** How a capture begins, as far as it can be read. */
export interface Head {
  readonly compression?: Compression;
  /** Its first section. Neighbours with the same header may share one. */
  section?: SectionContext;
  /** Whether decryption secrets come before the first packet. */
  hasSecrets?: boolean;
  firstPacket?: BlockChecksum;
  firstNs?: bigint | null;
  /** Of all its packets, if it was read through. */
  earliestNs?: bigint;
  /** Names and inodes are both reused in a ring buffer, so a capture that has a packet is known by this. Its copies have the same. */
  key?: string;
  /** Reports the damage that comes before any packet. */
  reportDamage?(): void;
}

/** The place and checksum of one block. */
export function blockChecksumOf(run: Run, index: number): BlockChecksum {
  const bytes = run.bytesOf(index);
  return { offset: run.offsetOf(index), length: bytes.length, sum: checksum(0, bytes) };
}

/** Why a file that failed to open is no capture; `undefined` if it may be one. `bytes` are its first. */
export function omissionOf(error: unknown, path: string, bytes: Uint8Array): Omission | undefined {
  if (!(error instanceof CaptureError)) return undefined;
  if (error instanceof EmptyInput) return EMPTY;
  if (error.code === "TRUNCATED") return UNSTARTED;
  if (error.code !== "NOT_A_CAPTURE") return undefined;
  if (isIndexHeader(bytes) || BESIDE_AN_INDEX.test(path)) return { passedOver: null };
  return { passedOver: reasonIn(error, path), passing: bytes.length < DETECTION_BYTES || undefined };
}

/** An error's message without the file's name. */
export function reasonIn({ message }: CaptureError, path: string): string {
  return message.replace(`Cannot read ${path}`, "").replace(/^( as a capture)?: /, "");
}

/** Opens a file or an object, and reads its head. `bytes` of one that is no capture are its first. */
export async function readHead(
  path: string,
  context: ReadContext,
  whole = false,
): Promise<Head | Omission & { bytes?: Uint8Array }> {
  let source: Source | undefined;
  let bytes: Uint8Array = new Uint8Array(0);
  try {
    source = await openSource(path, context.options);
    bytes = await readBytes(source, 0, HEAD_BYTES);
    await sniff(source);
    return await headOf(source, context, { bytes, whole });
  } catch (error) {
    if (isNotFound(error) || (error instanceof CaptureError && error.code === "CHANGED")) return GONE;
    const omission = omissionOf(error, path, bytes);
    if (!omission) throw error;
    return omission.passing ? omission : { ...omission, bytes };
  } finally {
    await source?.close();
  }
}

/** Reads a capture as far as its first packet, or with `whole` to its end. Damage is left for its reader to meet. */
export async function headOf(
  source: Source,
  context: ReadContext,
  { bytes, whole }: { bytes?: Uint8Array; whole?: boolean } = {},
): Promise<Head | Omission> {
  const head: Head = { compression: source.compressed?.compression };
  const runs = new FileRuns(source, context, true);
  const chunk = new Chunk(bytes ?? await readBytes(source, 0, HEAD_BYTES), 0, false);
  const scanner = runs.scanner(START, { chunk, reuseBuffer: whole });
  const eventLoop = new EventLoopYielder(context.options.signal);
  for (let run; (whole || !head.key) && (context.check(), run = await scanner.next()); await eventLoop.yieldIfDue()) {
    for (const { times: { earliestNs } } of whole ? totalsByInterface(run) : []) {
      if (earliestNs !== null && BigInt(earliestNs) < (head.earliestNs ?? Infinity)) {
        head.earliestNs = BigInt(earliestNs);
      }
    }
    if (head.key) continue;
    head.section ??= run.section;
    for (let index = 0; run.others[index] === index; index++) {
      head.hasSecrets ||= run.typeOf(index) === BlockType.DECRYPTION_SECRETS;
    }
    const [index] = run.packetIndexes();
    if (index === undefined) continue;
    head.firstPacket = blockChecksumOf(run, index);
    head.firstNs = new PacketFields(run).load(index).timestampNs;
    head.key = [head.firstNs, head.firstPacket.offset, head.firstPacket.sum].join();
  }
  const { earlyEnd } = scanner;
  if (whole) scanner.release();
  if (!head.key && damageOf(earlyEnd)) head.reportDamage = () => runs.reportEnd(earlyEnd);
  // A copy that is being compressed cannot be told from a capture of its own before its first packet.
  const hasBegun = head.compression ? head.key : head.section;
  return !hasBegun && earlyEnd?.code === "TORN_TAIL" ? UNSTARTED : head;
}
