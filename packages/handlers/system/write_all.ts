import fs from "node:fs";
import type { DenoFile } from "./libc.ts";
import { systemError } from "./system_error.ts";

/** Writes all of `bytes` at an offset, or for `null` at the current position. */
export function writeAll(name: string, to: number | DenoFile, bytes: Uint8Array, offset: number | null): void {
  let done = 0;
  try {
    if (typeof to !== "number" && offset !== null) to.seekSync(offset, 0);
    while (done < bytes.length) {
      done += typeof to === "number"
        ? fs.writeSync(to, bytes, done, bytes.length - done, offset === null ? null : offset + done)
        : to.writeSync(bytes.subarray(done));
    }
  } catch (error) {
    throw systemError(`write ${name}`, error, offset === null ? undefined : offset + done);
  }
}
