import {
  type BlockCodec,
  BlockType,
  CaptureError,
  copyOf,
  decodeInterface,
  isInHostOrder,
  linkTypeName,
  PacketFields,
  type Run,
  SECOND_NS,
  secretsName,
  secretsTypeOf,
  type SectionContext,
  simpleCapturedLength,
  viewOf,
  type WarningListener,
} from "@capseek/codec";
import {
  APPLE_PROCESS_BLOCK,
  effectiveSnapLength,
  libpcapObjection,
  type RawSection,
  sameRecords,
} from "@capseek/writer";
import { adaptBlock, NO_COPY_LEFT_OUT } from "./adapt_block.ts";

/** How one section's blocks are carried into another. */
export interface CopyRules {
  /**
   * "keep": the same IDs, where declaring those passed over does no harm. "renumber": declare only those used.
   * "equal" and "richer": reuse the target's interfaces where they match.
   */
  readonly interfaces: "keep" | "renumber" | "equal" | "richer";
  /** Whether do-not-copy blocks and options stay, because the section is carried over whole and unchanged. */
  readonly whole?: boolean;
  readonly codec: BlockCodec;
  readonly warn: WarningListener;
}

const NO_COPY_OPTIONS = [19372, 19373];

/** Apple's options that hold the position of a process block in the section. */
const APPLE_PROCESS_OPTIONS = [0x8001, 0x8003];

/** Stretches at least this long are written straight from the read buffer. */
const PASS_BYTES = 65_536;

/**
 * Copies blocks of one source section into a section being written: as bytes wherever they are valid there, and
 * otherwise with the least change that makes them so. Await the output's `drained` before reading over a run.
 */
export class SectionCopier {
  readonly source: SectionContext;
  readonly #target: RawSection;
  readonly #rules: CopyRules;
  /** The target's ID for each of the source's; -1 where there is none yet. */
  readonly #ids: number[] = [];
  readonly #taken = new Set<number>();
  readonly #processes: number[] = [];
  #processesMoved = false;
  #declared = 0;

  constructor(source: SectionContext, target: RawSection, rules: CopyRules) {
    this.source = source;
    this.#target = target;
    this.#rules = rules;
  }

  /** The target's ID for an interface, which is declared there on first use. */
  interfaceFor(id: number): number {
    const known = this.#ids[id] ?? -1;
    if (known >= 0) return known;
    while (this.#ids.length < id && this.#mayPadBefore(id)) this.#ids.push(this.#declare(this.#ids.length));
    while (this.#ids.length < id) this.#ids.push(-1);
    return this.#ids[id] = this.#declare(id);
  }

  /** Copies a whole run, but for its section's header. */
  copyRun(run: Run): void {
    const packets = run.packetIndexes();
    let done = 0;
    run.others.forEach((index, othersBefore) => {
      this.copyPackets(run, packets.subarray(done, done = index - othersBefore));
      this.copyBlock(run, index);
    });
    this.copyPackets(run, packets.subarray(done));
  }

  /** Copies the packets at these block indexes. Neighbours that need no change are written in one piece. */
  copyPackets(run: Run, indexes: Uint16Array): void {
    if (indexes.length === 0) return;
    const fields = new PacketFields(run);
    this.interfaceFor(fields.load(indexes[0]!).interface.id);
    const source = this.source.pcap;
    const records = source && this.#target.pcap;
    const sameLayout = records
      ? sameRecords(source, records) &&
        effectiveSnapLength(source) <= effectiveSnapLength(records)
      : !source && !this.#target.isPcap && this.source.byteOrder === this.#target.byteOrder;
    let first = 0;
    let end = 0;
    for (let at = 0; at < indexes.length; at++) {
      const index = indexes[at]!;
      const unchanged = sameLayout && (source !== undefined || this.#fitsAsItIs(fields.load(index)));
      if (!unchanged || index !== end) {
        this.#putStretch(run, first, end);
        first = unchanged ? index : index + 1;
      }
      end = index + 1;
      if (!unchanged) this.#convertPacket(fields.load(index), index);
    }
    this.#putStretch(run, first, end);
  }

  /** Copies one block that is not a packet. Interface descriptions must come in order. */
  copyBlock(run: Run, index: number): void {
    const type = run.typeOf(index);
    if (type === BlockType.SECTION_HEADER) return void (this.source.pcap && this.interfaceFor(0));
    if (this.#target.isPcap) {
      if (type !== BlockType.INTERFACE_DESCRIPTION) this.#warnOfPcap();
    } else if (type === BlockType.INTERFACE_DESCRIPTION) this.interfaceFor(this.#declared++);
    else if (type === BlockType.CUSTOM_NO_COPY && !this.#rules.whole) this.#warn(NO_COPY_LEFT_OUT);
    else this.#rewrite(run.bytesOf(index));
  }

  /** An unused interface is declared to spare renumbering packets, unless tcpdump would then refuse the file. */
  #mayPadBefore(id: number): boolean {
    const { interfaces } = this.source;
    return this.#rules.interfaces === "keep" && !this.#target.isPcap &&
      this.#target.interfaces.count === this.#ids.length &&
      libpcapObjection(interfaces.get(this.#ids.length), interfaces.get(id)) === undefined;
  }

  #adapt(bytes: Uint8Array): Uint8Array {
    const { byteOrder, little, interfaces } = this.source;
    return adaptBlock(bytes, {
      ...this.#rules,
      from: byteOrder,
      to: this.#target.byteOrder,
      snapLength: viewOf(bytes).getUint32(0, little) === BlockType.SIMPLE_PACKET ? interfaces.get(0).snapLength : 0,
    });
  }

  #fitsAsItIs(fields: PacketFields): boolean {
    const { id } = fields.interface;
    if (this.#ids[id] !== id || (fields.view.getInt32(fields.at + 4, this.source.little) & 3) !== 0) return false;
    if (!fields.hasTime) return this.#holdsSimple(fields);
    if (!fields.hasOptions) return true;
    const has = (code: number): boolean => fields.findOption(code) >= 0;
    return (this.#rules.whole || !NO_COPY_OPTIONS.some(has)) &&
      !(this.#processesMoved && APPLE_PROCESS_OPTIONS.some(has));
  }

  #holdsSimple({ originalLength, capturedLength }: PacketFields): boolean {
    return this.#ids[0] === 0 &&
      simpleCapturedLength(originalLength, this.#target.interfaces.get(0).snapLength) === capturedLength;
  }

  #putStretch(run: Run, first: number, end: number): void {
    if (first === end) return;
    const bytes = run.bytesOf(first, end);
    if (bytes.length >= PASS_BYTES) this.#target.output.pass(bytes);
    else this.#target.output.put(bytes);
  }

  #convertPacket(fields: PacketFields, index: number): void {
    const target = this.#target;
    const id = this.interfaceFor(fields.interface.id);
    const { data, originalLength } = fields;
    if (!fields.hasTime && (target.isPcap || !this.#holdsSimple(fields))) {
      this.#warn("Simple Packets have no time, and are written with time 0 here");
      if (target.isPcap) target.putRecord(0n, fields);
      else target.putPacket(id, { ticksHigh: 0, ticksLow: 0, originalLength, data });
    } else if (target.pcap) {
      const limit = effectiveSnapLength(target.pcap);
      if (data.length > limit && effectiveSnapLength(fields.interface) > limit) {
        const message = `Cannot put a packet of ${data.length} bytes in this pcap file: its snap length is ${limit}`;
        throw new CaptureError("UNSUPPORTED", message, { offset: fields.run.offsetOf(index) });
      }
      if (fields.hasOptions) this.#warnOfPcap();
      target.putRecord(fields.timestampNs!, fields);
    } else if (this.source.pcap || (fields.type === BlockType.ENHANCED_PACKET && !fields.hasOptions)) {
      target.putPacket(id, fields);
    } else this.#rewrite(this.#withProcessesMoved(fields, index));
    if (this.source.pcap && this.source.pcap.recordHeaderLength > 16) {
      this.#warn("The modified format's extra header fields are left out");
    }
  }

  #withProcessesMoved(fields: PacketFields, index: number): Uint8Array {
    if (!this.#processesMoved) return fields.run.bytesOf(index);
    const bytes = copyOf(fields.run.bytesOf(index));
    for (const code of APPLE_PROCESS_OPTIONS) {
      const at = fields.findOption(code, 4);
      const moved = at < 0 ? undefined : this.#processes[fields.view.getUint32(at, this.source.little)];
      if (moved !== undefined) viewOf(bytes).setUint32(at - fields.at, moved, this.#target.byteOrder === "little");
    }
    return bytes;
  }

  /** Writes a pcapng block, with its interface renumbered if it names one. */
  #rewrite(original: Uint8Array): void {
    const target = this.#target;
    const little = target.byteOrder === "little";
    const bytes = copyOf(this.#adapt(original));
    const view = viewOf(bytes);
    const type = view.getUint32(0, little);
    if (type === BlockType.DECRYPTION_SECRETS) {
      const message = `The output carries the input's ${
        secretsName(secretsTypeOf(bytes, little))
      }: whoever gets it can decrypt the traffic`;
      this.#rules.warn({ code: "SECRETS", message });
    } else if (type === APPLE_PROCESS_BLOCK) {
      this.#processesMoved ||= this.#processes.length !== target.processCount;
      this.#processes.push(target.processCount++);
    } else if (type === BlockType.OBSOLETE_PACKET) {
      const id = this.interfaceFor(view.getUint16(8, little));
      if (id > 0xffff) throw new CaptureError("UNSUPPORTED", `Cannot put an obsolete Packet Block on interface ${id}`);
      view.setUint16(8, id, little);
    } else if (type === BlockType.ENHANCED_PACKET || (type === BlockType.INTERFACE_STATISTICS && bytes.length >= 24)) {
      const id = view.getUint32(8, little);
      if (id < this.source.interfaces.count) view.setUint32(8, this.interfaceFor(id), little);
      else if (!this.#rules.whole) return this.#warn("Statistics of an interface that is not declared are left out");
    }
    target.put(bytes);
  }

  #declare(id: number): number {
    const target = this.#target;
    const rule = this.#rules.interfaces;
    if (target.isPcap || this.source.byteOrder !== target.byteOrder) {
      const described = this.source.interfaces.get(id);
      if (target.isPcap) target.admitToPcap(described);
      if (target.isPcap && SECOND_NS % described.ticksPerSecond !== 0n) {
        this.#warn("Times are rounded down to nanoseconds");
      }
      if (this.source.byteOrder !== target.byteOrder && isInHostOrder(described.linkType)) {
        const name = linkTypeName(described.linkType);
        this.#warn(`${name} packets keep their bytes, which are in another byte order than the section they go into`);
      }
      if (target.isPcap) return 0;
    }
    const bytes = this.#adapt(this.source.interfaces.bytesOf(id));
    if (rule === "keep" || rule === "renumber") return target.declare(bytes);
    const wanted = decodeInterface(id, bytes, target.byteOrder);
    const found = target.pool.find(wanted, { orRicher: rule === "richer", taken: this.#taken });
    const chosen = found ?? target.declare(bytes);
    this.#taken.add(chosen);
    return chosen;
  }

  #warnOfPcap(): void {
    this.#warn("pcap has no place for comments, options, names, secrets or other blocks, so they are left out");
  }

  #warn(message: string): void {
    this.#rules.warn({ code: "NOT_COPIED", message });
  }
}
