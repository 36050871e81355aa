import { dropCountOf, PacketFields, viewOf, type WarningListener } from "@capseek/codec";
import { DROPS_LEFT_OUT } from "../copy/adapt_block.ts";
import type { Transform } from "../pipeline/piece.ts";
import { type DuplicateWindow, sameAt } from "./duplicate_window.ts";
import { HashedPackets } from "./hashed_packets.ts";

/** Up to this many packets are compared one by one, which mostly ends at their lengths or first bytes. */
const FEW = 24;

/**
 * Drops the packets whose bytes are those of one in a window: a number of packets, or nanoseconds. As in editcap, a
 * packet that is no longer than `ignoreBytes` is compared whole.
 */
export function deduping(
  { size, ignoreBytes }: { size: number | bigint; ignoreBytes: number },
  dropped: { count: number },
  warn: WarningListener,
): Transform {
  return async function* (batches) {
    const window = typeof size === "number" && size <= FEW ? new FewPackets(size - 1) : new HashedPackets(size, warn);
    const repeats = (fields: PacketFields): boolean =>
      window.repeats(fields, fields.capturedLength > ignoreBytes ? ignoreBytes : 0);
    for await (const batch of batches) {
      const kept = batch.map((piece) => {
        const { run } = piece;
        if (run.packetCount === 0) return piece;
        const fields = new PacketFields(run);
        const indexes = piece.indexes.slice();
        let count = 0;
        for (let at = 0; at < indexes.length; at++) {
          const index = indexes[at]!;
          if ((run.others.length > 0 && !run.isPacket(index)) || !repeats(fields.load(index))) {
            indexes[count++] = index;
          } else if (dropCountOf(fields)) warn(DROPS_LEFT_OUT);
        }
        dropped.count += indexes.length - count;
        return { ...piece, indexes: indexes.subarray(0, count) };
      });
      window.keep();
      yield kept.filter(({ indexes }) => indexes.length > 0);
    }
  };
}

interface Remembered {
  view: DataView;
  at: number;
  length: number;
  /** Whether it lies in memory of its own. */
  isCopy: boolean;
}

/** The last few packets, where they lie. */
class FewPackets implements DuplicateWindow {
  readonly #packets: Remembered[];
  #oldest = 0;

  constructor(count: number) {
    const view = new DataView(new ArrayBuffer(0));
    this.#packets = Array.from({ length: count }, () => ({ view, at: 0, length: -1, isCopy: true }));
  }

  repeats({ view, dataAt, capturedLength }: PacketFields, ignored: number): boolean {
    const packets = this.#packets;
    let found = false;
    for (let at = 0; at < packets.length && !found; at++) {
      const known = packets[at]!;
      found = known.length === capturedLength &&
        sameAt(known.view, known.at + ignored, view, dataAt + ignored, capturedLength - ignored);
    }
    const slot = packets[this.#oldest]!;
    slot.view = view;
    slot.at = dataAt;
    slot.length = capturedLength;
    slot.isCopy = false;
    this.#oldest = (this.#oldest + 1) % packets.length;
    return found;
  }

  keep(): void {
    for (const packet of this.#packets) {
      if (packet.isCopy) continue;
      const { view, at, length } = packet;
      const copy = new Uint8Array(view.buffer, view.byteOffset + at, length).slice();
      Object.assign(packet, { view: viewOf(copy), at: 0, isCopy: true });
    }
  }
}
