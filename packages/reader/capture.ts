import {
  type Block,
  checkOptions,
  type Compression,
  type Format,
  invalid,
  type OptionNames,
  type Packet,
  packetsOf,
  type Run,
} from "@capseek/codec";
import { noteWalkLeft, notSeekable } from "@capseek/handlers";
import { locatePacket } from "@capseek/index";
import { Cursor } from "./cursor.ts";
import type { Engine } from "./engine.ts";
import { type BlockQuery, listBlocks } from "./list_blocks.ts";
import { createSection, type Section } from "./section.ts";
import { SectionWalker } from "./section_walker.ts";
import { select } from "./select.ts";
import { checkNumber, type Instant, PACKET_QUERY, type PacketQuery, toNs } from "./selection.ts";
import { summarize, type Summary, type SummaryOptions } from "./summary.ts";
import { fromStart } from "./walk.ts";

/** A query for batches. */
export interface BatchQuery extends PacketQuery {
  /** Read each batch over the previous one. Faster, but a packet is then valid only until the next batch. */
  readonly reuseBuffer?: boolean;
}

/** What `buildIndex` did. */
export interface IndexReport {
  /** The index file; `undefined` if it is in memory. */
  readonly path: string | undefined;
  /** How much of the capture had to be read: 0 if the index was current. */
  readonly scannedBytes: number;
  /** Whether it has a flow index, which `indexFlows` or the next selection by host, port or flow extends. */
  readonly hasFlows: boolean;
}

/**
 * A capture that is open for reading. Numbers count from 1 through the whole file, and from -1 at its end; one that
 * is out of range gives `undefined`. Cursors and iterators are independent, and overlapping calls are safe.
 */
export interface Capture<Plugin = never> extends AsyncDisposable {
  readonly format: Format;
  readonly compression: Compression | undefined;
  /** If not, it reads only forwards, once. */
  readonly seekable: boolean;
  /** Steps forwards; from a fresh cursor, to the first section. */
  nextSection(): Promise<Section<Plugin> | undefined>;
  /** Steps backwards; from a fresh cursor, to the last section. */
  previousSection(): Promise<Section<Plugin> | undefined>;
  /** Moves the cursor to a section. If there is no such section, the cursor stays. */
  seekSection(number: number): Promise<Section<Plugin> | undefined>;
  /** One block, section headers included. */
  block(number: number): Promise<Block<Plugin> | undefined>;
  /** One packet. Once indexed, only its own bytes are read. */
  packet(number: number): Promise<Packet | undefined>;
  /** The first packet in file order whose time is `instant` or later. */
  packetAtTime(instant: Instant): Promise<Packet | undefined>;
  /** Blocks one by one, section headers included. */
  blocks(query?: BlockQuery): AsyncGenerator<Block<Plugin>, void>;
  /** Packets one by one. */
  packets(query?: PacketQuery): AsyncGenerator<Packet, void>;
  /** The same packets in arrays of up to 1024: the fast path. */
  batches(query?: BatchQuery): AsyncGenerator<Packet[], void>;
  /** Counts, times, sections and interfaces, straight from the index. A stream is read to its end for this. */
  summary(options?: SummaryOptions): Promise<Summary>;
  /** Brings the index up to date now, as after the file has grown, and keeps it in a file even for a small capture. */
  buildIndex(options?: { rebuild?: boolean; signal?: AbortSignal }): Promise<IndexReport>;
  close(): Promise<void>;
}

/** The one implementation of {@linkcode Capture}. */
export class OpenCapture<Plugin = never> implements Capture<Plugin> {
  readonly format: Format;
  readonly compression: Compression | undefined;
  readonly seekable: boolean;
  readonly #engine: Engine;
  readonly #sections: Cursor<SectionWalker>;
  #lastRun: { run: Run; generation: number } | undefined;

  constructor(engine: Engine) {
    this.#engine = engine;
    this.format = engine.format;
    this.compression = engine.source.compressed?.compression;
    this.seekable = engine.source.seekable;
    this.#sections = new Cursor({
      first: async () => {
        const run = await engine.runAfter(undefined);
        return run && new SectionWalker(engine, run);
      },
      last: () => SectionWalker.at(engine, -1, "step backwards"),
      after: (walker) => walker.nextSection(),
      before: ({ context: { number } }) =>
        number === 1 ? undefined : SectionWalker.at(engine, number - 1, "step backwards"),
    });
  }

  /** The engine behind a capture, for the packages that build on this one; `undefined` for any other value. */
  static engineOf(capture: unknown): Engine | undefined {
    return capture instanceof OpenCapture ? capture.#engine : undefined;
  }

  nextSection(): Promise<Section<Plugin> | undefined> {
    return this.#toSection(() => this.#sections.next());
  }

  previousSection(): Promise<Section<Plugin> | undefined> {
    return this.#toSection(() => (this.#requireSeekable("step backwards"), this.#sections.previous()));
  }

  seekSection(number: number): Promise<Section<Plugin> | undefined> {
    const find = () => SectionWalker.at(this.#engine, checkNumber("section", number), "go to a section");
    return this.#toSection(() => this.#sections.seek(find));
  }

  block(number: number): Promise<Block<Plugin> | undefined> {
    const engine = this.#engine;
    return engine.withIndex("go to a block", async (lookup) => {
      const { blockCount, stop, generation } = lookup.state;
      const wanted = fromStart(engine, lookup, checkNumber("block", number), blockCount);
      if (wanted > blockCount) engine.report(stop);
      if (wanted < 1 || wanted > blockCount) return undefined;
      let run = this.#lastRun?.generation === generation ? this.#lastRun.run : undefined;
      if (!run || wanted < run.start.block || wanted >= run.end.block) {
        run = await engine.readRun(lookup, lookup.runOfBlock(wanted));
        this.#lastRun = { run, generation };
      }
      return engine.blockAt<Plugin>(run.isolate(wanted - run.start.block), 0);
    });
  }

  packet(number: number): Promise<Packet | undefined> {
    const engine = this.#engine;
    return engine.withIndex("go to a packet", async (lookup) => {
      const { packetCount, stop } = lookup.state;
      const packet = fromStart(engine, lookup, checkNumber("packet", number), packetCount);
      if (packet > packetCount) engine.report(stop);
      if (packet < 1 || packet > packetCount) return undefined;
      const row = lookup.runOfPacket(packet);
      const { block, offset, length } = locatePacket(row, packet);
      const section = lookup.section(row.section);
      const start = { offset, block, packet, section, interfaceCount: section.interfaces.count };
      return packetsOf(await engine.readBlocks(start, new Uint8Array(length), ONE_PACKET), FIRST)[0];
    });
  }

  async packetAtTime(instant: Instant): Promise<Packet | undefined> {
    await this.#engine.withIndex("go to a time", () => {});
    let first: Packet | undefined;
    for await (const packet of this.packets({ since: toNs(instant), limit: 1 })) first = packet;
    return first;
  }

  async *blocks(given?: BlockQuery): AsyncGenerator<Block<Plugin>, void> {
    const query = this.#checked("blocks()", given, BLOCK_QUERY);
    for await (const { run, indexes } of this.#watched(listBlocks(this.#engine, query))) {
      for (const index of indexes) {
        this.#engine.check(query.signal);
        yield this.#engine.blockAt<Plugin>(run, index);
      }
    }
  }

  async *packets(given?: PacketQuery): AsyncGenerator<Packet, void> {
    const query = this.#checked("packets()", given, BATCH_QUERY);
    for await (const { run, indexes } of this.#watched(select(this.#engine, query))) {
      for (const packet of packetsOf(run, indexes)) {
        this.#engine.check(query.signal);
        yield packet;
      }
    }
  }

  async *batches(given?: BatchQuery): AsyncGenerator<Packet[], void> {
    const query = this.#checked("batches()", given, BATCH_QUERY);
    const picks = select(this.#engine, query, { reuseBuffer: query.reuseBuffer });
    for await (const { run, indexes } of this.#watched(picks)) {
      this.#engine.check(query.signal);
      if (indexes.length > 0) yield packetsOf(run, indexes);
    }
  }

  async summary(given?: SummaryOptions): Promise<Summary> {
    const options = this.#checked("summary()", given, { maxListed: true, allowDamage: true, signal: true });
    const engine = this.#engine;
    if (this.seekable) {
      return await engine.withIndex("summarize", (lookup) => summarize(engine, lookup, options), options);
    }
    await engine.updateIndex({ signal: options.signal, ifAbsent: true });
    return summarize(engine, engine.index.lookup!, options);
  }

  async buildIndex(given?: { rebuild?: boolean; signal?: AbortSignal }): Promise<IndexReport> {
    const options = this.#checked("buildIndex()", given, { rebuild: true, signal: true });
    this.#requireSeekable("build an index");
    const { index } = this.#engine;
    const scannedBytes = await this.#engine.updateIndex({ ...options, keep: true });
    this.#engine.report(index.lookup!.state.stop);
    const hasFlows = await this.#engine.withIndex("build an index", (lookup) => lookup.flowIndexEnd() > 1);
    return { path: index.location, scannedBytes, hasFlows };
  }

  close(): Promise<void> {
    return this.#engine.close();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  /** A walk that, if it is left early, says so to a writer that would replace the file with what was read. */
  async *#watched<Item>(walk: AsyncIterable<Item>): AsyncGenerator<Item, void> {
    let finished = false;
    try {
      yield* walk;
      finished = true;
    } finally {
      if (!finished) noteWalkLeft(this.#engine.source.fileId);
    }
  }

  #checked<Options extends object>(call: string, given: Options | undefined, known: OptionNames<Options>): Options {
    return checkOptions(call, given, known, this.#engine.options.onWarning);
  }

  #requireSeekable(action: string): void {
    if (!this.seekable) throw notSeekable(this.#engine.source.name, action);
  }

  async #toSection(move: () => Promise<SectionWalker | undefined>): Promise<Section<Plugin> | undefined> {
    this.#engine.check();
    const walker = await move();
    return walker && createSection<Plugin>(this.#engine, walker);
  }
}

/** The engine behind a capture. Throws for anything else. */
export function engineOf(capture: Capture<unknown>): Engine {
  const engine = OpenCapture.engineOf(capture);
  if (engine) return engine;
  throw invalid("Cannot use this as a capture: expected what `open` returns for reading");
}

const BATCH_QUERY: OptionNames<BatchQuery> = { ...PACKET_QUERY, reuseBuffer: true };
const BLOCK_QUERY: OptionNames<BlockQuery> = {
  from: true,
  to: true,
  section: true,
  reverse: true,
  limit: true,
  signal: true,
};
const ONE_PACKET = { blockCount: 1, packetCount: 1 };
const FIRST = new Uint16Array(1);
