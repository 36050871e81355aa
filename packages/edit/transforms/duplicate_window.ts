import type { PacketFields } from "@capseek/codec";

/** Remembers recent packets. */
export interface DuplicateWindow {
  /** Whether a packet repeats one in the window, but for its first `ignored` bytes. Either way it joins the window. */
  repeats(fields: PacketFields, ignored: number): boolean;
  /** Call before the runs that it has seen may be overwritten. */
  keep(): void;
}

/** Whether two ranges of bytes are the same. */
export function sameAt(a: DataView, aAt: number, b: DataView, bAt: number, length: number): boolean {
  let done = 0;
  for (; done + 4 <= length; done += 4) if (a.getInt32(aAt + done, true) !== b.getInt32(bAt + done, true)) return false;
  for (; done < length; done++) if (a.getUint8(aAt + done) !== b.getUint8(bAt + done)) return false;
  return true;
}
