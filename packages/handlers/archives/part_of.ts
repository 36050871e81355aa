import { CaptureError } from "@capseek/codec";
import type { Source } from "../source/source.ts";
import type { Extent } from "./table.ts";

/** A range of a source's bytes, which must all be there. Closing it closes the source. */
export function partOf(source: Source, { offset, size }: Extent, name: string): Source {
  const check = (count: number, wanted: number): number => {
    if (count >= wanted) return count;
    throw new CaptureError("CHANGED", `Cannot go on reading ${name}: its archive has been shortened`);
  };
  return {
    name,
    seekable: true,
    synchronous: source.synchronous,
    read(buffer, at) {
      const part = buffer.subarray(0, Math.max(0, size - at));
      const count = source.read(part, offset + at);
      return typeof count === "number" ? check(count, part.length) : count.then((it) => check(it, part.length));
    },
    identity: () => ({ size, stamp: "", file: "" }),
    close: () => source.close(),
  };
}
