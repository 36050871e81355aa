import { PacketFields, type Run, type SectionContext } from "@capseek/codec";
import { type Reader, type Step, walk } from "@capseek/reader";
import type { Piece } from "../pipeline/piece.ts";

/** Before any time that a file can state. */
const EARLIEST = -(2n ** 128n);

/**
 * The blocks of several inputs in the order of their packets' times. Each input keeps its own order, and of equal times
 * the earlier input comes first. `onStart` is given the first section of each input, before anything else happens.
 */
export async function* interleaved(
  readers: readonly Reader[],
  options: { withPcapHeaders: boolean; onStart(sections: SectionContext[]): void },
): AsyncGenerator<Piece[], void> {
  const feeds = readers.map((reader, input) => new Feed(reader, input, options.withPcapHeaders));
  for (const feed of feeds) await feed.readRun();
  options.onStart(feeds.flatMap(({ run }) => run?.section.supported ? [run.section] : []));

  const { default: Heap } = await import("tinyqueue");
  const queue = new Heap<Feed>([], (a, b) => a.precedes(b) ? -1 : 1);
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
  for (let feed; (feed = queue.pop());) {
    if (feed.takePackets(batch, queue.peek())) queue.push(feed);
    else yield* advance(feed);
  }
}

/** One input, standing at its next block. */
class Feed {
  run: Run | undefined;
  readonly #input: number;
  readonly #withPcapHeaders: boolean;
  readonly #steps: AsyncGenerator<Step, void>;
  #fields: PacketFields | undefined;
  #blocks: Uint16Array = new Uint16Array(0);
  #index = 0;
  #othersDone = 0;
  /** The time of the next packet. A packet without a time keeps that of the one before it, and so follows it at once. */
  #time = EARLIEST;

  constructor(reader: Reader, input: number, withPcapHeaders: boolean) {
    this.#input = input;
    this.#withPcapHeaders = withPcapHeaders;
    this.#steps = walk(reader, {}, { reuseBuffer: true });
  }

  precedes(other: Feed): boolean {
    return this.#time < other.#time || (this.#time === other.#time && this.#input < other.#input);
  }

  async readRun(): Promise<void> {
    const run = this.run = (await this.#steps.next()).value?.run;
    this.#index = this.#othersDone = 0;
    this.#fields = run?.packetCount ? new PacketFields(run) : undefined;
    if (run) this.#blocks = run.blocksNumbered();
  }

  /** Adds the blocks before the next packet to a batch. Returns whether the run at hand has such a packet. */
  takeOthers(batch: Piece[]): boolean {
    const { section, others } = this.run!;
    const first = this.#index;
    for (; this.#index === others[this.#othersDone]; this.#othersDone++) this.#index++;
    if (this.#index > first && section.supported && (!section.pcap || this.#withPcapHeaders)) this.#add(batch, first);
    return this.#look();
  }

  /** Adds packets for as long as they come before `rival`'s next. Returns whether a packet is next in the run at hand. */
  takePackets(batch: Piece[], rival: Feed | undefined): boolean {
    const first = this.#index;
    let more: boolean;
    do this.#index++; while ((more = this.#look()) && (!rival || this.precedes(rival)));
    this.#add(batch, first);
    return more;
  }

  #add(batch: Piece[], first: number): void {
    batch.push({ run: this.run!, indexes: this.#blocks.subarray(first, this.#index), input: this.#input });
  }

  #look(): boolean {
    if (this.#index >= this.run!.count || this.#index === this.run!.others[this.#othersDone]) return false;
    this.#time = this.#fields!.load(this.#index).timestampNs ?? this.#time;
    return true;
  }
}
