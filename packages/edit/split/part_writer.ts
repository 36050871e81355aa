import {
  type BlockCodec,
  type ByteOrder,
  type Format,
  type Limits,
  PacketFields,
  padded,
  PCAP_HEADER_LENGTH,
  plainSectionHeader,
  resolveLimits,
  type Run,
  SECTION_LENGTH_AT,
  type WarningListener,
} from "@capseek/codec";
import { LibpcapCheck, RawSection, RawWriter } from "@capseek/writer";
import { adaptBlock, headerFor, sectionCommentsOf } from "../copy/adapt_block.ts";
import type { Secrets } from "../copy/secrets.ts";
import { SectionCopier } from "../copy/section_copier.ts";
import { finishStatistics } from "../copy/statistics_totals.ts";
import type { PcapProfile } from "../pipeline/pcap_profile.ts";
import { hasSimplePacket } from "../pipeline/pipeline.ts";
import type { SourceSection } from "./source_section.ts";

/** The most that the header and the interface of a pcap file take as pcapng. */
const CONVERTED_HEADER_BYTES = 128;

/** Where parts go. */
export interface PartFiles {
  readonly folder: string;
  append(number: number, blocks: Uint8Array): void;
}

/** How parts are written. */
export interface PartSettings {
  readonly format: Format;
  readonly secrets?: Secrets;
  readonly profile?: PcapProfile;
  /** Whether the packets are sorted, which mixes the sections of the input. Each part is then one section. */
  readonly sort?: boolean;
  /** The most bytes in a part. */
  readonly size: number;
  /** By section number, the bytes of all its shared blocks, where those were counted in advance. */
  readonly expected?: ReadonlyMap<number, number>;
  readonly limits?: Partial<Limits>;
  readonly codec: BlockCodec;
  readonly warn: WarningListener;
}

/** A part that has been begun. */
export interface Part {
  readonly number: number;
  packetCount: number;
  /** Its bytes, once it has ended. */
  length: number;
  /** How many of the secrets it has, and the byte order of its last section if it is pcapng. */
  secretCount: number;
  byteOrder?: ByteOrder;
}

/** One source section within the part that is being written. */
interface SectionInPart {
  readonly copier: SectionCopier;
  readonly interfaces: Set<number>;
  /** How many of the section's shared blocks the part has. */
  sharedCount: number;
}

/**
 * Writes one part after another. They all pass through one buffer, whose content is cut into files as it is written,
 * so that a small part costs little more than its file.
 */
export class PartWriter {
  readonly parts: Part[] = [];
  readonly #files: PartFiles;
  readonly #settings: PartSettings;
  #entered = new Map<SourceSection, SectionInPart>();
  /** The parts that ended while more shared blocks could come. */
  readonly #debts: { part: Part; source: SourceSection; sharedCount: number; to: ByteOrder }[] = [];
  #setup!: ConstructorParameters<typeof RawSection>[0];
  #target: RawSection | undefined;
  #start = 0;
  /** The bytes of the secrets that the last part has. */
  #secretBytes = 0;
  /** The place in `parts` that the buffer has been written up to, and how much of that part. */
  #cut = { at: 0, length: 0 };

  private constructor(files: PartFiles, settings: PartSettings) {
    this.#files = files;
    this.#settings = settings;
  }

  static async open(files: PartFiles, settings: PartSettings): Promise<PartWriter> {
    const writer = new PartWriter(files, settings);
    const write = (bytes: Uint8Array): number => writer.#distribute(bytes);
    const { output } = await RawWriter.open({ name: files.folder, write }, "w", { format: settings.format });
    writer.#setup = { output, maxBlockLength: resolveLimits(settings.limits).maxBlockLength, libpcap: undefined };
    return writer;
  }

  /** How many bytes all parts have. */
  get offset(): number {
    return this.#setup.output.offset;
  }

  /** Await it before reading over a run that has been copied. */
  drained(): Promise<void> {
    return this.#setup.output.drained();
  }

  /** Copies blocks into the part of this number, which is the last one or a new one. */
  copy(number: number, source: SourceSection, run: Run, indexes: Uint16Array): void {
    if (this.parts.at(-1)?.number !== number) {
      this.#endPart();
      this.parts.push({ number, packetCount: 0, length: Infinity, secretCount: 0 });
      // libpcap judges each part by itself.
      const libpcap = new LibpcapCheck(this.#settings.warn);
      libpcap.widens = true;
      this.#setup = { ...this.#setup, libpcap };
    }
    const entered = this.#entered.get(source) ?? this.#enter(source);
    if (run.isPacket(indexes[0]!)) {
      this.#settings.profile?.startFor(this.#target!, run, indexes[0]!);
      this.parts.at(-1)!.packetCount += indexes.length;
      const libpcap = this.#setup.libpcap!;
      if (libpcap.widens && hasSimplePacket(run, indexes)) libpcap.widens = false;
    }
    const [part, { secrets }] = [this.parts.at(-1)!, this.#settings];
    secrets?.writeTo(this.#target!, part.secretCount);
    [part.secretCount, this.#secretBytes] = [secrets?.count ?? 0, secrets?.length ?? 0];
    if (!this.#target!.isPcap) part.byteOrder = this.#target!.byteOrder;
    this.#share(source, entered, Infinity);
    entered.copier.copy(run, indexes);
    if (this.#settings.size === Infinity || !run.isPacket(indexes[0]!)) return;
    const fields = new PacketFields(run);
    for (const index of indexes) entered.interfaces.add(fields.load(index).interface.id);
  }

  /** Whether the part that is being written is larger than it should be. */
  get isOversized(): boolean {
    return this.offset - this.#start > this.#settings.size;
  }

  /** How many of these blocks, which are packets or one other block, are sure to fit in the last part. */
  fitting(source: SourceSection, run: Run, indexes: Uint16Array): number {
    const { format, size } = this.#settings;
    const { header, pcap, interfaces } = source.section;
    const entered = this.#entered.get(source);
    let room = size - (this.offset - this.#start);
    if (format === "pcap") room -= this.#target?.pcap ? 0 : PCAP_HEADER_LENGTH;
    else if (!entered) room -= (pcap ? CONVERTED_HEADER_BYTES : padded(header.length)) + this.#owed(source, 0);
    if (format === "pcapng") room -= (this.#settings.secrets?.length ?? 0) - this.#secretBytes;
    for (const [other, { sharedCount }] of this.#entered) room -= this.#owed(other, sharedCount);
    if (!run.isPacket(indexes[0]!)) return padded(run.bytesOf(indexes[0]!).length) <= room ? 1 : 0;
    const fields = new PacketFields(run);
    const declared = new Set(entered?.interfaces);
    for (let at = 0; at < indexes.length; at++) {
      const index = indexes[at]!;
      const { capturedLength, interface: { id } } = fields.load(index);
      const length = run.starts[index + 1]! - run.starts[index]!;
      if (format === "pcap") room -= pcap ? length : 16 + capturedLength;
      else room -= pcap || !fields.hasTime ? 32 + padded(capturedLength) : padded(length);
      if (format === "pcapng" && !declared.has(id)) room -= padded(interfaces.bytesOf(id).length);
      declared.add(id);
      if (room < 0) return at;
    }
    return indexes.length;
  }

  /** Writes all that has been copied, and forgets the parts that have ended, which then get no late names or secrets. */
  async flush(): Promise<void> {
    await this.#setup.output.flush(false);
    this.parts.splice(0, this.#cut.at);
    this.#cut.at = this.#debts.length = 0;
  }

  /** Ends the last part, and gives the earlier ones the names and secrets that came after they had ended. */
  async finish(): Promise<void> {
    const { codec, warn } = this.#settings;
    this.#endPart();
    await this.#setup.output.flush(false);
    for (const { part, source, sharedCount, to } of this.#debts.splice(0)) {
      for (const run of source.shared.slice(sharedCount)) {
        const bytes = adaptBlock(run.bytesOf(0), { from: source.section.byteOrder, to, codec, warn });
        if (!this.#hasRoom(part.length, bytes.length, this.#settings.size)) continue;
        this.#files.append(part.number, bytes);
        part.length += bytes.length;
      }
    }
    for (const part of this.parts) {
      for (const bytes of part.byteOrder && this.#settings.secrets?.from(part.secretCount, part.byteOrder) || []) {
        if (!this.#hasRoom(part.length, bytes.length, this.#settings.size)) continue;
        this.#files.append(part.number, bytes);
        part.length += bytes.length;
      }
    }
  }

  /** Whether a shared block that came late is added. A part that is over its size anyway takes it. */
  #hasRoom(length: number, more: number, size: number): boolean {
    if (this.#settings.expected || length > size || length + more <= size) return true;
    const message = "Names or secrets came late in the stream, and are left out of earlier parts that were full";
    this.#settings.warn({ code: "NOT_COPIED", message });
    return false;
  }

  /** The bytes of shared blocks that a part with so many of them has yet to get. */
  #owed({ section, sharedBytes }: SourceSection, sharedCount: number): number {
    const total = Math.max(sharedBytes.at(-1)!, this.#settings.expected?.get(section.number) ?? 0);
    return total - sharedBytes[sharedCount]!;
  }

  #share({ shared }: SourceSection, entered: SectionInPart, size: number): void {
    while (entered.sharedCount < shared.length) {
      const run = shared[entered.sharedCount++]!;
      if (!this.#hasRoom(this.offset - this.#start, run.bytesOf(0).length, size)) continue;
      entered.copier.copy(run, run.blocksNumbered());
    }
  }

  #enter(source: SourceSection): SectionInPart {
    const { format, profile, sort, codec, warn } = this.#settings;
    const { section } = source;
    const { byteOrder } = section;
    if (!sort) this.#leaveSections(false);
    if (format === "pcap") {
      const target = this.#target ??= new RawSection(this.#setup, { isPcap: true, byteOrder });
      if (section.pcap && profile) profile.start(target, section, 0);
      else if (section.pcap && !target.pcap) target.putPcapHeader(section.header);
    } else if (!sort || !this.#target) {
      this.#target = new RawSection(this.#setup, { isPcap: false, byteOrder });
      const header = section.pcap ? plainSectionHeader(byteOrder) : headerFor(section, { codec, warn, to: byteOrder });
      // The section's length is stated as unknown, since names and secrets may yet be added.
      this.#target.put(new Uint8Array(header).fill(0xff, SECTION_LENGTH_AT, SECTION_LENGTH_AT + 8));
    } else if (sectionCommentsOf(section).length > 0) {
      warn({ code: "NOT_COPIED", message: "A sorted part is one section, and has the comments of only one header" });
    }
    const copier = new SectionCopier(section, this.#target, { codec, warn, interfaces: sort ? "equal" : "renumber" });
    const entered = { copier, interfaces: new Set<number>(), sharedCount: 0 };
    this.#entered.set(source, entered);
    return entered;
  }

  #leaveSections(endsPart: boolean): void {
    for (const [source, entered] of this.#entered) {
      const { target, interfaces } = entered.copier;
      this.#share(source, entered, this.#settings.size);
      // libpcap refuses a file without an interface, which a part of nothing but other blocks would be.
      if (target.interfaces.count === 0 && source.section.interfaces.count > 0) interfaces.idFor(0);
      if (!endsPart || source.complete || target.isPcap) continue;
      this.#debts.push({ part: this.parts.at(-1)!, source, sharedCount: entered.sharedCount, to: target.byteOrder });
    }
    // A map that is cleared keeps what it held alive until a full collection, which for many parts is 100 MB.
    this.#entered = new Map();
  }

  #endPart(): void {
    if (!this.#target) return;
    this.#leaveSections(true);
    finishStatistics(this.#target);
    this.parts.at(-1)!.length = this.offset - this.#start;
    this.#start = this.offset;
    this.#target = undefined;
  }

  /** Writes the buffer's next bytes to the file that they belong in, and returns how many that took. */
  #distribute(bytes: Uint8Array): number {
    while (this.#cut.length === this.parts[this.#cut.at]!.length) this.#cut = { at: this.#cut.at + 1, length: 0 };
    const { number, length } = this.parts[this.#cut.at]!;
    const taken = bytes.subarray(0, Math.min(bytes.length, length - this.#cut.length));
    this.#files.append(number, taken);
    this.#cut.length += taken.length;
    return taken.length;
  }
}
