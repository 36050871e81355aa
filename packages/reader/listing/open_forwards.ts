import { openStored } from "@capseek/handlers";
import { openFile } from "../file/capture_file.ts";
import type { OpenOptions, ReadOptions } from "../read_options.ts";
import type { Reader } from "../reader.ts";

/** Opens a file as a stream. One that is compressed then keeps nothing in memory for going back. */
export async function openForwards(path: string, options: ReadOptions): Promise<Reader> {
  const stored = await openStored(path, options);
  let offset = 0;
  const read = async (buffer: Uint8Array): Promise<number> => {
    const count = await stored.read(buffer, offset);
    offset += count;
    return count;
  };
  // A file can be read again, so it must not seem to end where it is interrupted.
  const settings: OpenOptions = { ...options, interrupt: undefined };
  return await openFile({ name: path, read, close: () => stored.close() }, settings);
}
