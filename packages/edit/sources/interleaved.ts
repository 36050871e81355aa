import type { Run, SectionContext } from "@capseek/codec";
import { EventLoopYielder } from "@capseek/handlers";
import type { Head } from "@capseek/reader/listing";
import type { InputFile } from "../pipeline/input_files.ts";
import { freeBuffer, type Piece } from "../pipeline/piece.ts";
import { MergeInput, type Shortcut } from "./merge_input.ts";
import { SetAside } from "./set_aside.ts";
import { MergeKey } from "./merge_key.ts";

/** How many files may be open at once. One that is compressed counts for several, since it takes far more memory. */
const ROOM = 16;
const COMPRESSED_SIZE = 4;

/** How inputs are interleaved. */
interface Options {
  readonly withPcapHeaders: boolean;
  readonly signal: AbortSignal;
  /** Whoever copies the pieces must do so through this. */
  readonly aside: SetAside;
  readonly shortcut: Shortcut | undefined;
  /** Is called if an input is not in time order. */
  onDisorder?(): void;
  /** Is given the first section of each input, before anything else happens. */
  onStart(sections: SectionContext[]): void;
}

/** What was set aside is written directly, and the output is let drain after this much, so that it reuses its buffers. */
const DRAIN_BYTES = 128 * 1024;

/** Pieces that wait longer outlive young collections, and the heap grows. */
const BATCH_PIECES = 256;

type Queued = MergeInput | SetAside;

function roomTaken(heads: readonly (Head | undefined)[]): number {
  return heads.reduce((sum, head) => sum + (!head ? 0 : head.compression ? COMPRESSED_SIZE : 1), 0);
}

/** Whether files that begin like this can all be open at once. */
export function fitAtOnce(heads: readonly (Head | undefined)[]): boolean {
  return roomTaken(heads) <= ROOM;
}

function firstKey({ hasSecrets, firstNs }: Head, input: number): MergeKey {
  const key = new MergeKey(input);
  // Secrets must come before the packets that they decrypt, which may be those of another file.
  if (hasSecrets) key.seconds = -Infinity;
  else if (typeof firstNs === "bigint") key.moveTo(firstNs);
  return key;
}

function byKey(a: MergeKey, b: MergeKey): number {
  return a.precedes(b) ? -1 : 1;
}

/**
 * The blocks of several inputs in the order of their packets' times. Each input keeps its own order, and of equal times
 * the earlier input comes first.
 */
export async function* interleaved(files: readonly InputFile[], options: Options): AsyncGenerator<Piece[], void> {
  const sources: MergeInput[] = [];
  const sections = new Set<SectionContext | undefined>();
  for (const [input, file] of files.entries()) {
    const reader = file.head ? undefined : await file.open();
    const source = reader && new MergeInput(reader, input, options);
    await source?.readRun();
    if (source) sources.push(source);
    sections.add(file.head?.section ?? source?.run?.section);
  }
  options.onStart([...sections].filter((section) => section !== undefined).filter(({ supported }) => supported));
  yield* inKeyOrder(sources, options.signal, new ClosedFiles(files, options), options.shortcut);
}

async function* inKeyOrder(
  sources: readonly MergeInput[],
  signal: AbortSignal,
  closed?: ClosedFiles,
  shortcut?: Shortcut,
): AsyncGenerator<Piece[], void> {
  const { default: Heap } = await import("tinyqueue");
  const eventLoop = new EventLoopYielder(signal);
  let queue = new Heap<Queued>([], byKey);
  let batch: Piece[] = [];
  /** Takes a source's other blocks up to its next packet. The batch is given up before a run that it uses is read over. */
  const advance = async function* (source: MergeInput): AsyncGenerator<Piece[], void> {
    while (source.run && !source.takeOthers(batch)) {
      yield batch;
      batch = [];
      await source.readRun();
    }
    if (source.run) queue.push(source);
  };
  for (const source of sources) yield* advance(source);
  for (let waiting = closed?.next, written = 0; waiting || queue.length > 0;) {
    const first = queue.peek();
    const isDue = waiting && (!first || waiting.precedes(first));
    if (batch.length >= BATCH_PIECES || (batch.length > 0 && (isDue || first instanceof SetAside))) {
      yield batch;
      batch = [];
    }
    if (isDue) {
      if (closed!.isFull) queue = new Heap(yield* closed!.setAside(queue.data), byKey);
      const source = await closed!.openNext();
      if (source) yield* advance(source);
      waiting = closed!.next;
      continue;
    }
    const source = queue.pop()!;
    const second = queue.peek();
    const rival = waiting && (!second || waiting.precedes(second)) ? waiting : second;
    if (source instanceof SetAside) {
      written += source.writeBefore(rival, DRAIN_BYTES - written);
      if (!source.ended) queue.push(source);
      if (written < DRAIN_BYTES) continue;
      written = 0;
      yield [];
      await eventLoop.yieldIfDue();
    } else if (source.takePackets(batch, rival, shortcut)) queue.push(source);
    else yield* advance(source);
  }
}

/**
 * Opens each file at its first packet and closes it at its end. Where more files overlap than may be open, the rest of
 * those that are open is merged into a temporary file, and goes on from there.
 */
class ClosedFiles {
  readonly #files: readonly InputFile[];
  readonly #options: Options;
  /** The last is the next. */
  readonly #waiting: MergeKey[];
  #open: MergeInput[] = [];

  constructor(files: readonly InputFile[], options: Options) {
    this.#files = files;
    this.#options = options;
    this.#waiting = files.flatMap(({ head }, input) => head ? [firstKey(head, input)] : []).sort(byKey).reverse();
  }

  get next(): MergeKey | undefined {
    return this.#waiting.at(-1);
  }

  /** Whether the next file has no room beside those that are open. */
  get isFull(): boolean {
    return !fitAtOnce([...this.#open, this.next!].map(({ input }) => this.#files[input]!.head));
  }

  async openNext(): Promise<MergeInput | undefined> {
    const { input } = this.#waiting.pop()!;
    const file = this.#files[input]!;
    const { withPcapHeaders, onDisorder } = this.#options;
    const reader = await file.open(true);
    if (!reader) return undefined;
    const onEnd = (last: Run | undefined): Promise<void> => {
      freeBuffer(last);
      this.#open = this.#open.filter((other) => other !== source);
      return file.release(reader);
    };
    const source: MergeInput = new MergeInput(reader, input, { withPcapHeaders, onEnd, onDisorder });
    this.#open.push(source);
    await source.readRun();
    return source;
  }

  /** Gives the rest of the open files, to be set aside. Returns the queue with all that is set aside in their place. */
  async *setAside(queued: readonly Queued[]): AsyncGenerator<Piece[], Queued[]> {
    const { aside, signal } = this.#options;
    const staying = queued.filter((source) => source instanceof MergeInput && !this.#open.includes(source));
    await aside.begin();
    for await (const batch of inKeyOrder([...this.#open], signal)) {
      yield batch;
      await aside.drained();
    }
    await aside.end(new EventLoopYielder(signal));
    return aside.ended ? staying : [...staying, aside];
  }
}
