import { type BlockCodec, BlockType, type SectionContext, viewOf, type WarningListener } from "@capseek/codec";
import type { RawSection } from "@capseek/writer";
import { adaptBlock } from "./adapt_block.ts";

/** How one section's blocks are carried into another. */
export interface CopyRules {
  /**
   * "keep": the same IDs, where declaring those passed over does no harm. "renumber": declare only those used.
   * "equal" and "richer": reuse the target's interfaces where they match.
   */
  readonly interfaces: "keep" | "renumber" | "equal" | "richer";
  /** The IDs that another thread has given the interfaces in the target. */
  readonly interfaceIds?: readonly number[];
  /** Whether do-not-copy blocks and options stay, because the section is carried over whole and unchanged. */
  readonly whole?: boolean;
  /** Whether the edit itself reads the target again, and must then still know which packets have no time. */
  readonly isIntermediate?: boolean;
  readonly codec: BlockCodec;
  readonly warn: WarningListener;
}

/** One source section on its way into a section that is being written. */
export interface Copying {
  readonly source: SectionContext;
  readonly target: RawSection;
  readonly rules: CopyRules;
}

/** Tells the user that something could not be carried over as it was. */
export function warnNotCopied({ rules }: Copying, message: string): void {
  rules.warn({ code: "NOT_COPIED", message });
}

/** A pcapng block of the source, made valid for the target but for its interface ID. */
export function adapted({ source, target, rules }: Copying, bytes: Uint8Array): Uint8Array {
  const { byteOrder, little, interfaces } = source;
  const snapLength = viewOf(bytes).getUint32(0, little) === BlockType.SIMPLE_PACKET ? interfaces.get(0).snapLength : 0;
  return adaptBlock(bytes, { ...rules, from: byteOrder, to: target.byteOrder, snapLength });
}
