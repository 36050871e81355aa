import { CaptureError, Chunk, DETECTION_BYTES, PacketFields, type Run, START } from "@capseek/codec";
import { openSource, readBytes, type Source } from "@capseek/handlers";
import type { LocalFile } from "@capseek/handlers/files";
import { checksum, damageOf, isIndexHeader } from "@capseek/index";
import type { ReadContext } from "../context.ts";
import { FileRuns } from "../file/file_runs.ts";
import { EmptyInput, sniff } from "../file/sniff.ts";

/** This much nearly always holds the first packet. A scan by itself would read far more of each of many files. */
const HEAD_BYTES = 4096;

/** A packet's block, remembered so as to tell later whether a file still has it. */
export interface Mark {
  readonly offset: number;
  readonly length: number;
  readonly sum: number;
}

/** How a capture begins. Names and inodes are both reused in a ring buffer, so this is what a capture is known by. */
export interface Head {
  /** Equal for a file and for its copies, compressed or not. */
  readonly key: string;
  readonly firstPacket: Mark;
  /** Of the first packet; or if that has no time, of the file. */
  readonly timeNs: bigint;
  readonly compressed: boolean;
}

/** What a file is if it has no head: a capture that has no packet yet, an index, no capture, or no longer at its path. */
export type Headless = "early" | "index" | "foreign" | "moved";

/** The mark of one block. */
export function markOf(run: Run, index: number): Mark {
  const bytes = run.bytesOf(index);
  return { offset: run.offsetOf(index), length: bytes.length, sum: checksum(0, bytes) };
}

/** Whether a source has the marked block, has other bytes there, or ends before the block does. */
export async function lookFor(source: Source, { offset, length, sum }: Mark): Promise<"same" | "other" | "short"> {
  const bytes = await readBytes(source, offset, length);
  return bytes.length < length ? "short" : checksum(0, bytes) === sum ? "same" : "other";
}

/** Opens a file that was listed, unless its path has since come to name another, or none. */
export async function openListed({ path, fileId }: LocalFile): Promise<Source | undefined> {
  try {
    const source = await openSource(path);
    if (source.fileId === fileId) return source;
    await source.close();
  } catch (error) {
    if (!(error instanceof CaptureError && error.code === "NOT_FOUND")) throw error;
  }
  return undefined;
}

/** Reads a file as far as its first packet. Damage before that is thrown. */
export async function headOf(file: LocalFile, context: ReadContext): Promise<Head | Headless> {
  if (file.identity.size < DETECTION_BYTES) return "early";
  const source = await openListed(file);
  if (!source) return "moved";
  try {
    await sniff(source);
    const runs = new FileRuns(source, context, true);
    const scanner = runs.scanner(START, { chunk: new Chunk(await readBytes(source, 0, HEAD_BYTES), 0, false) });
    for (let run; (run = await scanner.next());) {
      const [index] = run.packetIndexes();
      if (index === undefined) continue;
      const firstPacket = markOf(run, index);
      const { timestampNs } = new PacketFields(run).load(index);
      return {
        key: [timestampNs, firstPacket.offset, firstPacket.sum].join(),
        firstPacket,
        timeNs: timestampNs ?? BigInt(file.modifiedMs) * 1_000_000n,
        compressed: source.compressed !== undefined,
      };
    }
    if (damageOf(scanner.earlyEnd)) runs.reportEnd(scanner.earlyEnd);
    return "early";
  } catch (error) {
    if (!(error instanceof CaptureError)) throw error;
    if (error instanceof EmptyInput || error.code === "TRUNCATED") return "early";
    if (error.code === "NOT_A_CAPTURE") return isIndexHeader(await readBytes(source, 0, 100)) ? "index" : "foreign";
    if (error.code === "CHANGED") return "moved";
    throw error;
  } finally {
    await source.close();
  }
}
