import type { Progress } from "@capseek/codec";
import { contentLength, type Input, interruptibly, openSource, type Source, spooled } from "@capseek/handlers";
import type { Capture } from "../capture.ts";
import { readerIfOpen } from "../capture_of_reader.ts";
import { FileRuns } from "../file/file_runs.ts";
import { oneFile } from "../open_capture.ts";
import type { OpenOptions } from "../read_options.ts";
import { ReadContext, type Reader } from "../reader.ts";
import { type Salvaged, Salvager } from "./salvager.ts";

/** An input that need not start like a capture, and is read past any damage. */
export interface Salvage extends Pick<Reader, "context" | "reads"> {
  /** All that is whole, and the gaps between. It can be walked more than once. */
  walk(task?: Progress["task"]): AsyncGenerator<Salvaged, void>;
}

/** Opens an input to salvage, runs `work`, and closes it. Searching needs to go back, so a stream is spooled first. */
export async function salvaging<Result>(
  input: Input | Capture<unknown>,
  options: OpenOptions & { onOpen?(seekable: boolean): void },
  work: (salvage: Salvage) => Promise<Result>,
): Promise<Result> {
  const open = readerIfOpen(input);
  const source = open ? oneFile(open, "salvage the bytes").runs.source : await openSource(input as Input, options);
  let copy: Source | undefined;
  let context: ReadContext | undefined;
  try {
    options.onOpen?.(source.seekable);
    if (!source.seekable) copy = await interruptibly(source, [options.signal], () => spooled(source));
    // Its warnings would only repeat the findings.
    context = new ReadContext({ ...open?.context.options, ...options, onWarning: undefined });
    const runs = new FileRuns(copy ?? source, context);
    return await work({
      context,
      reads: (fileId) => fileId !== undefined && fileId === source.fileId,
      async *walk(task) {
        const totalBytes = await contentLength(runs.source);
        for await (const item of new Salvager(runs).walk()) {
          yield item;
          if (task && "run" in item && !item.apart) {
            options.onProgress?.({ task, bytes: item.run.end.offset, totalBytes });
          }
        }
      },
    });
  } finally {
    context?.codec.release();
    await copy?.close();
    if (!open) await source.close();
  }
}
