import { BlockType, CaptureError, isContextType, PacketFields } from "@capseek/codec";
import { EventLoopYielder } from "@capseek/handlers";
import type { Piece, Transform } from "../../pipeline/piece.ts";
import type { TransformContext } from "../transforms.ts";
import { HeldBlocks } from "./held_blocks.ts";
import { NO_PACKET, Origins } from "./origins.ts";
import { SortOutput } from "./sort_output.ts";
import { SpilledBlocks } from "./spilled_blocks.ts";
import { TimeFloor } from "./time_floor.ts";
import { END_OF_TIME, isAfter, type Time, TimeKey } from "./time_key.ts";
import { DEFAULT_LIMITS, type MemoryLimits, Workspace } from "./workspace.ts";

/** Packets whose order is certain are released once they fill this share of the memory, so that they stay in cache. */
const EARLY_SHARE = 1 / 16;

/** The index is first consulted when this share of the memory is in use, so that a small capture needs no index. */
const ASKING_SHARE = 1 / 4;

/** If memory was full, and more than this share is still in use after a release, the held blocks go to disk. */
const SPILL_SHARE = 3 / 4;

type Context = Pick<TransformContext, "reader" | "signal">;

/**
 * Puts packets in time order; those of equal times keep theirs. Packets wait in memory until the index of `reader` shows
 * that nothing earlier can follow. When too many wait, they go to a temporary file in sorted runs, to be merged.
 */
export function sorting(context: Context, limits: MemoryLimits = DEFAULT_LIMITS): Transform {
  return async function* (batches) {
    const sorter = new Sorter(context, limits);
    let isReading = true;
    try {
      for await (const batch of batches) {
        isReading = false;
        yield* sorter.take(batch);
        isReading = true;
      }
      isReading = false;
      yield* sorter.release(END_OF_TIME);
    } catch (error) {
      // What was read of a stream cannot be read again, so the edit is given the chance to keep it.
      if (isReading && error instanceof CaptureError && !context.reader?.seekable) yield* sorter.release(END_OF_TIME);
      throw error;
    } finally {
      sorter.close();
    }
  };
}

/** Whether packets may need a block, so that it goes out at once, ahead of all that wait. */
function goesAhead(type: number): boolean {
  return type === BlockType.SECTION_HEADER || type === BlockType.INTERFACE_DESCRIPTION || isContextType(type);
}

class Sorter {
  readonly #context: Context;
  readonly #space: Workspace;
  readonly #origins = new Origins();
  readonly #held: HeldBlocks;
  readonly #output: SortOutput;
  readonly #eventLoop: EventLoopYielder;
  /** The time of the last packet, and the latest of any. */
  readonly #times = { last: new TimeKey(), latest: new TimeKey() };
  #spilled: SpilledBlocks;
  #floor: TimeFloor | undefined;
  #releaseAt: number;

  constructor(context: Context, limits: MemoryLimits) {
    this.#context = context;
    this.#releaseAt = context.reader?.seekable ? ASKING_SHARE : Infinity;
    this.#space = new Workspace(limits);
    this.#held = new HeldBlocks(this.#space);
    this.#spilled = new SpilledBlocks(this.#space);
    this.#output = new SortOutput(this.#space, this.#origins);
    this.#eventLoop = new EventLoopYielder(context.signal);
  }

  async *take(batch: readonly Piece[]): AsyncGenerator<Piece[], void> {
    const ahead = batch.filter(({ run }) => run.others.length > 0).map(({ run, indexes, input }) => (
      { run, input, indexes: indexes.filter((index) => !run.isPacket(index) && goesAhead(run.typeOf(index))) }
    )).filter(({ indexes }) => indexes.length > 0);
    if (ahead.length > 0) yield ahead;
    for (const piece of batch) {
      if (this.#passes(piece)) {
        yield [piece];
        continue;
      }
      for (let done = 0; (done = this.#hold(piece, done)) < piece.indexes.length;) {
        if (this.#held.count > 0) yield* this.#makeRoom(piece, piece.indexes[done]!);
        else this.#spillAlone(piece, piece.indexes[done++]!);
      }
      this.#held.settle();
      if (this.#held.share >= this.#releaseAt && piece.run.packetCount > 0 && piece.indexes.length > 0) {
        yield* this.release(await this.#boundAt(piece, piece.indexes.at(-1)! + 1));
      }
    }
  }

  /** Yields the blocks that are not after `bound`, in order. It yields none if the temporary file has a later block. */
  async *release(bound: Time): AsyncGenerator<Piece[], void> {
    const [held, spilled] = [this.#held, this.#spilled];
    if (!isAfter(spilled.latest.high, spilled.latest.low, bound)) {
      const blocks = await spilled.mergeWith(held, bound, () => this.#eventLoop.yieldIfDue());
      for (const batch of this.#output.batches(blocks)) {
        yield batch;
        await this.#eventLoop.yieldIfDue();
      }
      held.drop(bound);
      spilled.close();
      this.#spilled = new SpilledBlocks(this.#space);
      this.#origins.keepOnly(held.tags);
    }
    this.#releaseAt = Math.max(EARLY_SHARE, held.share * 2);
  }

  /** Frees the temporary file. */
  close(): void {
    this.#spilled.close();
  }

  /** Whether a piece's packets are the next in time just as they are, which spares copying them. They then count as given out. */
  #passes({ run, indexes }: Piece): boolean {
    if (
      !this.#floor || this.#held.count > 0 || !this.#spilled.isEmpty || run.others.length > 0 || indexes.length === 0
    ) {
      return false;
    }
    const { last, latest } = this.#times;
    const fields = new PacketFields(run);
    const [time, before] = [new TimeKey().set(last), new TimeKey().set(latest)];
    for (let at = 0; at < indexes.length; at++) {
      time.read(fields.load(indexes[at]!));
      if (isAfter(before.high, before.low, time)) return false;
      before.set(time);
    }
    if (isAfter(time.high, time.low, this.#floor.from(run.start.block + indexes.at(-1)! + 1))) return false;
    for (const key of [last, latest, this.#output.reached]) key.set(time);
    return true;
  }

  /** Holds a piece's blocks, starting at `from`. Returns the place of the first that did not fit, or else their count. */
  #hold(piece: Piece, from: number): number {
    const { run, indexes } = piece;
    const { last, latest } = this.#times;
    const tag = this.#origins.tagOf(piece);
    const fields = run.packetCount > 0 ? new PacketFields(run) : undefined;
    const { reached } = this.#output;
    for (let at = from; at < indexes.length; at++) {
      const index = indexes[at]!;
      if (run.others.length === 0 || run.isPacket(index)) {
        last.read(fields!.load(index));
        if (isAfter(last.high, last.low, latest)) latest.set(last);
        else if (isAfter(reached.high, reached.low, last)) throw this.#changed(run.packetNumberOf(index));
        if (!this.#held.add(run, index, last, tag)) return at;
      } else if (!goesAhead(run.typeOf(index))) {
        // Statistics count the packets before them, so they stay behind all of those.
        if (!this.#held.add(run, index, latest, tag + NO_PACKET)) return at;
      }
    }
    return indexes.length;
  }

  async *#makeRoom(piece: Piece, index: number): AsyncGenerator<Piece[], void> {
    const held = this.#held;
    const before = held.count;
    if (this.#context.reader?.seekable) yield* this.release(await this.#boundAt(piece, index));
    if (held.count === before || held.share > SPILL_SHARE) this.#spilled.takeAll(held);
  }

  #spillAlone(piece: Piece, index: number): void {
    const { last, latest } = this.#times;
    const isPacket = piece.run.isPacket(index);
    const tag = this.#origins.tagOf(piece) + (isPacket ? 0 : NO_PACKET);
    this.#spilled.addAlone(piece.run.bytesOf(index), isPacket ? last : latest, tag);
  }

  /** The earliest time that a block from `index` on can have. A packet without a time takes that of the last packet. */
  async #boundAt({ run }: Piece, index: number): Promise<Time> {
    this.#floor ??= new TimeFloor(await this.#context.reader!.earliestTimes(this.#context.signal));
    const floor = this.#floor.from(run.start.block + index);
    const { last } = this.#times;
    return isAfter(floor.high, floor.low, last) ? floor.set(last) : floor;
  }

  #changed(packet: number): CaptureError {
    return new CaptureError(
      "CHANGED",
      `Cannot sort ${this.#context.reader?.name}: it has changed meanwhile, and packet ${packet} belongs before others that are written`,
    );
  }
}
