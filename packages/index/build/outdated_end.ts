import { decodePcapHeader, PCAP_HEADER_LENGTH, pcapByteOrder, USUAL_SNAP_LENGTH } from "@capseek/codec";
import { readBytes, type Source } from "@capseek/handlers";
import type { State } from "../storage/state.ts";

/** Saved with the state by every build that reads the variants of pcap. */
export const KNOWS_PCAP_VARIANTS = { knowsPcapVariants: true };

/** Records of a variant that are read as ordinary ones go out of step at once, and cannot seem whole for longer. */
const MISREAD_RECORDS = 8;

/** Whether an index stopped at what an earlier release took for damage or a torn tail, and may well be good pcap. */
export async function hasOutdatedEnd(source: Source, saved: State): Promise<boolean> {
  if (saved.format !== "pcap" || !saved.stop || "knowsPcapVariants" in saved) return false;
  if (saved.packetCount <= MISREAD_RECORDS) return true;
  const bytes = await readBytes(source, 0, PCAP_HEADER_LENGTH);
  if (bytes.length < PCAP_HEADER_LENGTH || !pcapByteOrder(bytes)) return true;
  const { lengthsInEitherOrder, largestPacket } = decodePcapHeader(bytes);
  return lengthsInEitherOrder || (largestPacket > USUAL_SNAP_LENGTH && saved.stop.code === "MALFORMED");
}
