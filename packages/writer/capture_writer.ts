import {
  type AnyBlock,
  BlockCodec,
  type BlockPlugin,
  builtInCodec,
  type ByteOrder,
  CaptureError,
  checkOptions,
  type Format,
  invalid,
  messageOf,
  type NewBlock,
  type Option,
  type OptionNames,
  originOf,
  type SectionContext,
  type SectionHeaderOptions,
  type WarningListener,
  warnOfMisuse,
} from "@capseek/codec";
import { atExit, type Output, type WriteMode } from "@capseek/handlers/sink";
import type { RawSection } from "./raw_section.ts";
import { type RawWriteOptions, RawWriter } from "./raw_writer.ts";
import { notInPcap, OpenSection, type SectionWriter, withComments } from "./section_writer.ts";

/** Settings for writing or appending. */
export interface WriteOptions<Plugin extends BlockPlugin = BlockPlugin> extends RawWriteOptions {
  /** Encoders for block types of your own. They apply to this file only. */
  readonly plugins?: readonly Plugin[];
}

const WRITE_OPTIONS: OptionNames<WriteOptions> = {
  plugins: true,
  format: true,
  byteOrder: true,
  ignoreWriters: true,
  seekable: true,
  limits: true,
  onWarning: true,
  index: true,
  writeIndex: true,
  repairTail: true,
  signal: true,
  onProgress: true,
};

/** A section to start. */
export interface NewSection {
  /** By default the file's. */
  readonly byteOrder?: ByteOrder;
  /** Added before `options`. */
  readonly comments?: readonly string[];
  /** Options for the section's header. */
  readonly options?: readonly Option<SectionHeaderOptions>[];
}

/** A capture that is open for writing. Writes are buffered; once one has failed, every later call fails. */
export interface CaptureWriter<Plugin = never> extends AsyncDisposable {
  /** pcapng or classic pcap. */
  readonly format: Format;
  /** Closes the open section and starts a new one. pcap has only one section, which this continues. */
  createSection(section?: NewSection): Promise<SectionWriter<Plugin>>;
  /** Goes on in the file's last section, reusing its interfaces. In an empty file it starts one. */
  continueSection(): Promise<SectionWriter<Plugin>>;
  /** Writes a block to the open section; a section header starts a new one. This copies a capture byte for byte. */
  writeBlock(block: NewBlock<Plugin>): Promise<void>;
  /** Hands all that is buffered to the target, for good. With `sync`, also waits until it is on disk. */
  flush(options?: { sync?: boolean }): Promise<void>;
  /** Writes and syncs the rest, fills in lengths, and extends the index. */
  close(): Promise<void>;
  /** Closes without what is buffered. An append goes back to what it was at its last `flush`, or before it began. */
  abort(): Promise<void>;
}

class OpenWriter<Plugin> implements CaptureWriter<Plugin> {
  readonly format: Format;
  readonly #raw: RawWriter;
  readonly #codec: BlockCodec;
  #section: OpenSection<Plugin> | undefined;
  /** Set while `continueSection` reads the target, so that later calls can wait their turn. */
  #continuing: Promise<unknown> | undefined;
  readonly #onWarning: WarningListener | undefined;
  readonly #leaveExitDuty: () => void;

  constructor(raw: RawWriter, codec: BlockCodec, onWarning: WarningListener | undefined) {
    this.format = raw.format;
    this.#raw = raw;
    this.#codec = codec;
    this.#onWarning = onWarning;
    const warn = (outcome: string): void =>
      warnOfMisuse(onWarning, {
        code: "NOT_CLOSED",
        message: `The writer of ${raw.output.sink.name} was never closed; ${outcome}`,
      });
    this.#leaveExitDuty = atExit({
      whenIdle: () =>
        void this.close().then(
          () => warn("it has been closed at exit, with all its packets"),
          (error) => warn(`closing it at exit failed: ${messageOf(error)}`),
        ),
      whenExiting: () =>
        warn(raw.output.writeNow() ? "its buffer has been written, but not finished" : "its last packets may be lost"),
    });
  }

  createSection(given?: NewSection): Promise<SectionWriter<Plugin>> {
    const known = { byteOrder: true, comments: true, options: true } as const;
    // A section that was read can be given as it is.
    const section = given && "header" in Object(given)
      ? given
      : checkOptions("createSection()", given, known, this.#onWarning);
    return this.#inTurn(() => {
      const options = withComments(section.comments, section.options);
      const header = { kind: "sectionHeader", majorVersion: 1, minorVersion: 0, sectionLength: -1n, options };
      return this.#begin(header, section.byteOrder);
    });
  }

  continueSection(): Promise<SectionWriter<Plugin>> {
    return this.#inTurn(() => {
      const result = this.#raw.continueSection().then((raw) => this.#enter(raw));
      this.#continuing = result.catch(() => {}).then(() => this.#continuing = undefined);
      return result;
    });
  }

  writeBlock(block: NewBlock<Plugin>): Promise<void> {
    return this.#inTurn(async () => {
      if ((block as AnyBlock).kind === "sectionHeader") {
        this.#copyHeader(block as AnyBlock, originOf(block)?.run.section);
        return await this.#raw.output.drained();
      }
      if (!this.#section) throw invalid("Cannot write a block outside a section: create one, or write a header first");
      await this.#section.writeBlock(block);
    });
  }

  flush(options: { sync?: boolean } = {}): Promise<void> {
    return this.#inTurn(() => this.#raw.output.flush(options.sync ?? false));
  }

  close(): Promise<void> {
    return this.#end(() => this.#raw.close());
  }

  abort(): Promise<void> {
    return this.#end(() => this.#raw.abort(new CaptureError("CLOSED", "Cannot write: the writer was aborted")));
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  #copyHeader(header: AnyBlock, original: SectionContext | undefined): void {
    const raw = this.#raw;
    if (!original?.pcap) {
      if (original && raw.format === "pcapng") this.#enter(raw.copySection(original));
      else this.#begin(header);
      return;
    }
    const section = raw.beginPlainSection();
    if (section.pcap) section.admitToPcap(original.interfaces.get(0));
    else if (section.isPcap) section.putPcapHeader(original.header, { verbatim: true });
    else {section.declare(builtInCodec.encode(
        builtInCodec.decode(original.interfaces.bytesOf(0), original.byteOrder),
        section.byteOrder,
      ));}
    this.#enter(section);
  }

  #begin(header: AnyBlock, byteOrder?: ByteOrder): SectionWriter<Plugin> {
    const raw = this.#raw;
    if (raw.format === "pcapng") {
      return this.#enter(raw.beginSection(builtInCodec.encode(header, byteOrder ?? raw.byteOrder)));
    }
    if (header.options?.length) throw notInPcap("a section's options");
    const section = raw.beginPlainSection();
    if (!section.pcap) section.byteOrder = byteOrder ?? section.byteOrder;
    return this.#enter(section);
  }

  #enter(section: RawSection): SectionWriter<Plugin> {
    if (this.#section) this.#section.closed = true;
    return this.#section = new OpenSection<Plugin>(this.#raw, section, this.#codec);
  }

  async #inTurn<Result>(work: () => Result | Promise<Result>): Promise<Result> {
    while (this.#continuing) await this.#continuing;
    this.#raw.checkOpen();
    return await work();
  }

  async #end(end: () => Promise<void>): Promise<void> {
    this.#leaveExitDuty();
    while (this.#continuing) await this.#continuing;
    try {
      await end();
    } finally {
      this.#codec.release();
    }
  }
}

/** Opens a capture for writing. */
export async function openWriter<Plugin extends BlockPlugin = never>(
  output: Output,
  mode: WriteMode,
  given?: WriteOptions<Plugin>,
): Promise<CaptureWriter<Plugin>> {
  const options = checkOptions("open() for writing", given, WRITE_OPTIONS);
  const codec = new BlockCodec(options.plugins);
  const raw = await RawWriter.open(output, mode, options);
  // A pcap file has one section, so that is where any append goes.
  if (raw.format === "pcap") await raw.continueSection();
  return new OpenWriter<Plugin>(raw, codec, options.onWarning);
}
