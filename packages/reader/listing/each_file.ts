import { hasChanged, type Input, pathOf } from "@capseek/handlers";
import { type LocalFile, localFileAt } from "@capseek/handlers/files";
import type { ReadOptions } from "../read_options.ts";
import { ReadContext } from "../reader.ts";
import { readHead } from "./head.ts";
import { type HeadOptions, Heads, type ListedCapture } from "./heads.ts";
import { isNotFound } from "./listed.ts";
import { Listing } from "./listing.ts";
import { findMoved } from "./moved.ts";

/** The captures that some inputs stand for, to be taken one by one. None of them is open. */
export interface EachFile extends Pick<Listing, "reads"> {
  /** In the listing's order. */
  readonly captures: ListedCapture[];
  /**
   * Calls `open` with where a capture is now, which may be a file that it has been compressed into. If it is nowhere,
   * a warning says so, and the result is `undefined`.
   */
  reach<Opened>(capture: ListedCapture, open: (path: string) => Promise<Opened>): Promise<Opened | undefined>;
}

/** Lists inputs by the heads of their files. What is named is listed even if it is no capture. `target` is appended to. */
export async function listEach(
  inputs: readonly Input[],
  options: ReadOptions & HeadOptions & { target?: unknown; repeats?: boolean },
): Promise<EachFile> {
  const { limits, signal, http, onWarning, allowDamage, repeats } = options;
  const context = new ReadContext({ limits, signal, http, onWarning, allowDamage });
  const target = pathOf(options.target);
  const listing = new Listing(inputs, context, { repeats, targetId: target && localFileAt(target)?.fileId });
  const captures = await listing.take(new Heads(context, options));
  let counted: Set<string> | undefined;
  const placeOf = async ({ local, head, input }: ListedCapture): Promise<string | undefined> => {
    if (!local || !head?.key) return String(input);
    const isIt = async ({ path }: LocalFile): Promise<boolean> => {
      const now = await readHead(path, context);
      return "key" in now && now.key === head.key;
    };
    const now = localFileAt(local.path);
    if (now && ((now.fileId === local.fileId && !hasChanged(local.identity, now.identity)) || await isIt(now))) {
      return now.path;
    }
    counted ??= new Set(captures.map(({ local }) => `${local?.path}\0${local?.fileId}`));
    return (await findMoved(local, async (file) => !counted!.has(`${file.path}\0${file.fileId}`) && await isIt(file)))
      ?.path;
  };
  return {
    captures,
    reads: (fileId) => listing.reads(fileId),
    async reach(capture, open) {
      for (let attempts = 1, path; attempts <= 2 && (path = await placeOf(capture)); attempts++) {
        try {
          return await open(path);
        } catch (error) {
          if (!isNotFound(error) || !(capture.found || capture.local)) throw error;
        }
      }
      const message = `${capture.input} has been deleted or overwritten meanwhile, so its packets are left out`;
      context.warn({ code: "FILE_GONE", message });
    },
  };
}
