import type { Run, SectionContext } from "@capseek/codec";
import { notSeekable, Pacer } from "@capseek/handlers";
import type { Engine } from "./engine.ts";
import { fromStart } from "./walk.ts";

/** One block: a run, and an index into it. */
export interface Spot {
  readonly run: Run;
  readonly index: number;
}

/** Finds the blocks of one section, and the section after it. Forwards it needs neither the index nor seeking. */
export class SectionWalker {
  /** The run that starts with the section's header. */
  readonly opening: Run;
  readonly #engine: Engine;
  /** On a stream, reading can only go on from the furthest run, and what it found there cannot be read again. */
  #furthest: Run;
  #following: Run | undefined;

  constructor(engine: Engine, opening: Run) {
    this.#engine = engine;
    this.opening = this.#furthest = opening;
  }

  /** Section `number` through the index; -1 is the last. */
  static at(engine: Engine, number: number, action: string): Promise<SectionWalker | undefined> {
    return engine.withIndex(action, async (lookup) => {
      const { sectionCount, stop } = lookup.state;
      const wanted = fromStart(engine, lookup, number, sectionCount);
      if (wanted > sectionCount) engine.report(stop);
      if (wanted < 1 || wanted > sectionCount) return undefined;
      const section = lookup.section(wanted);
      const { offset, firstBlock: block, firstPacket: packet } = lookup.sectionRow(wanted);
      const start = { offset, block, packet, section, interfaceCount: 0 };
      const buffer = new Uint8Array(section.header.length);
      return new SectionWalker(engine, await engine.readBlocks(start, buffer, { blockCount: 1, packetCount: 0 }));
    });
  }

  get context(): SectionContext {
    return this.opening.section;
  }

  async after({ run, index }: Spot): Promise<Spot | undefined> {
    if (index + 1 < run.count) return { run, index: index + 1 };
    const next = await this.#runAfter(run);
    return next && !next.opensSection ? { run: next, index: 0 } : undefined;
  }

  async before({ run, index }: Spot): Promise<Spot | undefined> {
    const number = run.start.block + index - 1;
    if (number === this.context.firstBlock) return undefined;
    return index > 0 ? { run, index: index - 1 } : await this.block(number, "step backwards");
  }

  /** The block with this number if it is in the section; -1 is the section's last. */
  block(number: number, action: string): Promise<Spot | undefined> {
    const engine = this.#engine;
    return engine.withIndex(action, async (lookup) => {
      const { sectionCount, stop } = lookup.state;
      if (this.context.number > sectionCount) return undefined;
      const { firstBlock, blockCount } = lookup.sectionRow(this.context.number);
      const end = firstBlock + blockCount;
      if (this.context.number === sectionCount && (number < 0 || number >= end)) engine.report(stop);
      const wanted = number < 0 ? end + number : number;
      if (wanted <= firstBlock || wanted >= end) return undefined;
      const row = lookup.runOfBlock(wanted);
      return { run: await engine.readRun(lookup, row), index: wanted - row.firstBlock };
    });
  }

  /** Jumps if there is an index already; otherwise scanning is no slower than building one. */
  async nextSection(): Promise<SectionWalker | undefined> {
    const engine = this.#engine;
    if (!this.#following && engine.source.seekable && engine.index.exists) {
      return await SectionWalker.at(engine, this.context.number + 1, "go to a section");
    }
    for (const pacer = new Pacer();; await pacer.pause()) {
      const run = await this.#runAfter(this.#furthest);
      if (!run || run.opensSection) return run && new SectionWalker(engine, run);
    }
  }

  /** Throws unless the source can seek, even where the answer happens to be at hand. */
  requireSeekable(action: string): void {
    if (!this.#engine.source.seekable) throw notSeekable(this.#engine.source.name, action);
  }

  async #runAfter(run: Run): Promise<Run | undefined> {
    if (run.end.offset === this.#following?.start.offset) return this.#following;
    const next = await this.#engine.runAfter(run);
    if (next?.opensSection) this.#following = next;
    else if (next && next.end.offset > this.#furthest.end.offset) this.#furthest = next;
    return next;
  }
}
