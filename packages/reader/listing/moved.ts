import { CaptureError } from "@capseek/codec";
import { listFiles, type LocalFile, localFileAt } from "@capseek/handlers/files";

const ENDINGS = [".gz", ".zst", ".lz4", ".xz", ".bz2"];

/** The files that have the names which compressing a file would give. */
export function compressedNamesakes(path: string): LocalFile[] {
  return ENDINGS.flatMap((ending) => localFileAt(path + ending) ?? []);
}

/** Where a listed file is now that it has been compressed or renamed: the file in its folder that `isIt` knows. */
export async function findMoved(
  { path, folder }: LocalFile,
  isIt: (file: LocalFile) => Promise<boolean>,
): Promise<LocalFile | undefined> {
  const orElse = <Value>(value: Value) => (error: unknown): Value => {
    if (!(error instanceof CaptureError) || error.code === "CLOSED") throw error;
    return value;
  };
  const firstOf = async (files: readonly (LocalFile | undefined)[]): Promise<LocalFile | undefined> => {
    for (const file of files) if (file && await isIt(file).catch(orElse(false))) return file;
  };
  // The usual names spare listing a large folder for each of its files.
  return await firstOf(compressedNamesakes(path)) ??
    await firstOf((await listFiles([folder]).catch(orElse({ files: [] }))).files.map(({ local }) => local));
}
