import { BlockType, type Run, type SectionContext } from "@capseek/codec";
import { APPLE_PROCESS_BLOCK } from "@capseek/writer";

/** A section of the input, with the blocks that every part made of it gets. */
export interface SourceSection {
  readonly section: SectionContext;
  /** Its names and Apple's processes so far, each as a run in memory of its own. */
  readonly shared: Run[];
  /** How many bytes the first so many of those have; one more entry than `shared`. */
  readonly sharedBytes: number[];
  /** Whether it is known that no more of them will come. */
  complete: boolean;
}

/** Whether any packet of a section may need a block of this type. */
export function isShared(type: number): boolean {
  return type === BlockType.NAME_RESOLUTION || type === APPLE_PROCESS_BLOCK;
}
