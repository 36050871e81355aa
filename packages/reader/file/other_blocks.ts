import { BlockType, CaptureError, copyOf, padded, START, viewOf } from "@capseek/codec";
import { EventLoopYielder, readBytes } from "@capseek/handlers";
import type { OtherBlock } from "../reader.ts";
import type { IndexedFile } from "./indexed_file.ts";

/** A file's secrets or statistics. Without SQLite, as under Deno's least permissions, the file is scanned for them. */
export async function blocksOfType(file: IndexedFile, type: number, signal?: AbortSignal): Promise<OtherBlock[]> {
  if (file.format === "pcap") return [];
  try {
    return await throughIndex(file, type, signal);
  } catch (error) {
    if (error instanceof CaptureError && error.code === "UNAVAILABLE" && !file.runs.source.url) {
      return await scanned(file, type, signal);
    }
    throw error;
  }
}

async function scanned({ runs }: IndexedFile, type: number, signal?: AbortSignal): Promise<OtherBlock[]> {
  const scanner = runs.scanner(START, { reuseBuffer: true }), eventLoop = new EventLoopYielder(signal);
  const found: OtherBlock[] = [];
  for (let run; (run = await scanner.next()); await eventLoop.yieldIfDue()) {
    const { byteOrder, number, supported } = run.section;
    for (const index of supported ? run.others : []) {
      if (run.typeOf(index) === type) found.push({ bytes: copyOf(run.bytesOf(index)), byteOrder, section: number });
    }
  }
  scanner.release();
  return found;
}

async function throughIndex(file: IndexedFile, type: number, signal?: AbortSignal): Promise<OtherBlock[]> {
  const { source } = file.runs;
  return await file.index.ask(async (lookup) => {
    const { keyBlocks } = lookup.state;
    const found: OtherBlock[] = [];
    if (type === BlockType.DECRYPTION_SECRETS && keyBlocks && Object.keys(keyBlocks).length === 0) return found;
    for (let rows, from = 1; (rows = lookup.contexts(from, Infinity)).length > 0; from = rows.at(-1)!.block + 1) {
      for (const { block, offset } of rows.filter((row) => row.type === type)) {
        const { byteOrder, little, number, supported } = lookup.section(lookup.runOfBlock(block).section);
        if (!supported) continue;
        const length = viewOf(await readBytes(source, offset, 8)).getUint32(4, little);
        found.push({ bytes: await readBytes(source, offset, padded(length)), byteOrder, section: number });
      }
    }
    return found;
  }, { action: "find secrets and statistics", signal });
}
