import { builtInCodec, CaptureError, copyOf, type Run, SECTION_LENGTH_AT, viewOf } from "@capseek/codec";
import { type Reader, select } from "@capseek/reader";
import { eachHeader, eachPiece, replaceBlocks, type Transform } from "../pipeline/piece.ts";

/** Comments by packet number, in the packets' order. */
export type PacketComments = ReadonlyMap<number, readonly string[]>;

/** Adds comments to packets. `onMissing` is called at the end if the capture does not have one of them. */
export function commentPackets(comments: PacketComments, onMissing: (error: CaptureError) => void): Transform {
  return async function* (batches) {
    const waiting = [...comments.keys()].reverse();
    yield* eachPiece((piece) => {
      const { run } = piece;
      const changes = new Map<number, Uint8Array>();
      while (waiting.length > 0 && waiting.at(-1)! < run.end.packet) {
        const number = waiting.pop()!;
        const index = run.packetIndexes()[number - run.start.packet]!;
        changes.set(index, commented(run, index, comments.get(number)!));
      }
      return replaceBlocks(piece, changes);
    })(batches);
    if (waiting.length > 0) onMissing(noSuchPacket(waiting.at(-1)!));
  };
}

/**
 * Corrects the stated length of each section that such comments make longer. A stream cannot be looked into beforehand,
 * so there the length of any section up to the last of those packets becomes unknown.
 */
export async function correctLengths(reader: Reader, comments: PacketComments): Promise<Transform> {
  const growth = reader.seekable ? await growthBySection(reader, comments) : undefined;
  const last = [...comments.keys()].at(-1) ?? 0;
  return eachHeader((header, run) => {
    const { number, little, supported } = run.section;
    if (!supported || (growth ? !growth.has(number) : run.start.packet > last)) return header;
    const corrected = copyOf(header);
    const stated = viewOf(header).getBigInt64(SECTION_LENGTH_AT, little);
    viewOf(corrected).setBigInt64(
      SECTION_LENGTH_AT,
      stated < 0n || !growth ? -1n : stated + BigInt(growth.get(number)!),
      little,
    );
    return corrected;
  });
}

async function growthBySection(reader: Reader, comments: PacketComments): Promise<Map<number, number>> {
  const growth = new Map<number, number>();
  for (const [number, texts] of comments) {
    let found = false;
    for await (const { run, indexes: [index] } of select(reader, { from: number, to: number })) {
      if (index === undefined) continue;
      found = true;
      // A pcap file states no length.
      if (run.section.pcap) continue;
      const bytes = commented(run, index, texts).length - run.bytesOf(index).length;
      growth.set(run.section.number, (growth.get(run.section.number) ?? 0) + bytes);
    }
    if (!found) throw noSuchPacket(number);
  }
  return growth;
}

function noSuchPacket(number: number): CaptureError {
  return new CaptureError("NOT_FOUND", `Cannot find packet ${number}: the capture ends before it`);
}

function commented(run: Run, index: number, comments: readonly string[]): Uint8Array {
  const { byteOrder } = run.section;
  const block = builtInCodec.decode(run.bytesOf(index), byteOrder);
  if (block.kind !== "enhancedPacket" && block.kind !== "obsoletePacket") {
    const message = `Cannot comment on packet ${run.packetNumberOf(index)}: a Simple Packet Block has no options`;
    throw new CaptureError("UNSUPPORTED", message, { offset: run.offsetOf(index) });
  }
  const options = [...block.options, ...comments.map((value) => ({ name: "comment", value }))];
  return builtInCodec.encode({ ...block, options }, byteOrder);
}
