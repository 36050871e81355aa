/**
 * Files that hold a secret key.
 *
 * @module
 */
import fs from "node:fs";
import { attempt } from "./system/system_error.ts";

/** A key is shorter, and a capture that was named by mistake is not read whole. */
const MOST_BYTES = 256;

/** Makes a file that only its owner can read, durably, unless there is one. Returns whether it has. */
export function createKeyFile(path: string, content: () => string): boolean {
  if (fs.existsSync(path)) return false;
  attempt(`create ${path}`, () => fs.writeFileSync(path, content(), { flag: "wx", mode: 0o600, flush: true }));
  return true;
}

/** Its first bytes. It may be a pipe. */
export function readKeyFile(path: string): Uint8Array {
  const bytes = new Uint8Array(MOST_BYTES), fd = attempt(`read the key ${path}`, () => fs.openSync(path, "r"));
  try {
    let length = 0;
    for (let count = 1; count > 0 && length < MOST_BYTES; length += count) {
      count = attempt(`read the key ${path}`, () => fs.readSync(fd, bytes, length, MOST_BYTES - length, null));
    }
    return bytes.subarray(0, length);
  } finally {
    fs.closeSync(fd);
  }
}
