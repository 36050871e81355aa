import { Run, SectionContext } from "@capseek/codec";
import { eachPiece, type Transform } from "../pipeline/piece.ts";

/** How a transform changes what describes a section. Each function may return the bytes that it was given. */
export interface SectionChange {
  /** A Section Header Block or a pcap file header. */
  header(section: SectionContext): Uint8Array;
  /** An Interface Description Block. */
  description(bytes: Uint8Array, little: boolean): Uint8Array;
}

/** Copiers take headers and interfaces from a piece's section, not from its blocks, so a change to those is made here. */
export class ChangedSections {
  readonly #change: SectionChange;
  readonly #changed = new WeakMap<SectionContext, SectionContext>();

  constructor(change: SectionChange) {
    this.#change = change;
  }

  /** Gives each piece the changed section in place of its own. */
  readonly transform: Transform = (batches) => {
    const runs = new WeakMap<Run, Run>();
    return eachPiece((piece) => {
      const { run } = piece;
      if (!runs.has(run)) {
        const section = this.of(run.section);
        const found = { section, starts: run.starts, others: run.others };
        runs.set(run, new Run(run.chunk, { ...run.start, section }, found, run.end.interfaceCount));
      }
      return [{ ...piece, run: runs.get(run)! }];
    })(batches);
  };

  /** The changed section, with all the interfaces that are known of the original by now. */
  of(original: SectionContext): SectionContext {
    if (!original.supported) return original;
    const { number, offset, firstBlock, interfaces, little, pcap } = original;
    const section = this.#changed.get(original) ??
      new SectionContext({ number, offset, firstBlock, header: this.#change.header(original) });
    this.#changed.set(original, section);
    if (pcap && section.variantUnknown && !original.variantUnknown) section.settleVariant(pcap.recordHeaderLength);
    for (let id = section.interfaces.count; id < interfaces.count; id++) {
      section.interfaces.add(this.#change.description(interfaces.bytesOf(id), little));
    }
    return section;
  }
}
