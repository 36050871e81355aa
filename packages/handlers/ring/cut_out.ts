import fs from "node:fs";
import { dirname } from "node:path";
import { FileSource } from "../source/file_source.ts";
import { readPieces } from "../source/source.ts";
import { attempt } from "../system/system_error.ts";

/** Adds ranges of a file to another, durably. Stretches of zeros, which is how a power cut leaves unwritten data, are left out. */
export async function saveRanges(
  path: string,
  ranges: readonly { offset: number; length: number }[],
  to: string,
): Promise<void> {
  const file = new FileSource(path, attempt(`read ${path}`, () => fs.openSync(path, "r")));
  try {
    for (const { offset, length } of ranges) {
      let left = length;
      for await (const piece of readPieces(file, offset)) {
        const bytes = piece.subarray(0, left);
        if (bytes.some(Boolean)) attempt(`write ${to}`, () => appendDurably(to, bytes));
        if ((left -= bytes.length) === 0) break;
      }
    }
  } finally {
    file.close();
  }
}

function appendDurably(path: string, bytes: Uint8Array): void {
  fs.mkdirSync(dirname(path), { recursive: true });
  const fd = fs.openSync(path, "a", 0o600);
  try {
    fs.writeFileSync(fd, bytes);
    fs.fdatasyncSync(fd);
  } finally {
    fs.closeSync(fd);
  }
}

/** Cuts a file short. */
export function truncateFile(path: string, length: number): void {
  attempt(`cut ${path}`, () => fs.truncateSync(path, length));
}

/** Puts one file in the place of another. */
export function replaceFile(from: string, path: string): void {
  attempt(`replace ${path}`, () => fs.renameSync(from, path));
}
