import type { Run, SectionContext } from "@capseek/codec";
import { EventLoopYielder, notSeekable } from "@capseek/handlers";
import type { BlockLocation, NavigableReader, Reader } from "../reader.ts";

/** Throws unless the capture can seek, even where the answer happens to be at hand. */
export function requireSeekable(reader: Reader, action: string): void {
  if (!reader.seekable) throw notSeekable(reader.name, action);
}

/** Finds the blocks of one section, and the section after it. Forwards it needs neither the index nor seeking. */
export class SectionWalker {
  /** The run that starts with the section's header. */
  readonly opening: Run;
  readonly reader: NavigableReader;
  /** On a stream, reading can only go on from the furthest run, and what it found there cannot be read again. */
  #furthest: Run;
  #following: Run | undefined;

  constructor(reader: NavigableReader, opening: Run) {
    this.reader = reader;
    this.opening = this.#furthest = opening;
  }

  /** The section that a run opens, if there is such a run. */
  static from(reader: NavigableReader, opening: Run | undefined): SectionWalker | undefined {
    return opening && new SectionWalker(reader, opening);
  }

  /** Section `number` through the index; -1 is the last. */
  static async at(reader: NavigableReader, number: number, action: string): Promise<SectionWalker | undefined> {
    return SectionWalker.from(reader, await reader.sectionStart(number, action));
  }

  get context(): SectionContext {
    return this.opening.section;
  }

  async after({ run, index }: BlockLocation): Promise<BlockLocation | undefined> {
    if (index + 1 < run.count) return { run, index: index + 1 };
    const next = await this.#runAfter(run);
    return next && !next.opensSection ? { run: next, index: 0 } : undefined;
  }

  async before({ run, index }: BlockLocation): Promise<BlockLocation | undefined> {
    const number = run.start.block + index - 1;
    if (number === this.context.firstBlock) return undefined;
    return index > 0 ? { run, index: index - 1 } : await this.block(number, "step backwards");
  }

  /** The block with this number if it is in the section; -1 is the section's last. */
  block(number: number, action: string): Promise<BlockLocation | undefined> {
    return this.reader.block(number, { action, section: this.context.number });
  }

  /** Jumps if there is an index already; otherwise scanning is no slower than building one. */
  async nextSection(): Promise<SectionWalker | undefined> {
    const reader = this.reader;
    if (!this.#following && reader.hasIndex) {
      return await SectionWalker.at(reader, this.context.number + 1, "go to a section");
    }
    for (const eventLoop = new EventLoopYielder();; await eventLoop.yieldIfDue()) {
      const run = await this.#runAfter(this.#furthest);
      if (!run || run.opensSection) return run && new SectionWalker(reader, run);
    }
  }

  async #runAfter(run: Run): Promise<Run | undefined> {
    if (run.end.offset === this.#following?.start.offset) return this.#following;
    const next = await this.reader.runAfter(run);
    if (next?.opensSection) this.#following = next;
    else if (next && next.end.offset > this.#furthest.end.offset) this.#furthest = next;
    return next;
  }
}
