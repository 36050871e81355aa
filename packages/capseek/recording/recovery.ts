import { CaptureError, type WarningListener } from "@capseek/codec";
import { plural } from "@capseek/codec/text";
import { repair } from "@capseek/edit";
import { removeFile } from "@capseek/handlers/folder";
import { replaceFile, type RingFiles, saveRanges, truncateFile } from "@capseek/handlers/ring_files";

/** After a power cut, the file before the last may not have been synced either. */
const CHECKED_FILES = 2;

/** Takes out of a file what is not whole, which would otherwise be warned of, or refused, by every query. */
async function mend(files: RingFiles, { name, length }: { name: string; length: number }): Promise<number> {
  const path = files.pathOf(name), { leftOut } = await repair(path, { write: (bytes) => bytes.length });
  if (leftOut.length === 0) return 0;
  await saveRanges(path, leftOut, files.tornPathOf(name));
  if (leftOut[0]!.offset + leftOut[0]!.length === length) truncateFile(path, leftOut[0]!.offset);
  else {
    // Listings pass over this name.
    const copy = `${path}.capseek-new`;
    removeFile(copy);
    await repair(path, copy);
    replaceFile(copy, path);
  }
  return leftOut.reduce((sum, gap) => sum + gap.length, 0);
}

/** Mends the files that an earlier recording may have been writing when it was killed, or the power failed. */
export async function recover(files: RingFiles, warn: WarningListener): Promise<void> {
  for (const file of files.ended.slice(-CHECKED_FILES)) {
    try {
      const count = await mend(files, file);
      const message = `${files.pathOf(file.name)} was not finished: ${plural(count, "byte")} that are no whole block ` +
        `were taken out. Unless they are zeros, they are in ${files.tornPathOf(file.name)}`;
      if (count > 0) warn({ code: "TORN_TAIL", message });
    } catch (error) {
      if (!(error instanceof CaptureError)) throw error;
      warn({ code: "RING", message: `${error.message}; \`capseek verify\` tells whether ${file.name} is whole` });
    }
  }
}
