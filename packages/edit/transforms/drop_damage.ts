import { type BlockCodec, decodeAt, padded, storedBytesOf } from "@capseek/codec";
import type { Gap } from "@capseek/reader/salvage";
import { eachPiece, replaceBlocks, type Transform } from "../pipeline/piece.ts";
import { inspectRun } from "../repair/inspect.ts";

/** Leaves out the blocks whose content is invalid, and the options that run past their block, and tells `onGap` of each. */
export function dropDamage(codec: BlockCodec, onGap: (gap: Gap) => void): Transform {
  return eachPiece((piece) => {
    const { run } = piece;
    const changes = new Map<number, Uint8Array | undefined>();
    for (const { index, message: reason, remove } of run.section.pcap ? [] : inspectRun(run, codec)) {
      if (remove === "block") {
        onGap({ offset: run.offsetOf(index), length: run.bytesOf(index).length, reason });
        changes.set(index, undefined);
      } else if (remove) {
        const block = decodeAt(run, index, codec);
        const length = 4 + padded(storedBytesOf(block.options.at(-1)!)!.length);
        onGap({ offset: run.offsetOf(index + 1) - 4 - length, length, reason });
        changes.set(index, codec.encode({ ...block, options: block.options.slice(0, -1) }, run.section.byteOrder));
      }
    }
    return replaceBlocks(piece, changes);
  });
}
