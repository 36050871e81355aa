import {
  type BlockCodec,
  LinkType,
  sameBytes,
  sameLinkType,
  SECTION_LENGTH_AT,
  type SectionContext,
} from "@capseek/codec";
import type { Selection } from "@capseek/reader";
import type { RawWriter } from "@capseek/writer";
import type { PcapProfile } from "../pipeline/pcap_profile.ts";
import type { TransformOptions } from "../transforms/transforms.ts";
import { headerFor, sectionCommentsOf } from "./adapt_block.ts";
import { SectionCopier } from "./section_copier.ts";
import { finishStatistics } from "./statistics_totals.ts";
import { warnOfHeaderInPcap } from "./to_pcap.ts";

/** How the sections of one input are laid out in one output. */
export interface LayoutOptions
  extends Pick<Selection, "interfaceId" | "interfaceName">, Pick<TransformOptions, "sort"> {
  readonly codec: BlockCodec;
  /** For pcap made of many files. */
  readonly profile?: PcapProfile;
}

/**
 * Returns what to call when a source section is entered, which begins a section like it. pcap has only one, which goes
 * on. So has sorted output, where the source sections may take turns. Raw IP goes on too, since tcpdump refuses a
 * file that declares it twice.
 */
export function sectionLayout(writer: RawWriter, options: LayoutOptions): (section: SectionContext) => SectionCopier {
  const { codec, profile, interfaceId, interfaceName, sort } = options;
  const { warn } = writer;
  const interfaces = sort ? "equal" : (interfaceId ?? interfaceName) === undefined ? "keep" : "renumber";
  const sorted = new WeakMap<SectionContext, SectionCopier>();
  let previous: SectionContext | undefined;
  return (section) => {
    const known = sorted.get(section);
    if (known) return known;
    const goesOn = previous !== undefined && continuesRawIp(previous, section);
    previous = section;
    const joins = (sort === true || goesOn) && writer.section !== undefined;
    if (writer.format === "pcap") warnOfHeaderInPcap(section, warn);
    else if (joins && !goesOn && sectionCommentsOf(section).length > 0) {
      warn({
        code: "NOT_COPIED",
        message: "Sorting makes one section, so comments on later section headers are left out",
      });
    }
    if (!joins) finishStatistics(writer.section);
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
    const copier = new SectionCopier(section, target, { codec, warn, interfaces: goesOn ? "equal" : interfaces });
    if (sort) sorted.set(section, copier);
    return copier;
  };
}

/** Whether both sections are of raw IP, and the header of the second says nothing that the first's does not. */
export function continuesRawIp(first: SectionContext, second: SectionContext): boolean {
  const isRawIp = ({ interfaces }: SectionContext): boolean =>
    interfaces.count > 0 && sameLinkType(interfaces.get(0).linkType, LinkType.RAW);
  const optionsOf = ({ pcap, header }: SectionContext): Uint8Array =>
    header.subarray(pcap ? header.length : SECTION_LENGTH_AT + 8, -4);
  return isRawIp(first) && isRawIp(second) &&
    (optionsOf(second).length === 0 || sameBytes(optionsOf(first), optionsOf(second)));
}
