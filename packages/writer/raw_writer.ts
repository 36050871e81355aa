import {
  type ByteOrder,
  ByteWriter,
  CaptureError,
  type Format,
  invalid,
  type Limits,
  LinkType,
  onceEach,
  plainSectionHeader,
  resolveLimits,
  SECTION_LENGTH_AT,
  SectionContext,
  viewOf,
  type WarningListener,
} from "@capseek/codec";
import { notSeekable, readBytes } from "@capseek/handlers";
import { formatByName, openSink, type Output, type SinkOptions, type WriteMode } from "@capseek/handlers/sink";
import type { Lookup } from "@capseek/index";
import { type AppendSettings, AppendTarget } from "./append_target.ts";
import { BufferedOutput } from "./buffered_output.ts";
import { LibpcapCheck } from "./libpcap_check.ts";
import { checkingName } from "./name_check.ts";
import { RawSection, type SectionSetup } from "./raw_section.ts";

/** The block type of Apple's process information. */
export const APPLE_PROCESS_BLOCK = 0x80000001;

/** No more of a target's interfaces than this are looked at to predict what libpcap will say. */
const CHECKED_INTERFACES = 1000;

const UNKNOWN_LENGTH = new Uint8Array(8).fill(0xff);

/**
 * Settings for writing at the level of bytes.
 *
 * @internal
 */
export interface RawWriteOptions extends AppendSettings {
  /** By default that of the capture appended to; else pcap for a name that ends in .pcap; else pcapng. */
  readonly format?: Format;
  /** Of new sections. By default that of the last section appended to, or little-endian. */
  readonly byteOrder?: ByteOrder;
  /** Go on although another process has the file open for writing. */
  readonly ignoreWriters?: boolean;
  /**
   * Write zstd's seekable format, which can be entered midway but which Wireshark 4.0 cannot read. A path must end in
   * .zst; any other output is compressed because of this.
   */
  readonly seekable?: boolean;
  readonly limits?: Partial<Limits>;
  readonly onWarning?: WarningListener;
}

/** The open section, and what becomes of its length field. */
interface Current {
  readonly section: RawSection;
  /** Where its header starts and ends. */
  readonly offset: number;
  readonly bodyOffset: number;
  /** The length to fill in for a body of so many bytes, or `undefined` to leave the field as it is. */
  readonly lengthFor: (bodyLength: number) => number | undefined;
}

/** A capture file being written, as sections of bytes. The public writer and the editing functions share it. */
export class RawWriter {
  readonly format: Format;
  /** Of new sections. */
  byteOrder: ByteOrder;
  readonly output: BufferedOutput;
  readonly warn: WarningListener;
  readonly #setup: SectionSetup;
  readonly #target: AppendTarget | undefined;
  /** Appending to something that cannot be read back. */
  readonly #blind: boolean;
  #current: Current | undefined;
  #ended: Promise<void> | undefined;

  private constructor(
    setup: SectionSetup,
    state: Pick<RawWriter, "format" | "byteOrder" | "warn">,
    to: AppendTarget | boolean,
  ) {
    this.#setup = setup;
    this.output = setup.output;
    this.format = state.format;
    this.byteOrder = state.byteOrder;
    this.warn = state.warn;
    this.#target = typeof to === "boolean" ? undefined : to;
    this.#blind = to === true;
  }

  static async open(
    output: Output,
    mode: WriteMode,
    options: RawWriteOptions & SinkOptions & { checkLibpcap?: boolean },
  ): Promise<RawWriter> {
    if (![undefined, "pcap", "pcapng"].includes(options.format)) throw invalid(`Unknown format "${options.format}"`);
    if (![undefined, "little", "big"].includes(options.byteOrder)) throw invalid('A byte order is "little" or "big"');
    const limits = resolveLimits(options.limits);
    const warn = onceEach(options.onWarning);
    const sink = checkingName(await openSink(output, mode, options), output, warn);
    let target: AppendTarget | undefined;
    try {
      target = await AppendTarget.open(sink, { ...options, limits, onWarning: warn });
      const format = target?.lookup.state.format ?? options.format ?? formatByName(output) ?? "pcapng";
      if (format !== (options.format ?? format)) {
        throw invalid(`Cannot append ${options.format}: the target is ${format}`);
      }
      const blind = mode === "a" && !sink.seekable;
      if (blind && format === "pcap") throw notSeekable(sink.name, "append to pcap");

      const libpcap = mode === "a" || options.checkLibpcap ? new LibpcapCheck(warn) : undefined;
      const lastOrder = await target?.ask((lookup) => checkExisting(lookup, libpcap!));
      const buffered = new BufferedOutput(sink, mode === "a" ? target?.lookup.state.length ?? 0 : undefined);
      const setup = { output: buffered, maxBlockLength: limits.maxBlockLength, libpcap };
      const byteOrder = options.byteOrder ?? lastOrder ?? "little";
      return new RawWriter(setup, { format, byteOrder, warn }, target ?? blind);
    } catch (error) {
      await target?.finish();
      await sink.abandon(error);
      throw error;
    }
  }

  /** The open section. */
  get section(): RawSection | undefined {
    return this.#current?.section;
  }

  /** What watches the interfaces for tcpdump's sake, if anything does. */
  get libpcap(): LibpcapCheck | undefined {
    return this.#setup.libpcap;
  }

  /** Whether the file had blocks before. */
  get hadContent(): boolean {
    return this.#target !== undefined;
  }

  get ended(): boolean {
    return this.#ended !== undefined;
  }

  /** Throws once the file is closed. */
  checkOpen(): void {
    if (this.#ended) throw new CaptureError("CLOSED", `Cannot write to ${this.output.sink.name}: it is closed`);
  }

  /** Starts a pcapng section with this header, whose length is written as unknown and filled in at its end. */
  beginSection(header: Uint8Array): RawSection {
    const unknown = new Uint8Array(header);
    unknown.set(UNKNOWN_LENGTH, SECTION_LENGTH_AT);
    return this.#begin(unknown, (length) => length);
  }

  /** Starts a section without options. In pcap there is only one, which is returned. */
  beginPlainSection(): RawSection {
    if (this.format === "pcap") return this.section ?? this.#adopt({ isPcap: true, byteOrder: this.byteOrder });
    return this.beginSection(plainSectionHeader(this.byteOrder));
  }

  /** Starts a section with another's header, byte for byte. A stated length is corrected if the copy differs in size. */
  copySection(original: SectionContext): RawSection {
    const { header, little, offset, supported } = original;
    const stated = viewOf(header).getBigInt64(SECTION_LENGTH_AT, little);
    return this.#begin(header, (length) => {
      const faithful = original.end === offset + header.length + length || stated === BigInt(length);
      return !supported || stated === -1n || faithful ? undefined : length;
    });
  }

  /** Goes on in the file's last section. Its length is marked unknown first, so that no crash leaves it wrong. */
  async continueSection(): Promise<RawSection> {
    if (this.#blind) throw notSeekable(this.output.sink.name, "continue the last section");
    const target = this.#target;
    if (this.#current) return this.#current.section;
    if (this.output.offset > (target?.lookup.state.length ?? 0)) {
      throw new CaptureError("CLOSED", "Cannot continue the last section: it has been closed");
    }
    if (!target) return this.beginPlainSection();
    const { last, processCount } = await target.ask(lastSection);
    const { pcap, byteOrder, interfaces, offset, header } = last;
    if (!last.supported) {
      throw new CaptureError("UNSUPPORTED", "Cannot continue the last section: its version is not 1");
    }
    if (pcap) return this.#adopt({ isPcap: true, byteOrder, interfaces, pcap });

    const at = offset + SECTION_LENGTH_AT;
    const stated = await readBytes(target.source, at, 8);
    // A length that was never stated stays so: then not one existing byte changes.
    const unknown = stated.every((byte) => byte === 0xff);
    if (!unknown) this.output.overwrite({ offset: at, bytes: UNKNOWN_LENGTH }, stated);
    const section = new RawSection(this.#setup, { isPcap: false, byteOrder, interfaces });
    section.processCount = processCount;
    const lengthFor = (length: number) => unknown ? undefined : length;
    this.#current = { section, offset, bodyOffset: offset + header.length, lengthFor };
    return section;
  }

  /** Ends the open pcapng section. Its length is filled in with the next flush. */
  endSection(): void {
    const current = this.#current;
    if (!current || current.section.isPcap) return;
    this.#current = undefined;
    const length = current.lengthFor(this.output.offset - current.bodyOffset);
    if (length === undefined || !this.output.sink.seekable) return;
    const bytes = new ByteWriter(current.section.byteOrder).i64(BigInt(length)).finish();
    this.output.patchLater({ offset: current.offset + SECTION_LENGTH_AT, bytes });
  }

  /** Ends the file, durably. One that would be empty gets a header, so that it is still a capture. */
  close(): Promise<void> {
    return this.#ended ??= (async () => {
      try {
        if (this.output.offset === 0 && !this.#blind && !this.output.failed) {
          const section = this.beginPlainSection();
          const ethernet = { linkType: LinkType.ETHERNET, snapLength: 0, ticksPerSecond: 1_000_000n, options: [] };
          if (section.isPcap) section.admitToPcap(ethernet);
        }
        this.endSection();
        await this.output.flush(true);
      } catch (error) {
        await this.#abandon(error);
        throw error;
      }
      await this.#target?.finish();
      await this.output.sink.close();
    })();
  }

  /** Gives up what has not been flushed, and ends the file. */
  abort(reason: unknown): Promise<void> {
    return this.#ended ??= this.#abandon(reason);
  }

  async #abandon(reason: unknown): Promise<void> {
    try {
      await this.output.abort(reason);
      await this.#target?.restoreTail(this.output.sink);
    } finally {
      await this.#target?.finish();
      await this.output.sink.abandon(reason);
    }
  }

  #begin(header: Uint8Array, lengthFor: Current["lengthFor"]): RawSection {
    const { byteOrder } = new SectionContext({ number: 0, offset: 0, firstBlock: 0, header });
    const section = new RawSection(this.#setup, { isPcap: false, byteOrder });
    this.endSection();
    const { offset } = this.output;
    section.put(header);
    this.#current = { section, offset, bodyOffset: this.output.offset, lengthFor };
    return section;
  }

  #adopt(layout: ConstructorParameters<typeof RawSection>[1]): RawSection {
    const section = new RawSection(this.#setup, layout);
    this.#current = { section, offset: 0, bodyOffset: 0, lengthFor: () => undefined };
    return section;
  }
}

/** Shows the check the interfaces that are there already, and returns the last section's byte order. */
function checkExisting(lookup: Lookup, libpcap: LibpcapCheck): ByteOrder {
  const { sectionCount } = lookup.state;
  for (let number = 1, seen = 0; number <= Math.min(sectionCount, CHECKED_INTERFACES); number++) {
    const { interfaces, byteOrder } = lookup.section(number);
    for (let id = 0; id < interfaces.count && seen++ < CHECKED_INTERFACES; id++) {
      libpcap.add(interfaces.get(id), byteOrder);
    }
  }
  return lookup.section(sectionCount).byteOrder;
}

function lastSection(lookup: Lookup): { last: SectionContext; processCount: number } {
  const last = lookup.section(lookup.state.sectionCount);
  let processCount = 0;
  for (
    let rows, from = last.firstBlock;
    (rows = lookup.contexts(from, Infinity)).length;
    from = rows.at(-1)!.block + 1
  ) {
    processCount += rows.filter((row) => row.type === APPLE_PROCESS_BLOCK).length;
  }
  return { last, processCount };
}
