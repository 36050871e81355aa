import {
  BlockType,
  CaptureError,
  copyOf,
  PacketFields,
  type Run,
  secretsTypeOf,
  type SectionContext,
  simpleCapturedLength,
  viewOf,
} from "@capseek/codec";
import { APPLE_PROCESS_BLOCK, type RawSection } from "@capseek/writer";
import type { BlockCopier } from "../pipeline/pipeline.ts";
import { NO_COPY_LEFT_OUT, warnOfSecrets } from "./adapt_block.ts";
import { AppleProcesses } from "./apple_processes.ts";
import { adapted, type Copying, type CopyRules, warnNotCopied } from "./copy_rules.ts";
import { InterfaceMap } from "./interface_map.ts";
import { putAsRecord, recordsFit, warnOfPcap, warnOfSecretsInPcap } from "./to_pcap.ts";
import { hasUntimedOption, isUntimed, untimedBlock } from "./untimed.ts";

const NO_COPY_OPTIONS = [19372, 19373];

/**
 * Copies blocks of one source section into a section being written: as bytes wherever they are valid there, and
 * otherwise with the least change that makes them so. Await the output's `drained` before reading over a run.
 */
export class SectionCopier implements BlockCopier, Copying {
  readonly source: SectionContext;
  /** Once the interfaces are declared, any section that has the same ones and the same layout may take its place. */
  target: RawSection;
  readonly rules: CopyRules;
  readonly interfaces: InterfaceMap;
  readonly #processes = new AppleProcesses(this);
  #declared = 0;

  constructor(source: SectionContext, target: RawSection, rules: CopyRules) {
    this.source = source;
    this.target = target;
    this.rules = rules;
    this.interfaces = new InterfaceMap(this);
  }

  /** Copies the blocks at these indexes, but for the section's header. Interface descriptions must come in order. */
  copy(run: Run, indexes: Uint16Array): void {
    let done = 0;
    for (let at = 0; run.others.length > 0 && at < indexes.length; at++) {
      if (run.isPacket(indexes[at]!)) continue;
      this.#copyPackets(run, indexes.subarray(done, at));
      this.#copyOther(run, indexes[at]!);
      done = at + 1;
    }
    this.#copyPackets(run, done === 0 ? indexes : indexes.subarray(done));
  }

  /**
   * Whether a packet is valid in the target byte for byte. If not, `convertPacket` writes it. Ask once for each packet,
   * since this counts its drops.
   */
  passes(fields: PacketFields): boolean {
    this.interfaces.idFor(fields.interface.id);
    if (!this.source.pcap) this.interfaces.countDrops(fields);
    return this.#hasSameLayout() && (this.source.pcap !== undefined || this.#fitsAsItIs(fields));
  }

  #hasSameLayout(): boolean {
    const { source, target } = this;
    return source.pcap || target.isPcap ? recordsFit(this) : source.byteOrder === target.byteOrder;
  }

  /** Neighbours that need no change are written in one piece. */
  #copyPackets(run: Run, indexes: Uint16Array): void {
    if (indexes.length === 0) return;
    const { source, target } = this;
    const fields = new PacketFields(run);
    this.interfaces.idFor(fields.load(indexes[0]!).interface.id);
    const sameLayout = this.#hasSameLayout();
    let first = 0;
    let end = 0;
    for (let at = 0; at < indexes.length; at++) {
      const index = indexes[at]!;
      const unchanged = sameLayout && (source.pcap !== undefined || this.#fitsAsItIs(fields.load(index)));
      if (!unchanged || index !== end) {
        if (first < end) target.output.putOrPass(run.bytesOf(first, end));
        first = unchanged ? index : index + 1;
      }
      end = index + 1;
      if (!unchanged) this.convertPacket(fields.load(index), index);
      if (!source.pcap) this.interfaces.countDrops(fields);
    }
    if (first < end) target.output.putOrPass(run.bytesOf(first, end));
  }

  #copyOther(run: Run, index: number): void {
    const type = run.typeOf(index);
    if (type === BlockType.SECTION_HEADER) {
      // A pcap file's header also describes its one interface.
      if (this.source.pcap) this.interfaces.idFor(0);
    } else if (this.target.isPcap) {
      if (type === BlockType.DECRYPTION_SECRETS) {
        warnOfSecretsInPcap(run.bytesOf(index), this.source.little, this.rules.warn);
      } else if (type !== BlockType.INTERFACE_DESCRIPTION) warnOfPcap(this);
    } else if (type === BlockType.INTERFACE_DESCRIPTION) this.interfaces.idFor(this.#declared++);
    else if (type === BlockType.CUSTOM_NO_COPY && !this.rules.whole) warnNotCopied(this, NO_COPY_LEFT_OUT);
    else this.#rewrite(run.bytesOf(index));
  }

  #fitsAsItIs(fields: PacketFields): boolean {
    if (!this.interfaces.keepsId(fields.interface.id)) return false;
    if ((fields.view.getInt32(fields.at + 4, this.source.little) & 3) !== 0) return false;
    if (!fields.hasTime) return this.#holdsSimple(fields);
    if (!fields.hasOptions) return true;
    return (this.rules.whole || NO_COPY_OPTIONS.every((code) => fields.findOption(code) < 0)) &&
      !this.#processes.affects(fields) && !hasUntimedOption(fields);
  }

  #holdsSimple({ originalLength, capturedLength }: PacketFields): boolean {
    return this.interfaces.keepsId(0) &&
      simpleCapturedLength(originalLength, this.target.interfaces.get(0).snapLength) === capturedLength;
  }

  /** Writes the packet that is block `index` of its run, with the changes that the target needs. */
  convertPacket(fields: PacketFields, index: number): void {
    const { source, target } = this;
    const id = this.interfaces.idFor(fields.interface.id);
    if (isUntimed(fields) && (target.isPcap || fields.hasTime || !this.#holdsSimple(fields))) {
      this.#putWithTimeZero(fields, id);
    } else if (target.pcap) putAsRecord(this, fields);
    else if (
      source.pcap || (fields.type === BlockType.ENHANCED_PACKET && !fields.hasOptions) || hasUntimedOption(fields)
    ) {
      target.putPacket(id, fields);
    } else this.#rewrite(this.#processes.renumbered(fields, fields.run.bytesOf(index)));
    if (source.pcap && source.pcap.recordHeaderLength > 16) {
      warnNotCopied(this, "The modified format's extra header fields are left out");
    }
  }

  #putWithTimeZero(fields: PacketFields, id: number): void {
    const { target, rules } = this;
    warnNotCopied(this, "Simple Packets have no time, and are written with time 0 here");
    if (target.isPcap) target.putRecord(0n, fields);
    else if (rules.isIntermediate) target.put(untimedBlock(fields, id, target.byteOrder === "little"));
    else target.putPacket(id, { ticksHigh: 0, ticksLow: 0, originalLength: fields.originalLength, data: fields.data });
  }

  /** Writes a pcapng block, with its interface renumbered if it names one. */
  #rewrite(original: Uint8Array): void {
    const { source, target, rules, interfaces } = this;
    const little = target.byteOrder === "little";
    let bytes = copyOf(adapted(this, original));
    const view = viewOf(bytes);
    const type = view.getUint32(0, little);
    if (type === BlockType.DECRYPTION_SECRETS) warnOfSecrets(rules.warn, secretsTypeOf(bytes, little));
    else if (type === APPLE_PROCESS_BLOCK) this.#processes.add();
    else if (type === BlockType.OBSOLETE_PACKET) {
      const id = interfaces.idFor(view.getUint16(8, little));
      if (id > 0xffff) throw new CaptureError("UNSUPPORTED", `Cannot put an obsolete Packet Block on interface ${id}`);
      view.setUint16(8, id, little);
    } else if (type === BlockType.ENHANCED_PACKET || (type === BlockType.INTERFACE_STATISTICS && bytes.length >= 24)) {
      const id = view.getUint32(8, little);
      if (id < source.interfaces.count) view.setUint32(8, interfaces.idFor(id), little);
      else if (!rules.whole) return warnNotCopied(this, "Statistics of an interface that is not declared are left out");
      if (type === BlockType.INTERFACE_STATISTICS) bytes = interfaces.totalled(id, bytes);
    }
    target.put(bytes);
  }
}
