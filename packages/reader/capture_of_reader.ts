import {
  type Block,
  CaptureError,
  checkOptions,
  type Compression,
  type Format,
  invalid,
  type OptionNames,
  type Packet,
  packetsOf,
} from "@capseek/codec";
import type { BatchQuery, BlockQuery, Capture, IndexReport } from "./capture.ts";
import { Cursor } from "./cursors/cursor.ts";
import { createSection } from "./cursors/create_section.ts";
import type { Section } from "./cursors/section.ts";
import { requireSeekable, SectionWalker } from "./cursors/section_walker.ts";
import { checkNumber } from "./plan/plan.ts";
import type { NavigableReader, ReadContext, Reader } from "./reader.ts";
import { listBlocks } from "./select/list_blocks.ts";
import { select } from "./select/select.ts";
import { type Instant, PACKET_QUERY, type PacketQuery, toNs } from "./select/selection.ts";
import type { Summary, SummaryOptions } from "./summary.ts";

const BATCH_QUERY: OptionNames<BatchQuery> = { ...PACKET_QUERY, reuseBuffer: true };
const BLOCK_QUERY: OptionNames<BlockQuery> = {
  from: true,
  to: true,
  section: true,
  reverse: true,
  limit: true,
  signal: true,
};
const FIRST = new Uint16Array(1);

/** The one implementation of {@linkcode Capture}: packets, blocks and cursors, made from a reader's runs. */
export class OpenCapture<Plugin = never> implements Capture<Plugin> {
  readonly format: Format;
  readonly compression: Compression | undefined;
  readonly seekable: boolean;
  /** As it was when last asked for. */
  #reader: NavigableReader;
  readonly #context: ReadContext;
  readonly #sections: Cursor<SectionWalker>;

  constructor(reader: NavigableReader) {
    this.#reader = reader;
    this.#context = reader.context;
    this.format = reader.format;
    this.compression = reader.compression;
    this.seekable = reader.seekable;
    this.#sections = new Cursor({
      first: async () => {
        const current = await this.#current();
        return SectionWalker.from(current, await current.runAfter(undefined));
      },
      last: async () => SectionWalker.at(await this.#current(), -1, "step backwards"),
      after: (walker) => walker.nextSection(),
      before: ({ reader, context: { number } }) =>
        number === 1 ? undefined : SectionWalker.at(reader, number - 1, "step backwards"),
    });
  }

  /** The reader behind a capture; `undefined` for any other value. */
  static readerOf(capture: unknown): Reader | undefined {
    return capture instanceof OpenCapture ? capture.#reader : undefined;
  }

  nextSection(): Promise<Section<Plugin> | undefined> {
    return this.#toSection(() => this.#sections.next());
  }

  previousSection(): Promise<Section<Plugin> | undefined> {
    return this.#toSection(() => (requireSeekable(this.#reader, "step backwards"), this.#sections.previous()));
  }

  seekSection(number: number): Promise<Section<Plugin> | undefined> {
    const find = () =>
      this.#find(checkNumber("section", number), (reader) => SectionWalker.at(reader, number, "go to a section"));
    return this.#toSection(() => this.#sections.seek(find));
  }

  async block(number: number): Promise<Block<Plugin> | undefined> {
    const location = await this.#find(
      checkNumber("block", number),
      (reader) => reader.block(number, { action: "go to a block" }),
    );
    return location && this.#context.blockAt<Plugin>(location.run.isolate(location.index), 0);
  }

  async packet(number: number): Promise<Packet | undefined> {
    const run = await this.#find(checkNumber("packet", number), (reader) => reader.packet(number, "go to a packet"));
    return run && packetsOf(run, FIRST)[0];
  }

  async packetAtTime(instant: Instant): Promise<Packet | undefined> {
    const reader = await this.#current();
    // A jump builds the index even where a selection would scan.
    if (!reader.files) await reader.sectionStart(1, "go to a time");
    for await (const { run, indexes } of select(reader, { since: toNs(instant), limit: 1 })) {
      if (indexes.length > 0) return packetsOf(run, indexes)[0];
    }
    return undefined;
  }

  async *blocks(query: BlockQuery = {}): AsyncGenerator<Block<Plugin>, void> {
    query = this.#checked("blocks()", query, BLOCK_QUERY);
    for await (const { run, indexes } of this.#watched(listBlocks(await this.#current(query.signal), query))) {
      for (const index of indexes) {
        this.#context.check(query.signal);
        yield this.#context.blockAt<Plugin>(run, index);
      }
    }
  }

  async *packets(query: PacketQuery = {}): AsyncGenerator<Packet, void> {
    query = this.#checked("packets()", query, BATCH_QUERY);
    for await (
      const { run, indexes } of this.#watched(select(await this.#current(query.signal), query, { explains: true }))
    ) {
      for (const packet of packetsOf(run, indexes)) {
        this.#context.check(query.signal);
        yield packet;
      }
    }
  }

  async *batches(query: BatchQuery = {}): AsyncGenerator<Packet[], void> {
    query = this.#checked("batches()", query, BATCH_QUERY);
    for await (
      const { run, indexes } of this.#watched(
        select(await this.#current(query.signal), query, { reuseBuffer: query.reuseBuffer, explains: true }),
      )
    ) {
      this.#context.check(query.signal);
      if (indexes.length > 0) yield packetsOf(run, indexes);
    }
  }

  summary(options: SummaryOptions = {}): Promise<Summary> {
    const checked = this.#checked("summary()", options, { maxListed: true, allowDamage: true, signal: true });
    return this.#current(checked.signal).then((reader) => reader.summarize(checked));
  }

  buildIndex(options: { rebuild?: boolean; signal?: AbortSignal } = {}): Promise<IndexReport> {
    const { rebuild, signal } = this.#checked("buildIndex()", options, { rebuild: true, signal: true });
    return this.#reader.buildIndex({ rebuild, signal });
  }

  close(): Promise<void> {
    return this.#reader.close();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  async #current(signal?: AbortSignal): Promise<NavigableReader> {
    return this.#reader = await this.#reader.current(signal);
  }

  /** Looks at many files again only if the answer depends on it, which keeps a jump quick. */
  async #find<Found>(number: number, find: (reader: NavigableReader) => Promise<Found>): Promise<Found> {
    const known = this.#reader;
    if (!known.files) return await find(known);
    try {
      const found = number > 0 ? await find(known) : undefined;
      if (found) return found;
    } catch (error) {
      if (!(error instanceof CaptureError && error.code === "CHANGED")) throw error;
    }
    return await find(await this.#current());
  }

  /** A walk that, if it is left early, says so to a writer that would replace the file with what was read. */
  async *#watched<Item>(items: AsyncIterable<Item>): AsyncGenerator<Item, void> {
    let finished = false;
    try {
      yield* items;
      finished = true;
    } finally {
      this.#reader.noteWalkEnd(finished);
    }
  }

  #checked<Options extends object>(call: string, options: Options, known: OptionNames<Options>): Options {
    return checkOptions(call, options, known, this.#context.options.onWarning);
  }

  async #toSection(move: () => Promise<SectionWalker | undefined>): Promise<Section<Plugin> | undefined> {
    this.#context.check();
    const walker = await move();
    return walker && createSection<Plugin>(walker);
  }
}

/** The reader behind a value, if it is an open capture. */
export function readerIfOpen(capture: unknown): Reader | undefined {
  return OpenCapture.readerOf(capture);
}

/** The reader behind a capture. Throws for anything else. */
export function readerOf(capture: Capture<unknown>): Reader {
  const reader = readerIfOpen(capture);
  if (reader) return reader;
  throw invalid("Cannot use this as a capture: expected what `open` returns for reading");
}

/** A capture for a reader that this package has made, such as the copy of a stream. */
export function captureOver(reader: Reader): Capture {
  return new OpenCapture(reader as NavigableReader);
}
