import { CaptureError, type Run } from "@capseek/codec";
import { hasChanged, loadCrc32 } from "@capseek/handlers";
import { walk } from "../plan/walk.ts";
import type { Reader, RunOptions } from "../reader.ts";
import type { FileMark, ListedFile, PartSource } from "./part_source.ts";

/** The blocks of one file that a part has followed. */
export interface Span {
  mark: FileMark;
  /** What is added to the file's own packet numbers in the stored rows. It stays when earlier files are deleted. */
  readonly packetsBefore: number;
  /** By the file's own numbers. */
  readonly firstBlock: number;
  lastBlock: number;
  lastPacket: number;
  /** The CRC-32 of those blocks. */
  crc: number;
}

/** Some blocks of a run, all in one listed file. Numbers are the capture's. */
export interface Step {
  readonly run: Run;
  readonly file: ListedFile;
  readonly bytes: Uint8Array;
  readonly lastBlock: number;
  readonly firstPacket: number;
  readonly lastPacket: number;
}

/** A listed file is no longer there to be followed. */
export class FileGone extends CaptureError {
  constructor(name: string) {
    super("CHANGED", `Cannot store the tables of ${name}: it has been deleted or overwritten meanwhile`);
  }
}

/** Reads consecutive files, from a block of the first up to `lastBlock` or the end of the last, without a hole. */
export async function* stepsThrough(
  reader: Reader,
  files: readonly ListedFile[],
  { firstBlock, lastBlock, ...options }: RunOptions & { firstBlock: number; lastBlock?: number },
): AsyncGenerator<Step, void> {
  if (files.length === 0) return;
  let at = 0, next = files[0]!.blocksBefore + firstBlock;
  const to = files.at(-1)!.blocksBefore + (lastBlock ?? files.at(-1)!.blockCount);
  const request = { blocks: { from: next, to }, signal: options.signal };
  for await (const { run } of walk(reader, request, { ...options, reuseBuffer: true })) {
    if (run.end.block <= next) continue;
    if (run.start.block > next) break;
    const file = files[at]!,
      fileEnd = file.blocksBefore + file.blockCount,
      last = Math.min(run.end.block - 1, fileEnd, to);
    const [from, end] = [next - run.start.block, last + 1 - run.start.block];
    const [firstPacket, lastPacket] = [run.packetNumberOf(from), run.packetNumberOf(end) - 1];
    yield { run, file, bytes: run.bytesOf(from, end), lastBlock: last, firstPacket, lastPacket };
    if (last === to) return;
    next = last === fileEnd ? files[++at]!.blocksBefore + 1 : last + 1;
  }
  throw new FileGone(files[at]!.mark.name);
}

/** Whether two marks are of the same bytes. */
export function isSameMark(a: FileMark, b: FileMark): boolean {
  return a.sample === b.sample && a.identity.file === b.identity.file && !hasChanged(a.identity, b.identity);
}

/** Whether a listed file has the blocks of a span. One that was compressed, copied or touched is read to tell. */
export async function holdsSpan(
  reader: Reader,
  { file, span, source, signal }: { file: ListedFile; span: Span; source: PartSource; signal: AbortSignal | undefined },
): Promise<boolean> {
  const { mark, firstBlock, lastBlock } = span;
  if (lastBlock > file.blockCount || span.lastPacket > file.packetCount) return false;
  if (firstBlock > lastBlock || isSameMark(mark, file.mark) || await source.hasGrown?.(file, mark)) return true;
  const crc32 = await loadCrc32();
  let crc = 0;
  for await (const { bytes } of stepsThrough(reader, [file], { firstBlock, lastBlock, signal, task: "verify" })) {
    crc = crc32(bytes, crc);
  }
  return crc === span.crc;
}
