import type { Reader } from "./reader.ts";

/** The reader to work with. Closing this, or disposing of it, closes the reader only if that is a copy. */
export interface Seekable extends AsyncDisposable {
  readonly reader: Reader;
  readonly close: () => Promise<void>;
}

/** A reader that can seek if that is `needed`: the one that is given, or for a stream a copy of all of it. */
export async function seekableIf(needed: boolean, reader: Reader, signal: AbortSignal | undefined): Promise<Seekable> {
  const copy = needed && !reader.seekable ? await reader.seekableCopy(signal) : undefined;
  const close = async (): Promise<void> => await copy?.close();
  return { reader: copy ?? reader, close, [Symbol.asyncDispose]: close };
}
