import { BlockType, isPacketType, PacketFields, type WarningListener } from "@capseek/codec";
import { eachPiece, replaceBlocks, type Transform } from "../pipeline/piece.ts";
import type { SectionChange } from "./changed_sections.ts";
import { blockOfParts, optionsStart, rawOptionsOf } from "./raw_options.ts";
import type { Strippable } from "./transforms.ts";

const { SECTION_HEADER, INTERFACE_DESCRIPTION, INTERFACE_STATISTICS, NAME_RESOLUTION, DECRYPTION_SECRETS } = BlockType;
const [COMMENT, PACKET_HASH] = [1, 3];

/** The blocks that hold no payload, each with the highest option code that the specification gives it. */
const LAST_OPTIONS: ReadonlyMap<number, number> = new Map([
  [SECTION_HEADER, 4],
  [INTERFACE_DESCRIPTION, 18],
  [INTERFACE_STATISTICS, 8],
  [NAME_RESOLUTION, 4],
  [BlockType.ENHANCED_PACKET, 8],
  [BlockType.OBSOLETE_PACKET, 2],
]);

/** What an anonymised file keeps: by block, the lengths of the options that say how to read times, and that count. */
const ANONYMOUS_OPTIONS: ReadonlyMap<number, Readonly<Record<number, number>>> = new Map<
  number,
  Record<number, number>
>([
  [SECTION_HEADER, {}],
  [INTERFACE_DESCRIPTION, { 8: 8, 9: 1, 13: 1, 14: 8, 16: 8, 17: 8 }],
  [INTERFACE_STATISTICS, { 2: 8, 3: 8, 4: 8, 5: 8, 6: 8, 7: 8, 8: 8 }],
  [BlockType.ENHANCED_PACKET, { 2: 4, 4: 8, 6: 4 }],
  [BlockType.OBSOLETE_PACKET, { 2: 4 }],
]);

const LEFT_OUT = "Secrets, packet hashes, journal entries, and custom or unknown blocks and options are left out, " +
  "since they can give payload away";

/** Leaves out blocks and options. What concerns a packet's own bytes is in strip_payload.ts. */
export class Stripper implements SectionChange {
  readonly #what: ReadonlySet<Strippable>;
  readonly #warn: WarningListener;
  readonly #anonymized: { removedRecordCount: number } | undefined;
  readonly #told = new Set<string>();
  /** Whether any option is left out. */
  readonly changesOptions: boolean;

  /** With `anonymized`, all goes that is not known to be harmless, and is counted there. */
  constructor(what: ReadonlySet<Strippable>, warn: WarningListener, anonymized?: { removedRecordCount: number }) {
    this.#anonymized = anonymized;
    this.#what = what;
    this.#warn = warn;
    this.changesOptions = what.has("comments") || what.has("payload") || anonymized !== undefined;
  }

  readonly header: SectionChange["header"] = ({ header, pcap, little }) =>
    pcap ? header : this.#withFewerOptions(header, SECTION_HEADER, little);

  readonly description: SectionChange["description"] = (bytes, little) =>
    this.#withFewerOptions(bytes, INTERFACE_DESCRIPTION, little);

  readonly transform: Transform = eachPiece((piece) => {
    const { run, indexes } = piece;
    const { pcap, supported, little } = run.section;
    if (pcap || !supported || (!this.changesOptions && run.others.length === 0)) return [piece];
    const fields = run.packetCount > 0 ? new PacketFields(run) : undefined;
    const changes = new Map<number, Uint8Array | undefined>();
    for (const index of indexes) {
      const isPacket = run.others.length === 0 || run.isPacket(index);
      if (!isPacket && !this.#keepsBlock(run.typeOf(index))) {
        changes.set(index, undefined);
        if (this.#anonymized) this.#anonymized.removedRecordCount++;
      } else if (this.changesOptions && (!isPacket || fields!.load(index).hasOptions)) {
        const block = run.bytesOf(index);
        const stripped = this.#withFewerOptions(block, run.typeOf(index), little);
        if (stripped !== block) changes.set(index, stripped);
        if (this.#anonymized) {
          this.#anonymized.removedRecordCount += rawOptionsOf(block, little).length -
            rawOptionsOf(stripped, little).length;
        }
      }
    }
    return replaceBlocks(piece, changes);
  });

  #keepsBlock(type: number): boolean {
    const what = this.#what;
    if (this.#anonymized) return ANONYMOUS_OPTIONS.has(type);
    if (type === DECRYPTION_SECRETS && what.has("secrets")) return false;
    if (type === NAME_RESOLUTION && what.has("names")) return false;
    if (!what.has("payload")) return true;
    if (type === NAME_RESOLUTION) {
      this.#tell("Resolved names stay, and may come from payload; --strip names removes them");
    }
    if (!LAST_OPTIONS.has(type)) this.#tell(LEFT_OUT);
    return LAST_OPTIONS.has(type);
  }

  #keepsOption(type: number, code: number, length: number): boolean {
    if (this.#anonymized) return ANONYMOUS_OPTIONS.get(type)![code] === length;
    if (code === COMMENT && this.#what.has("comments")) return false;
    if (!this.#what.has("payload")) return true;
    if (code === COMMENT) this.#tell("Comments stay, and may quote payload; --strip comments removes them");
    const isHarmless = code <= LAST_OPTIONS.get(type)! && !(code === PACKET_HASH && isPacketType(type));
    if (!isHarmless) this.#tell(LEFT_OUT);
    return isHarmless;
  }

  /** The same bytes if nothing is left out. Without payload, padding and what follows the last option go too. */
  #withFewerOptions(block: Uint8Array, type: number, little: boolean): Uint8Array {
    const start = optionsStart(block, little), scrubs = this.#what.has("payload") || this.#anonymized !== undefined;
    if (start === undefined || start >= block.length - 4) return block;
    const all = rawOptionsOf(block, little);
    const kept = all.filter(({ code, at, length, end }) =>
      this.#keepsOption(type, code, length) && !(scrubs && at + 4 + length > end)
    );
    if (!scrubs && kept.length === all.length) return block;
    const options = kept.flatMap(({ at, length, end }) =>
      scrubs ? [block.subarray(at, at + 4 + length), new Uint8Array(-length & 3)] : [block.subarray(at, end)]
    );
    const rest = scrubs ? new Uint8Array(kept.length > 0 ? 8 : 4) : block.subarray(all.at(-1)!.end);
    return blockOfParts([block.subarray(0, start), ...options, rest], little);
  }

  #tell(message: string): void {
    if (!this.#told.has(message)) this.#warn({ code: "NOT_COPIED", message });
    this.#told.add(message);
  }
}
