import { BlockType, type Format, isPacketType, PacketFields, type Run, type SectionContext } from "@capseek/codec";
import { formatByName, type Output } from "@capseek/handlers";
import { type Engine, type MatcherFactory, type Picked, select, SELECTION, type Selection } from "@capseek/reader";
import type { RawWriter } from "@capseek/writer";
import { headerFor } from "./adapt_block.ts";
import {
  EDIT_OPTIONS,
  type EditInput,
  type EditOptions,
  editOptions,
  type EditReport,
  finishing,
  openOutput,
  progressOf,
  withEngines,
} from "./job.ts";
import { PcapProfile } from "./pcap_profile.ts";
import { SectionCopier } from "./section_copier.ts";

/** What to copy, and how. */
export interface SliceOptions extends Selection, EditOptions {
  /** By default what the output's name ends in, and otherwise the input's format. */
  readonly format?: Format;
  /** Stop after this many packets. */
  readonly limit?: number;
}

/** Context that waits for its section's first selected packet is written anyway once it takes this much memory. */
const WAITING_BYTES = 32 * 2 ** 20;

/** Statistics would be false for a part of the packets, and journal entries are records of their own. */
function isContext(type: number): boolean {
  const excluded: number[] = [
    BlockType.SECTION_HEADER,
    BlockType.INTERFACE_DESCRIPTION,
    BlockType.INTERFACE_STATISTICS,
    BlockType.JOURNAL_EXPORT,
  ];
  return !isPacketType(type) && !excluded.includes(type);
}

/** Copies a selection into a capture that stands alone, or converts between pcap and pcapng. */
export function slice(
  input: EditInput,
  output: Output,
  given?: SliceOptions,
  matchers?: MatcherFactory,
): Promise<EditReport> {
  const known = { ...EDIT_OPTIONS, ...SELECTION, format: true, limit: true } as const;
  const options = editOptions("slice()", { inputs: [input], options: given }, known);
  return withEngines([input], { ...options, matchers }, async (engines, signal) => {
    const engine = engines[0]!;
    const format = options.format ?? formatByName(output) ?? engine.format;
    const writer = await openOutput(output, engines, { ...options, format });
    return await finishing(writer, async () => {
      const converts = format === "pcap" && engine.format !== "pcap";
      return await new Slicer(
        engine,
        writer,
        { ...options, signal },
        converts ? await PcapProfile.of(engines) : undefined,
      ).run();
    });
  });
}

class Slicer {
  readonly #engine: Engine;
  readonly #writer: RawWriter;
  readonly #options: SliceOptions;
  readonly #profile: PcapProfile | undefined;
  /** The section being read, and its copier once anything of it has been written. */
  #section: SectionContext | undefined;
  #copier: SectionCopier | undefined;
  /** The number of the first block of that section whose context has not been dealt with. */
  #nextBlock = 0;
  #waiting: Run[] = [];
  #waitingBytes = 0;

  constructor(engine: Engine, writer: RawWriter, options: SliceOptions, profile: PcapProfile | undefined) {
    this.#engine = engine;
    this.#writer = writer;
    this.#options = options;
    this.#profile = profile;
  }

  async run(): Promise<EditReport> {
    const { from, to, since, until, section, interfaceId, filter, host, port, flow, limit, signal } = this.#options;
    const byPacket = { from, to, since, until, interfaceId, filter, host, port, flow, limit };
    const everyBlock = Object.values(byPacket).every((value) => value === undefined);
    const progress = await progressOf(this.#engine, this.#options);
    const reading = { reuseBuffer: true, wholeSections: this.#writer.format === "pcapng", everyRun: everyBlock };
    let packetCount = 0;
    let first: SectionContext | undefined;
    let indexed = false;

    for await (const picked of select(this.#engine, { ...byPacket, section, signal }, reading)) {
      const { run } = picked;
      indexed = picked.indexed;
      if (!run.section.supported) continue;
      first ??= run.section;
      if (!picked.inSection) continue;
      if (run.section.number !== this.#section?.number) await this.#enter(run.section, indexed);
      if (everyBlock) this.#copyEverything(picked);
      else await this.#copyPart(picked);
      packetCount += picked.indexes.length;
      progress(run);
      await this.#writer.output.drained();
      if (!this.#engine.source.seekable) await this.#writer.output.flush(false);
    }
    await this.#enter(undefined, indexed);
    if (packetCount === 0) await this.#describeNothing(first);
    return { packetCount };
  }

  /** Finishes the section being read, with the context that follows its last selected packet. */
  async #enter(section: SectionContext | undefined, indexed: boolean): Promise<void> {
    if (this.#copier && indexed) await this.#copyContextFromIndex(Infinity);
    this.#section = section;
    this.#copier = undefined;
    this.#nextBlock = section?.firstBlock ?? 0;
    this.#waiting = [];
    this.#waitingBytes = 0;
  }

  #copyEverything({ run, indexes }: Picked): void {
    this.#start(run, indexes).copyRun(run);
    this.#nextBlock = run.end.block;
  }

  async #copyPart({ run, indexes, indexed }: Picked): Promise<void> {
    const context = run.others.filter((index) => isContext(run.typeOf(index)));
    if (indexes.length === 0 && !this.#copier) {
      if (indexed) return;
      for (const index of context) this.#wait(run, index);
      if (this.#waitingBytes > WAITING_BYTES) this.#start(run, indexes);
      return;
    }
    const copier = this.#start(run, indexes);
    if (indexed) await this.#copyContextFromIndex(run.start.block - 1);
    let done = 0;
    for (const index of context) {
      const from = done;
      while (done < indexes.length && indexes[done]! < index) done++;
      copier.copyPackets(run, indexes.subarray(from, done));
      copier.copyBlock(run, index);
    }
    copier.copyPackets(run, indexes.subarray(done));
    this.#nextBlock = run.end.block;
  }

  #wait(run: Run, index: number): void {
    this.#waiting.push(run.isolate(index));
    this.#waitingBytes += run.bytesOf(index).length + 1000;
  }

  /** Begins the copy of the section being read, if that has not happened yet. */
  #start(run: Run, indexes: Uint16Array): SectionCopier {
    this.#copier ??= this.#copierFor(this.#section!);
    if (indexes.length > 0) {
      const { id } = new PacketFields(run).load(indexes[0]!).interface;
      this.#profile?.start(this.#writer.section!, run.section, id);
    }
    for (const waiting of this.#waiting.splice(0)) this.#copier.copyBlock(waiting, 0);
    return this.#copier;
  }

  #copierFor(section: SectionContext): SectionCopier {
    const writer = this.#writer;
    const rules = { codec: this.#engine.codec, warn: writer.warn };
    const target = writer.format === "pcap"
      ? writer.beginPlainSection()
      : writer.beginSection(headerFor(section, { ...rules, to: section.byteOrder }));
    if (target.isPcap && section.pcap) target.putPcapHeader(section.header);
    else if (target.isPcap && !target.pcap) target.byteOrder = section.byteOrder;
    const interfaces = this.#options.interfaceId === undefined ? "keep" : "renumber";
    return new SectionCopier(section, target, { ...rules, interfaces });
  }

  /** Copies the section's context blocks up to a block number, reading only them. */
  async #copyContextFromIndex(upTo: number): Promise<void> {
    const engine = this.#engine;
    const { number } = this.#section!;
    if (engine.format === "pcap") return;
    await engine.withIndex("slice", async (lookup) => {
      const { firstBlock, blockCount } = lookup.sectionRow(number);
      const last = Math.min(upTo, firstBlock + blockCount - 1);
      const section = lookup.section(number);
      for (let rows; (rows = lookup.contexts(this.#nextBlock, last)).length > 0;) {
        for (const { block, type, offset, length } of rows) {
          if (isContext(type)) {
            const start = { offset, block, packet: 0, section, interfaceCount: 0 };
            const run = await engine.readBlocks(start, new Uint8Array(length), { blockCount: 1, packetCount: 0 });
            this.#copier!.copyBlock(run, 0);
            await this.#writer.output.drained();
          }
          this.#nextBlock = block + 1;
        }
      }
    }, { underWay: true });
  }

  /** Without any packet the output still gets a header and an interface, since libpcap refuses a file without. */
  async #describeNothing(seen: SectionContext | undefined): Promise<void> {
    const engine = this.#engine;
    if (this.#writer.output.offset > 0) return;
    const section = engine.source.seekable ? (await engine.runAfter(undefined))?.section : seen;
    if (!section?.supported) return;
    const copier = this.#copierFor(section);
    const { interfaceId = 0 } = this.#options;
    if (section.interfaces.count > 0) copier.interfaceFor(interfaceId < section.interfaces.count ? interfaceId : 0);
  }
}
