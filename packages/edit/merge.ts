import { type Format, PacketFields, plainSectionHeader, type Run, type SectionContext } from "@capseek/codec";
import { type Output, Pacer } from "@capseek/handlers";
import { type Engine, scanRuns } from "@capseek/reader";
import type { RawSection, RawWriter } from "@capseek/writer";
import { sectionCommentsOf } from "./adapt_block.ts";
import {
  EDIT_OPTIONS,
  type EditInput,
  type EditOptions,
  editOptions,
  type EditReport,
  finishing,
  openOutput,
  withEngines,
} from "./job.ts";
import { PcapProfile } from "./pcap_profile.ts";
import { SectionCopier } from "./section_copier.ts";

/** How to merge. */
export interface MergeOptions extends Omit<EditOptions, "index"> {
  /** By default pcap for a name that ends in .pcap, and otherwise pcapng. */
  readonly format?: Format;
}

/** Before any time that a file can state. */
const EARLIEST = -(2n ** 128n);

/**
 * Interleaves captures by time into one section. Each input keeps its own order, and of equal times the earlier input
 * comes first. Memory is one read buffer for each input.
 */
export function merge(inputs: readonly EditInput[], output: Output, given?: MergeOptions): Promise<EditReport> {
  const options = editOptions("merge()", { inputs, options: given }, { ...EDIT_OPTIONS, format: true });
  return withEngines(inputs, { ...options, index: undefined, named: true }, async (engines, signal) => {
    const writer = await openOutput(output, engines, { ...options, checkLibpcap: true });
    return await finishing(writer, async () => {
      const profile = writer.format === "pcap" ? await PcapProfile.of(engines) : undefined;
      const feeds = engines.map((engine, order) => new Feed(engine, order, { writer, profile, signal }));
      for (const feed of feeds) await feed.readRun();
      const firsts = feeds.flatMap(({ run }) => run?.section.supported ? [run.section] : []);
      begin(writer, firsts);
      const packetCount = await interleave(feeds, writer, { ...options, signal });
      const described = firsts.find(({ interfaces }) => interfaces.count > 0);
      if (described) profile?.start(writer.section!, described, 0);
      return { packetCount };
    });
  });
}

/** Starts the one section, with the comments of every input's first section. */
function begin(writer: RawWriter, sections: readonly SectionContext[]): void {
  if (sections.length > 0 && sections.every(({ little }) => !little)) writer.byteOrder = "big";
  if (writer.format === "pcap") return void writer.beginPlainSection();
  writer.beginSection(plainSectionHeader(writer.byteOrder, sections.flatMap(sectionCommentsOf)));
}

async function interleave(feeds: readonly Feed[], writer: RawWriter, options: MergeOptions): Promise<number> {
  // Sorted, with the next to write last.
  const queue: Feed[] = [];
  const enqueue = (feed: Feed): void => {
    let low = 0;
    for (let high = queue.length; low < high;) {
      const middle = low + high >> 1;
      if (feed.precedes(queue[middle]!)) low = middle + 1;
      else high = middle;
    }
    queue.splice(low, 0, feed);
  };
  for (const feed of feeds) if (await feed.findPacket()) enqueue(feed);

  const pacer = new Pacer(options.signal);
  let packetCount = 0;
  for (let feed; (feed = queue.pop());) {
    packetCount += feed.copyUpTo(queue.at(-1));
    if (feed.atPacket) enqueue(feed);
    else {
      options.onProgress?.({ task: "copy", bytes: writer.output.offset, totalBytes: undefined });
      await pacer.pause();
      if (await feed.findPacket()) enqueue(feed);
    }
  }
  return packetCount;
}

interface Shared {
  readonly writer: RawWriter;
  readonly profile: PcapProfile | undefined;
  readonly signal: AbortSignal | undefined;
}

/** One input, standing at its next packet. */
class Feed {
  run: Run | undefined;
  readonly #engine: Engine;
  readonly #order: number;
  readonly #shared: Shared;
  readonly #runs: AsyncGenerator<Run, void>;
  #copier: SectionCopier | undefined;
  #fields: PacketFields | undefined;
  #packets: Uint16Array = new Uint16Array(0);
  #index = 0;
  #othersDone = 0;
  /** Of the next packet. One without a time stays behind its predecessor. */
  #time = EARLIEST;

  constructor(engine: Engine, order: number, shared: Shared) {
    this.#engine = engine;
    this.#order = order;
    this.#shared = shared;
    this.#runs = scanRuns(engine, { reuseBuffer: true, signal: shared.signal });
  }

  /** Whether the next block is a packet in the run at hand. */
  get atPacket(): boolean {
    return this.#index < this.run!.count && this.#index !== this.run!.others[this.#othersDone];
  }

  precedes(other: Feed): boolean {
    return this.#time < other.#time || (this.#time === other.#time && this.#order < other.#order);
  }

  async readRun(): Promise<void> {
    await this.#shared.writer.output.drained();
    const run = this.run = (await this.#runs.next()).value ?? undefined;
    this.#index = this.#othersDone = 0;
    if (!run?.packetCount) return;
    this.#fields = new PacketFields(run);
    this.#packets = run.packetIndexes();
  }

  /** Copies other blocks up to the next packet. False at the end of the input. */
  async findPacket(): Promise<boolean> {
    for (; this.run; await this.readRun()) {
      const { run } = this;
      if (!run.section.supported) continue;
      if (this.#copier?.source !== run.section) this.#enter(run.section);
      for (; this.#index === run.others[this.#othersDone]; this.#othersDone++) {
        if (!run.section.pcap || !this.#target.isPcap) this.#copier!.copyBlock(run, this.#index);
        this.#index++;
      }
      if (this.#look()) return true;
    }
    return false;
  }

  /** Copies packets of the run at hand for as long as they come before `rival`'s next, and returns how many. */
  copyUpTo(rival: Feed | undefined): number {
    const { run } = this;
    const first = this.#index - this.#othersDone;
    this.#shared.profile?.start(this.#target, run!.section, this.#fields!.load(this.#index).interface.id);
    do this.#index++; while (this.#look() && (!rival || this.precedes(rival)));
    const packets = this.#packets.subarray(first, this.#index - this.#othersDone);
    this.#copier!.copyPackets(run!, packets);
    return packets.length;
  }

  get #target(): RawSection {
    return this.#shared.writer.section!;
  }

  #look(): boolean {
    if (!this.atPacket) return false;
    this.#time = this.#fields!.load(this.#index).timestampNs ?? this.#time;
    return true;
  }

  #enter(section: SectionContext): void {
    const { warn } = this.#shared.writer;
    if (section.number > 1 && sectionCommentsOf(section).length > 0) {
      warn({ code: "NOT_COPIED", message: "Comments on the headers of an input's later sections are left out" });
    }
    this.#copier = new SectionCopier(section, this.#target, { interfaces: "equal", codec: this.#engine.codec, warn });
  }
}
