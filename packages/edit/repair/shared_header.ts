import {
  copyOf,
  encodePcapHeader,
  isInHostOrder,
  LinkType,
  PacketFields,
  recordOddities,
  type Run,
  sameLinkType,
  type SectionContext,
  viewOf,
} from "@capseek/codec";
import type { Salvage } from "@capseek/reader/salvage";
import { effectiveSnapLength, sameRecords } from "@capseek/writer";

/** Where a pcap file header has the snap length. */
const SNAP_LENGTH_AT = 16;

/** What the parts of an input, which may have been joined with `cat`, can be written as. */
export type Sharing =
  /** `verbatim` tells whether the records of every part are valid under the header as they are. */
  | { readonly format: "pcap"; readonly header: Uint8Array; readonly verbatim: boolean }
  /** `reason` says why, if the input starts as pcap. */
  | { readonly format: "pcapng"; readonly reason?: string };

/** Finds the one pcap header that suits every part. It comes first in the output, so this takes a walk of its own. */
export async function shareHeader(salvage: Pick<Salvage, "walk">): Promise<Sharing> {
  let opening: SectionContext | undefined;
  /** The parts that have packets, one for each kind of header. */
  const parts = new Map<string, SectionContext>();
  const boundToSnapLength = new Set<number>();
  for await (const item of salvage.walk()) {
    if (!("run" in item)) continue;
    const { section } = item.run;
    if (!section.pcap) return { format: "pcapng", reason: opening && "one of them is pcapng" };
    opening ??= section;
    if (item.run.packetCount === 0) continue;
    const kind = JSON.stringify(section.pcap);
    if (!parts.has(kind)) parts.set(kind, section);
    if (needsItsSnapLength(item.run)) boundToSnapLength.add(effectiveSnapLength(section.pcap));
  }
  if (!opening) return { format: "pcapng" };
  const sections = parts.size > 0 ? [...parts.values()] : [opening];
  const headers = sections.map(({ pcap }) => pcap!);
  const first = headers[0]!;
  const widest = sections.reduce((a, b) => effectiveSnapLength(b.pcap!) > effectiveSnapLength(a.pcap!) ? b : a);
  const snapLength = effectiveSnapLength(widest.pcap!);

  const reason = headers.some(({ linkType }) => !sameLinkType(linkType, first.linkType))
    ? "they differ in link type"
    : headers.some(({ fcsLength = 0 }) => fcsLength !== (first.fcsLength ?? 0))
    ? "their frame check sequences differ in length"
    : isInHostOrder(first.linkType) && headers.some(({ byteOrder }) => byteOrder !== first.byteOrder)
    ? "their packets differ in byte order"
    : [...boundToSnapLength].some((length) => length !== snapLength) && "they differ in snap length";
  if (reason) return { format: "pcapng", reason };

  // A variant's records may be as long as those of the modified format, under a header that means something else.
  const magicOf = ({ header }: SectionContext): number => viewOf(header).getUint32(0);
  if (sections.every((it) => sameRecords(it.pcap!, first) && magicOf(it) === magicOf(widest))) {
    const header = copyOf(sections[0]!.header);
    header.set(widest.header.subarray(SNAP_LENGTH_AT, SNAP_LENGTH_AT + 4), SNAP_LENGTH_AT);
    return { format: "pcap", header, verbatim: true };
  }
  const ticksPerSecond = headers.some((it) => it.ticksPerSecond === 1e9) ? 1e9 : 1e6;
  const linkType = headers.every((it) => it.linkType === first.linkType) ? first.linkType : LinkType.RAW;
  const header = encodePcapHeader({ ...first, linkType, snapLength, ticksPerSecond });
  return { format: "pcap", header, verbatim: false };
}

/** Whether a record is plausible only because it is cut at its own file's snap length. */
function needsItsSnapLength(run: Run): boolean {
  const fields = new PacketFields(run);
  const pcap = run.section.pcap!;
  const other = { ...pcap, snapLength: -1 };
  return run.packetIndexes().some((index) =>
    fields.load(index).capturedLength === pcap.snapLength && recordOddities(fields.view, fields.at, other) > 1
  );
}
