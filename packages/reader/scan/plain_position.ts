import { type Position, SectionContext } from "@capseek/codec";

/** A position as plain data, with all that it takes to read on from there. A worker therefore needs no index. */
export interface PlainPosition extends Omit<Position, "section"> {
  readonly section: Pick<SectionContext, "number" | "offset" | "firstBlock" | "header"> & {
    readonly interfaces: readonly Uint8Array[];
    readonly recordHeaderLength?: number;
  };
}

/** A section with more interfaces than this is not worth sending with every task. */
const MOST_INTERFACES = 1024;

/** A position as a worker gets it; `undefined` if that would be too large. */
export function toPlainPosition({ section, ...numbers }: Position): PlainPosition | undefined {
  if (!section || section.interfaces.count > MOST_INTERFACES) return undefined;
  const { number, offset, firstBlock, header, pcap, variantUnknown } = section;
  const interfaces = Array.from({ length: section.interfaces.count }, (_, id) => section.interfaces.bytesOf(id));
  const recordHeaderLength = variantUnknown ? undefined : pcap?.recordHeaderLength;
  return { ...numbers, section: { number, offset, firstBlock, header, interfaces, recordHeaderLength } };
}

/** The position to read on from, in a section of its own. */
export function fromPlainPosition(
  { section: { interfaces, recordHeaderLength, ...start }, ...numbers }: PlainPosition,
): Position {
  const section = new SectionContext(start, { count: interfaces.length, bytesOf: (id) => interfaces[id]! });
  if (recordHeaderLength !== undefined) section.settleVariant(recordHeaderLength);
  return { ...numbers, section };
}
