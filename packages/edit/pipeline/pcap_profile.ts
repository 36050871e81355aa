import {
  type CaptureInterface,
  fitsMicroseconds,
  largestPacket,
  LinkType,
  optionValue,
  PacketFields,
  type Run,
  sameLinkType,
  SECOND_NS,
  type SectionContext,
} from "@capseek/codec";
import { firstRun, type Reader } from "@capseek/reader";
import { effectiveSnapLength, type RawSection } from "@capseek/writer";

/** With more interfaces than this, the safe choice is made without looking at them. */
const EXAMINED_INTERFACES = 10_000;

/** A pcap header comes first and must suit every packet after it. */
export class PcapProfile {
  readonly #interfaces: readonly CaptureInterface[] | undefined;

  private constructor(interfaces: readonly CaptureInterface[] | undefined) {
    this.#interfaces = interfaces;
  }

  /** Looks at every interface of the inputs, where they can be known in advance. */
  static async of(readers: Iterable<Reader> | AsyncIterable<Reader>): Promise<PcapProfile> {
    const kinds = new Map<string, CaptureInterface>();
    for await (const reader of readers) {
      const found = await interfacesOf(reader);
      if (!found) return new PcapProfile(undefined);
      for (const one of found) kinds.set([one.linkType, one.snapLength, one.ticksPerSecond, fcsOf(one)].join(), one);
    }
    return new PcapProfile([...kinds.values()]);
  }

  /** Whether one header is known to suit every interface. */
  get suitsAll(): boolean {
    const first = this.#interfaces?.[0];
    return this.#interfaces?.every((one) =>
      sameLinkType(one.linkType, first!.linkType) && fcsOf(one) === fcsOf(first!)
    ) ?? false;
  }

  /** Writes the header, if it is not there yet, for the link type of a packet. */
  startFor(target: RawSection, run: Run, index: number): void {
    if (!target.pcap) this.start(target, run.section, new PacketFields(run).load(index).interface.id);
  }

  /** Writes the header, if it is not there yet, for the link type of one of this section's interfaces. */
  start(target: RawSection, source: SectionContext, interfaceId: number): void {
    if (target.pcap) return;
    const first = source.interfaces.get(interfaceId);
    const alike = this.#interfaces?.filter(({ linkType }) => sameLinkType(linkType, first.linkType));
    const snapLengths = alike?.map(effectiveSnapLength) ?? [largestPacket(first.linkType)];
    target.admitToPcap({
      ...first,
      // Of the several numbers for raw IP, only the registered one means that on every system.
      linkType: alike?.some(({ linkType }) => linkType !== first.linkType) ? LinkType.RAW : first.linkType,
      snapLength: snapLengths.reduce((a, b) => Math.max(a, b), effectiveSnapLength(first)),
      ticksPerSecond: alike?.every(fitsMicroseconds) ? 1_000_000n : SECOND_NS,
    });
  }
}

function fcsOf({ options }: CaptureInterface): number {
  return optionValue(options, "fcsLength") ?? 0;
}

/** Of many files, the summary comes from their catalogue, so none is opened. */
async function interfacesOf(reader: Reader): Promise<readonly CaptureInterface[] | undefined> {
  if (!reader.seekable) return undefined;
  if (reader.format === "pcap" && !reader.files) {
    const run = await firstRun(reader);
    return run ? [run.section.interfaces.get(0)] : [];
  }
  const { sectionCount, interfaceCount } = await reader.summarize({ maxListed: 0, allowDamage: true });
  const maxListed = EXAMINED_INTERFACES + (reader.files?.length ?? 0);
  if (Math.max(sectionCount, interfaceCount) > maxListed) return undefined;
  const { sections } = await reader.summarize({ maxListed, allowDamage: true });
  return sections.flatMap(({ interfaces }) => interfaces);
}
