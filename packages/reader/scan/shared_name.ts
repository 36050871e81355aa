import { spellingOf } from "@capseek/handlers/files";
import type { IndexedFile } from "../file/indexed_file.ts";

/** What a worker calls a file; `undefined` for a stream, for memory, and for a URL, which may need a secret. */
export function sharedNameOf({ runs: { source } }: IndexedFile): string | undefined {
  if (!source.seekable) return undefined;
  if (source.path !== undefined) return spellingOf(source.path);
  return source.name.startsWith("s3://") ? source.name : undefined;
}

/** Why a file without such a name is no work for the queue. */
export function whyUnshared({ runs: { source } }: IndexedFile): string {
  return `workers read only files and s3:// objects, and ${source.name} is neither`;
}
