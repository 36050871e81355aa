import { pcapByteOrder, sameBytes, SectionContext } from "@capseek/codec";
import type { InterfaceRow, SectionRow } from "../storage/schema.ts";

/** Whether a file's first rows come from a release that read its pcap header otherwise, as it did that of AIX. */
export function hasMisreadHeader(section: SectionRow, { description }: InterfaceRow): boolean {
  return pcapByteOrder(section.header) !== undefined &&
    !sameBytes(new SectionContext(section).interfaces.bytesOf(0), description);
}
