import { RUN_BLOCKS, type SectionContext, type WarningListener } from "@capseek/codec";
import { BlockSpool, type CaptureStart } from "@capseek/reader/each-file";
import { type InputFile, openUnlessGone } from "../pipeline/input_files.ts";
import type { Piece } from "../pipeline/piece.ts";
import { EARLIEST, Feed, precedes, runsOf, type Turn } from "./feed.ts";

/** How many files may be open at once. One that is compressed counts for several, since it takes far more memory. */
const ROOM = 24;
const COMPRESSED_SIZE = 6;

/** The memory for reading back all that was set aside, and the bounds on each group's share of it. */
const SPOOL_BYTES = 8 * 2 ** 20;
const SHARE = { least: 4096, most: 256 * 1024 };

/** How inputs are interleaved. */
interface Options {
  readonly withPcapHeaders: boolean;
  readonly warn: WarningListener;
  /** Is given the first section of each input, before anything else happens. */
  onStart(sections: SectionContext[]): void;
}

/** The files that are opened only when their turn comes. */
interface Latecomers {
  readonly next: Turn | undefined;
  /** Opens the next. Gives the feeds that join the merge, and takes out of `feeds` those that leave it. */
  admit(feeds: Feed[]): Promise<Feed[]>;
}

function roomTaken(starts: readonly (CaptureStart | undefined)[]): number {
  return starts.reduce((sum, start) => sum + (!start ? 0 : start.compressed ? COMPRESSED_SIZE : 1), 0);
}

/** Whether files that begin like this can all be open at once. */
export function fitAtOnce(starts: readonly (CaptureStart | undefined)[]): boolean {
  return roomTaken(starts) <= ROOM;
}

function byTurn(a: Turn, b: Turn): number {
  return precedes(a, b) ? -1 : 1;
}

/**
 * The blocks of several inputs in the order of their packets' times. Each input keeps its own order, and of equal times
 * the earlier input comes first.
 */
export async function* interleaved(files: readonly InputFile[], options: Options): AsyncGenerator<Piece[], void> {
  const feeds: Feed[] = [];
  const sections = new Set<SectionContext | undefined>();
  for (const [input, file] of files.entries()) {
    if (!file.start) {
      feeds.push(new Feed(runsOf(await file.open(), input), options.withPcapHeaders));
      await feeds.at(-1)!.readRun();
    }
    sections.add(file.start ? file.start.section : feeds.at(-1)!.run?.section);
  }
  options.onStart([...sections].filter((section) => section !== undefined).filter(({ supported }) => supported));
  const closed = new ClosedFiles(files, options);
  try {
    yield* inTurn(feeds, closed);
  } finally {
    closed.close();
  }
}

async function* inTurn(feeds: readonly Feed[], late?: Latecomers): AsyncGenerator<Piece[], void> {
  const { default: Heap } = await import("tinyqueue");
  let queue = new Heap<Feed>([], byTurn);
  let batch: Piece[] = [];
  /** Takes a feed's other blocks up to its next packet. The batch is given up before a run that it uses is read over. */
  const advance = async function* (feed: Feed): AsyncGenerator<Piece[], void> {
    while (feed.run && !feed.takeOthers(batch)) {
      yield batch;
      batch = [];
      await feed.readRun();
    }
    if (feed.run) queue.push(feed);
  };
  for (const feed of feeds) yield* advance(feed);
  for (let waiting = late?.next; waiting || queue.length > 0;) {
    const due = waiting && (queue.length === 0 || precedes(waiting, queue.peek()!));
    if (due || batch.length >= RUN_BLOCKS) {
      yield batch;
      batch = [];
    }
    if (due) {
      const staying = queue.data;
      const joining = await late!.admit(staying);
      queue = new Heap(staying, byTurn);
      for (const feed of joining) yield* advance(feed);
      waiting = late!.next;
      continue;
    }
    const feed = queue.pop()!;
    const second = queue.peek();
    const rival = waiting && (!second || precedes(waiting, second)) ? waiting : second;
    if (feed.takePackets(batch, rival) || feed.takeOthers(batch)) queue.push(feed);
    else yield* advance(feed);
  }
}

/**
 * Opens each file at its first packet and closes it at its end. Where more files overlap than may be open, the rest of
 * those that are open is merged into a temporary file, and goes on from there as one feed.
 */
class ClosedFiles implements Latecomers {
  readonly #files: readonly InputFile[];
  readonly #options: Options;
  /** The last is the next. */
  readonly #waiting: Turn[];
  readonly #open = new Map<Feed, CaptureStart>();
  readonly #share: number;
  #spool: BlockSpool | undefined;

  constructor(files: readonly InputFile[], options: Options) {
    this.#files = files;
    this.#options = options;
    // Secrets must come before the packets that they decrypt, which may be those of another file.
    this.#waiting = files.flatMap(({ start }, input) =>
      start ? [{ input, time: start.hasSecrets ? EARLIEST - 1n : start.firstNs ?? EARLIEST }] : []
    ).sort(byTurn).reverse();
    const share = Math.floor(SPOOL_BYTES * ROOM / roomTaken(files.map(({ start }) => start)));
    this.#share = Math.max(SHARE.least, Math.min(SHARE.most, share));
  }

  get next(): Turn | undefined {
    return this.#waiting.at(-1);
  }

  async admit(feeds: Feed[]): Promise<Feed[]> {
    const { input } = this.#waiting.pop()!;
    const file = this.#files[input]!;
    const joining = fitAtOnce([...this.#open.values(), file.start]) ? [] : [await this.#setAside(feeds)];
    const reader = await openUnlessGone(file);
    if (reader) {
      const onEnd = (): Promise<void> => (this.#open.delete(feed), file.release(reader));
      const feed: Feed = new Feed(runsOf(reader, input, onEnd), this.#options.withPcapHeaders);
      this.#open.set(feed, file.start!);
      joining.push(feed);
    } else this.#options.warn({ code: "FILE_GONE", message: `${file.name} has gone, and is passed over` });
    for (const feed of joining) await feed.readRun();
    return joining;
  }

  close(): void {
    this.#spool?.close();
  }

  async #setAside(feeds: Feed[]): Promise<Feed> {
    const spool = this.#spool ??= new BlockSpool();
    const leaving = [...this.#open.keys()];
    for (const feed of leaving) feeds.splice(feeds.indexOf(feed), 1);
    for await (const batch of inTurn(leaving)) {
      for (const { run, indexes, input } of batch) for (const index of indexes) spool.add(run, index, input);
    }
    return new Feed(spool.finish(this.#share), this.#options.withPcapHeaders);
  }
}
