import { BlockType, isContextType, type SectionContext, toHex } from "@capseek/codec";
import type { Piece } from "../../pipeline/piece.ts";

/** The section and the input that a block comes from. */
export interface Origin {
  readonly section: SectionContext;
  readonly input: number;
}

/** Added to a tag for a block that is no packet. */
export const NO_PACKET = 1;

/** A section takes kilobytes to keep. Beyond so many, those that describe their packets alike share one. */
const FEW = 256;

/** Sections with longer descriptions are not compared. */
const COMPARED_BYTES = 4096;

/** Gives each origin an even number, its tag, which is all that a waiting block keeps of it. */
export class Origins {
  readonly #byTag = new Map<number, Origin>();
  readonly #latestOfInput = new Map<number, number>();
  readonly #byDescription = new Map<string, Origin>();
  /** The sections that have blocks of their own, such as secrets or statistics. No other can stand for them. */
  readonly #withContext = new WeakSet<SectionContext>();
  #nextTag = 0;

  tagOf({ run, input }: Piece): number {
    const { section } = run;
    const isOwn = (type: number): boolean => isContextType(type) || type === BlockType.INTERFACE_STATISTICS;
    if (run.others.some((index) => isOwn(run.typeOf(index)))) this.#withContext.add(section);
    const latest = this.#latestOfInput.get(input);
    if (latest !== undefined && this.#byTag.get(latest)?.section === section) return latest;
    if (latest !== undefined && this.#byTag.size > FEW) this.#share(latest);
    const tag = this.#nextTag += 2;
    this.#latestOfInput.set(input, tag);
    this.#byTag.set(tag, { section, input });
    return tag;
  }

  get(tag: number): Origin {
    return this.#byTag.get(tag & ~NO_PACKET)!;
  }

  /** Forgets the origins of all blocks but those with these tags. */
  keepOnly(tags: Int32Array): void {
    if (this.#byTag.size < FEW) return;
    const kept = new Set(tags);
    for (const tag of this.#byTag.keys()) if (!kept.has(tag) && !kept.has(tag + NO_PACKET)) this.#byTag.delete(tag);
  }

  /** Lets an earlier origin stand for one whose section has ended. */
  #share(tag: number): void {
    const origin = this.#byTag.get(tag);
    if (!origin || this.#withContext.has(origin.section)) return;
    const { interfaces, byteOrder, pcap, header } = origin.section;
    if (interfaces.count > FEW) return;
    const described = pcap ? [header] : Array.from({ length: interfaces.count }, (_, id) => interfaces.bytesOf(id));
    if (described.reduce((sum, { length }) => sum + length, 0) > COMPARED_BYTES) return;
    const key = [origin.input, byteOrder, pcap?.recordHeaderLength, ...described.map((bytes) => toHex(bytes))].join();
    const earlier = this.#byDescription.get(key);
    if (earlier) this.#byTag.set(tag, earlier);
    else if (this.#byDescription.size < FEW) this.#byDescription.set(key, origin);
  }
}
