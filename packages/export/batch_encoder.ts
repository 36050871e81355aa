import type { Limits } from "@capseek/codec";
import { fromPlainPosition, openReader, type PlainPosition } from "@capseek/reader";
import { packetColumns, rowAdder } from "./columns.ts";
import { type EncodedGroup, RowGroupEncoder } from "./parquet/row_group.ts";
import { type Batch, rowsOf } from "./row_batches.ts";
import { Times } from "./times.ts";

/** Which batch of a file to encode. It is plain data, and needs no index. */
export interface BatchTask {
  readonly path: string;
  /** Tells that the path still names the file that was meant. */
  readonly fileId: unknown;
  readonly limits: Limits;
  /** The batches that the main thread has found and not yet written, by their place in the file. */
  readonly batches: ReadonlyMap<number, Batch<PlainPosition>>;
  readonly at: number;
}

/** A batch's row groups, and how many of their times did not fit. */
export interface EncodedBatch {
  /** Deno looks at every element of a typed array that a thread receives, so the bytes travel as a bare buffer. */
  readonly groups: { readonly buffer: ArrayBuffer; readonly metadata: EncodedGroup["metadata"] }[];
  readonly unfitCount: number;
}

/** Results wait in memory. A batch that takes more, for its long comments, is left to the main thread. */
const MOST_BYTES = 8 * 2 ** 20;

type Encode = (task: BatchTask, signal: AbortSignal) => Promise<EncodedBatch | undefined>;

/** A worker's function for batches. It keeps its buffers from task to task, unless one has failed halfway. */
export function batchEncoder(): Encode {
  let encode: Encode | undefined;
  return async (task, signal) => {
    encode ??= await newEncoder();
    return await encode(task, signal).catch((error) => {
      encode = undefined;
      throw error;
    });
  };
}

async function newEncoder(): Promise<Encode> {
  const times = new Times();
  const columns = packetColumns(times);
  const encoder = new RowGroupEncoder(await import("./parquet/library.ts"), columns);
  const groups: EncodedBatch["groups"] = [];
  const flush = (): void => {
    const group = encoder.encode();
    if (group) groups.push({ buffer: group.bytes.slice().buffer, metadata: group.metadata });
    if (groups.reduce((sum, { buffer }) => sum + buffer.byteLength, 0) > MOST_BYTES) {
      throw new RangeError("Cannot hand a batch over: it takes too much memory");
    }
  };
  const addRows = rowAdder(columns, encoder, flush);
  return async ({ path, fileId, limits, batches, at }, signal) => {
    const batch = batches.get(at)?.map((range) => ({ ...range, start: fromPlainPosition(range.start) }));
    if (!batch) return undefined;
    const reader = await openReader(path, { index: ":memory:", limits, signal });
    try {
      if (fileId !== undefined && !reader.reads(fileId)) return undefined;
      encoder.rowCount = times.unfitCount = 0;
      await addRows(rowsOf(reader, batch));
      flush();
      return { groups: groups.splice(0), unfitCount: times.unfitCount };
    } finally {
      await reader.close();
    }
  };
}
