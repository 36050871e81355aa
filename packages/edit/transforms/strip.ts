import { BlockType, PacketFields } from "@capseek/codec";
import { eachPiece, replaceBlocks, type Transform } from "../pipeline/piece.ts";
import type { SectionChange } from "./changed_sections.ts";
import { blockOfParts, rawOptionsOf } from "./raw_options.ts";
import type { Strippable } from "./transforms.ts";

const COMMENT = 1;

/** A block without its comments; the same bytes if it has none. */
function withoutComments(block: Uint8Array, little: boolean): Uint8Array {
  const parts: Uint8Array[] = [];
  let kept = 0;
  for (const { code, at, end } of rawOptionsOf(block, little)) {
    if (code !== COMMENT) continue;
    parts.push(block.subarray(kept, at));
    kept = end;
  }
  return parts.length === 0 ? block : blockOfParts([...parts, block.subarray(kept)], little);
}

/** Takes the comments off section headers and interfaces. */
export const WITHOUT_COMMENTS: SectionChange = {
  header: ({ header, pcap, little }) => pcap ? header : withoutComments(header, little),
  description: withoutComments,
};

/** Leaves out secrets or names, or takes the comments off all other blocks. */
export function stripping(what: ReadonlySet<Strippable>): Transform {
  const dropped: number[] = [
    ...what.has("secrets") ? [BlockType.DECRYPTION_SECRETS] : [],
    ...what.has("names") ? [BlockType.NAME_RESOLUTION] : [],
  ];
  const comments = what.has("comments");
  return eachPiece((piece) => {
    const { run, indexes } = piece;
    const { pcap, supported, little } = run.section;
    if (pcap || !supported || (!comments && run.others.length === 0)) return [piece];
    const fields = run.packetCount > 0 ? new PacketFields(run) : undefined;
    const changes = new Map<number, Uint8Array | undefined>();
    for (const index of indexes) {
      const isPacket = run.others.length === 0 || run.isPacket(index);
      if (!isPacket && dropped.includes(run.typeOf(index))) changes.set(index, undefined);
      else if (comments && (!isPacket || fields!.load(index).hasOptions)) {
        const block = run.bytesOf(index);
        const stripped = withoutComments(block, little);
        if (stripped !== block) changes.set(index, stripped);
      }
    }
    return replaceBlocks(piece, changes);
  });
}
