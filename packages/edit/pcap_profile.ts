import {
  type CaptureInterface,
  fitsMicroseconds,
  largestPacket,
  LinkType,
  sameLinkType,
  SECOND_NS,
  type SectionContext,
} from "@capseek/codec";
import type { Engine } from "@capseek/reader";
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
  static async of(engines: readonly Engine[]): Promise<PcapProfile> {
    const all: CaptureInterface[] = [];
    for (const engine of engines) {
      const found = await interfacesOf(engine);
      if (!found) return new PcapProfile(undefined);
      all.push(...found);
    }
    return new PcapProfile(all);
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

async function interfacesOf(engine: Engine): Promise<CaptureInterface[] | undefined> {
  if (!engine.source.seekable) return undefined;
  if (engine.format === "pcap") {
    const run = await engine.runAfter(undefined);
    return run ? [run.section.interfaces.get(0)] : [];
  }
  return await engine.withIndex("list the interfaces", (lookup) => {
    const { sectionCount, interfaceCount } = lookup.state;
    if (Math.max(sectionCount, interfaceCount) > EXAMINED_INTERFACES) return undefined;
    return Array.from({ length: sectionCount }, (_, at) => lookup.section(at + 1).interfaces)
      .flatMap((table) => Array.from({ length: table.count }, (_, id) => table.get(id)));
  });
}
