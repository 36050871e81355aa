import type { SectionContext } from "@capseek/codec";
import type { Piece } from "../../pipeline/piece.ts";

/** The section and the input that a block comes from. */
export interface Origin {
  readonly section: SectionContext;
  readonly input: number;
}

/** Added to a tag for a block that is no packet. */
export const NO_PACKET = 1;

/** Gives each origin an even number, its tag, which is all that a waiting block keeps of it. */
export class Origins {
  readonly #byTag = new Map<number, Origin>();
  readonly #latestOfInput = new Map<number, number>();
  #nextTag = 0;

  tagOf({ run: { section }, input }: Piece): number {
    const latest = this.#latestOfInput.get(input);
    if (latest !== undefined && this.#byTag.get(latest)?.section === section) return latest;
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
    if (this.#byTag.size < 64) return;
    const kept = new Set(tags);
    for (const tag of this.#byTag.keys()) if (!kept.has(tag) && !kept.has(tag + NO_PACKET)) this.#byTag.delete(tag);
  }
}
