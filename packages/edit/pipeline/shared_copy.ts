import type { PcapHeader, Run } from "@capseek/codec";
import type { MadeOutput, OutputJob, SharedOutput } from "@capseek/reader";
import type { SectionCopier } from "../copy/section_copier.ts";
import type { SharedTransforms, TransformOptions } from "../transforms/transforms.ts";

/** The job of copying the packets of one section, once the main thread has written all that must come before them. */
export interface CopyJob extends OutputJob {
  readonly name: "copy";
  readonly transforms: TransformOptions;
  /** The offset of the source's section. */
  readonly sectionAt: number;
  /** The target's ID for each of the source's interfaces; -1 where there is none yet. */
  readonly interfaceIds: readonly number[];
  readonly target: { readonly byteOrder: "little" | "big"; readonly pcap: PcapHeader | undefined };
  readonly maxBlockLength: number;
}

/** How much work threads can take over, in times that of indexing. Converting and cutting mostly wait for the writing. */
const COSTS = { anonymizing: 3, rewriting: 0.5 };

/** The main thread's side of a copy in which other threads convert, cut and anonymise. */
export class SharedCopy implements SharedOutput {
  readonly cost: number;
  job: CopyJob | undefined;
  /** How many packets the threads have made the output of. */
  packetCount = 0;
  readonly #transforms: SharedTransforms;
  #copier: SectionCopier | undefined;
  #declared = 0;

  /** `rewrites` says whether packets change on their way. */
  constructor(transforms: SharedTransforms, rewrites: boolean) {
    this.#transforms = transforms;
    this.cost = transforms.options.anonymize ? COSTS.anonymizing : rewrites ? COSTS.rewriting : 0;
  }

  /** Call after each piece that the main thread has copied. */
  see(copier: SectionCopier, run: Run, indexes: Uint16Array): void {
    const { source, target: { byteOrder, pcap, maxBlockLength }, interfaces } = copier;
    if (copier === this.#copier && interfaces.count === this.#declared) return;
    if (!indexes.some((index) => run.isPacket(index))) return;
    [this.#copier, this.#declared] = [copier, interfaces.count];
    this.job = {
      name: "copy",
      id: (this.job?.id ?? 0) + 1,
      transforms: this.#transforms.options,
      sectionAt: source.offset,
      interfaceIds: [...interfaces.ids],
      target: { byteOrder, pcap },
      maxBlockLength,
    };
  }

  write({ parts, packetCount, counters }: MadeOutput): Promise<void> {
    const { output } = this.#copier!.target;
    for (const part of parts) output.putOrPass(part);
    this.packetCount += packetCount;
    this.#transforms.counters.forEach((own, at) => {
      for (const name in own) own[name]! += (counters as Record<string, number>[])[at]![name]!;
    });
    return output.drained();
  }
}
