import { readerIfOpen } from "@capseek/reader";
import { type Salvage, salvaging } from "@capseek/reader/salvage";
import type { CopyOptions, EditInput } from "../options.ts";
import { Interruption } from "../pipeline/inputs.ts";

/** Runs `work` on an input that need not start like a capture. */
export async function withSalvage<Result>(
  input: EditInput,
  options: CopyOptions,
  work: (salvage: Salvage) => Promise<Result>,
): Promise<Result> {
  const interruption = new Interruption(options);
  const onOpen = (seekable: boolean): void => void ((seekable || readerIfOpen(input)) && interruption.arm());
  try {
    return await salvaging(input, { ...options, signal: interruption.signal, onOpen }, work);
  } finally {
    interruption.disarm();
  }
}
