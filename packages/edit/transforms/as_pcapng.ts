import { builtInCodec, Chunk, concat, PacketFields, plainSectionHeader, Run, SectionContext } from "@capseek/codec";
import { eachPiece, type Piece, type Transform, wholeRun } from "../pipeline/piece.ts";

/** Turns each whole run of a pcap file into pcapng blocks. Sections and packets keep their numbers. */
export function asPcapng(): Transform {
  let section: SectionContext;
  return eachPiece((piece) => {
    const { run, input } = piece;
    if (!run.section.pcap) return [piece];
    const pieces: Piece[] = [];
    const { offset, header, byteOrder, interfaces } = run.section;
    const afterHeader = Math.max(run.start.offset, offset + header.length);
    if (run.opensSection) {
      section = new SectionContext({ ...run.section, header: plainSectionHeader(byteOrder) });
      section.interfaces.add(interfaces.bytesOf(0));
      pieces.push(
        wholeRun(Run.ofBlock(section.header, { ...run.start, section }, false), input),
        wholeRun(Run.ofBlock(interfaces.bytesOf(0), { ...run.start, section, offset: afterHeader }, false), input),
      );
    }
    if (run.packetCount === 0) return pieces;
    const { bytes, starts } = packetBlocksOf(run);
    const start = { ...run.start, section, offset: afterHeader };
    const packets = new Run(new Chunk(bytes, afterHeader, true), start, { section, starts, others: [] }, 1);
    return [...pieces, wholeRun(packets, input)];
  });
}

function packetBlocksOf(run: Run): { bytes: Uint8Array; starts: Int32Array } {
  const fields = new PacketFields(run);
  const blocks = Array.from(run.packetIndexes(), (index) => {
    const { ticks, originalLength, data } = fields.load(index);
    const packet = {
      kind: "enhancedPacket",
      interfaceId: 0,
      ticks: ticks!,
      originalLength,
      data,
      options: [],
    } as const;
    return builtInCodec.encode(packet, run.section.byteOrder);
  });
  const starts = new Int32Array(blocks.length + 1);
  blocks.forEach((block, at) => starts[at + 1] = starts[at]! + block.length);
  return { bytes: concat(blocks), starts };
}
