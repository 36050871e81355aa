import type { BlockCodec, SectionContext } from "@capseek/codec";
import type { Selection } from "@capseek/reader";
import type { RawWriter } from "@capseek/writer";
import type { PcapProfile } from "../pipeline/pcap_profile.ts";
import type { TransformOptions } from "../transforms/transforms.ts";
import { headerFor, sectionCommentsOf } from "./adapt_block.ts";
import { SectionCopier } from "./section_copier.ts";

/** How the sections of one input are laid out in one output. */
export interface LayoutOptions
  extends Pick<Selection, "interfaceId" | "interfaceName">, Pick<TransformOptions, "sort"> {
  readonly codec: BlockCodec;
  /** For pcap made of many files. */
  readonly profile?: PcapProfile;
}

/**
 * Returns what to call when a source section is entered, which begins a section like it. pcap has only one, which goes
 * on. So has sorted output, where the source sections may take turns.
 */
export function sectionLayout(writer: RawWriter, options: LayoutOptions): (section: SectionContext) => SectionCopier {
  const { codec, profile, interfaceId, interfaceName, sort } = options;
  const { warn } = writer;
  const interfaces = sort ? "equal" : (interfaceId ?? interfaceName) === undefined ? "keep" : "renumber";
  const sorted = new WeakMap<SectionContext, SectionCopier>();
  return (section) => {
    const known = sorted.get(section);
    if (known) return known;
    const joins = sort === true && writer.section !== undefined;
    if (joins && sectionCommentsOf(section).length > 0) {
      warn({
        code: "NOT_COPIED",
        message: "Sorting makes one section, so comments on later section headers are left out",
      });
    }
    const target = joins
      ? writer.section!
      : writer.format === "pcap"
      ? writer.beginPlainSection()
      : writer.beginSection(headerFor(section, { codec, warn, to: section.byteOrder }));
    if (target.isPcap && !target.pcap) {
      target.byteOrder = section.byteOrder;
      if (section.pcap && profile) profile.start(target, section, 0);
      else if (section.pcap) target.putPcapHeader(section.header);
    }
    const copier = new SectionCopier(section, target, { codec, warn, interfaces });
    if (sort) sorted.set(section, copier);
    return copier;
  };
}
