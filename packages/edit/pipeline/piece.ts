import { freeMemory, type Run } from "@capseek/codec";
import type { MaybePromise } from "@capseek/handlers";

/** Some blocks of one run, on their way to the output. */
export interface Piece {
  readonly run: Run;
  /** In the order they are written. */
  readonly indexes: Uint16Array;
  /** Which of the edit's inputs it comes from, counting from 0. In a split by conversation, which conversation. */
  readonly input: number;
}

/** Pieces in the order they are written. Their runs may be overwritten once the next batch is asked for. */
export type Batches = AsyncIterable<readonly Piece[]>;

/** One step between what is read and what is written. */
export type Transform = (batches: Batches) => Batches;

/** All of a run as a piece. */
export function wholeRun(run: Run, input = 0): Piece {
  return { run, indexes: run.blocksNumbered(), input };
}

/**
 * Frees the buffer of a finished scan's last run, which must have been written. Left to the garbage collector, those of
 * many small files pile up to hundreds of megabytes.
 */
export function freeBuffer(run: Run | undefined): void {
  if (run) freeMemory(run.chunk.bytes);
}

/** Whether a piece starts with a section's header. */
export function opensSection({ run, indexes }: Piece): boolean {
  return run.opensSection && indexes[0] === 0;
}

/** A transform that needs to see only one piece at a time. */
export function eachPiece(change: (piece: Piece) => MaybePromise<readonly Piece[]>): Transform {
  return async function* (batches) {
    for await (const batch of batches) {
      const changed: Piece[] = [];
      for (const piece of batch) changed.push(...await change(piece));
      yield changed;
    }
  };
}

/** A piece with other bytes in place of some blocks, given by their indexes. `undefined` leaves a block out. */
export function replaceBlocks(piece: Piece, changes: ReadonlyMap<number, Uint8Array | undefined>): Piece[] {
  if (changes.size === 0) return [piece];
  const { run, indexes, input } = piece;
  const pieces: Piece[] = [];
  let done = 0;
  indexes.forEach((index, at) => {
    if (!changes.has(index)) return;
    const bytes = changes.get(index);
    pieces.push({ run, indexes: indexes.subarray(done, at), input });
    if (bytes) pieces.push(wholeRun(run.isolate(index, bytes), input));
    done = at + 1;
  });
  pieces.push({ run, indexes: indexes.subarray(done), input });
  return pieces.filter(({ indexes }) => indexes.length > 0);
}

/** A transform that changes the header of each pcapng section. */
export function eachHeader(change: (header: Uint8Array, run: Run) => MaybePromise<Uint8Array>): Transform {
  return eachPiece(async (piece) => {
    const { run } = piece;
    if (!opensSection(piece) || run.section.pcap) return [piece];
    return replaceBlocks(piece, new Map([[0, await change(run.bytesOf(0), run)]]));
  });
}
