import { CaptureError, type Position, type Run } from "@capseek/codec";
import { type Reader, reread } from "@capseek/reader";

/** A run, and the block indexes of the packets in it that become rows. */
export interface Rows {
  readonly run: Run;
  readonly indexes: Uint16Array;
}

/** Consecutive runs of a file, and the ranges of packet numbers in them that become rows. */
interface ByteRange<Start> {
  readonly start: Start;
  end: number;
  readonly packets: { readonly from: number; to: number }[];
}

/** Where the rows are that fill one row group, or several if those end early. */
export type Batch<Start = Position> = readonly ByteRange<Start>[];

/** Cuts the selected packets into batches, and keeps only where they are. */
export async function* batchesOf(selected: AsyncIterable<Rows>, groupRows: number): AsyncGenerator<Batch, void> {
  let batch: ByteRange<Position>[] = [];
  let rowCount = 0;
  for await (const { run, indexes } of selected) {
    for (let at = 0; at < indexes.length;) {
      if (batch.at(-1)?.end !== run.start.offset) batch.push({ start: run.start, end: 0, packets: [] });
      const range = batch.at(-1)!;
      range.end = run.end.offset;
      const count = Math.min(indexes.length - at, groupRows - rowCount);
      const step = indexes.length === run.packetCount ? count : 1;
      for (const end = at + count; at < end; at += step) {
        const [from, last] = [run.packetNumberOf(indexes[at]!), range.packets.at(-1)];
        if (last?.to === from - 1) last.to += step;
        else range.packets.push({ from, to: from + step - 1 });
      }
      if ((rowCount += count) < groupRows) continue;
      yield batch;
      [batch, rowCount] = [[], 0];
    }
  }
  if (rowCount > 0) yield batch;
}

/** Reads a batch's packets again. */
export async function* rowsOf(reader: Reader, batch: Batch): AsyncGenerator<Rows, void> {
  for (const { start, end, packets } of batch) {
    let [at, offset] = [0, start.offset];
    for await (const run of reread(reader, start, end)) {
      offset = run.end.offset;
      for (let range; (range = packets[at]) && range.from < run.end.packet; at++) {
        yield { run, indexes: run.packetsNumbered(range.from, range.to) };
        if (range.to >= run.end.packet) break;
      }
    }
    if (offset === end && at === packets.length) continue;
    const message = `Cannot go on reading ${reader.name} at offset ${offset}: it has been rewritten meanwhile`;
    throw new CaptureError("CHANGED", message, { offset });
  }
}
