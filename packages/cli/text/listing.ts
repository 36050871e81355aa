import { Option } from "commander";
import type { Warning } from "@capseek/codec";
import { openForReading } from "@capseek/capseek/read";
import type { Capture, Selection } from "@capseek/reader";
import { captureOf, type InputFlags, readOptions } from "../input.ts";
import { checkInRange } from "../selection.ts";

/** The options that say how a listing is printed. */
export interface ListingFlags extends InputFlags {
  readonly csv?: boolean;
}

/** `--csv`. */
export function csvOption(): Option {
  return new Option("--csv", "print CSV, with the keys of --json as columns").conflicts("json");
}

/** Opens the inputs for `list`. If the selection matches nothing, it says why afterwards. `beforeWarning` lets a listing print what it holds back. */
export async function withSelection(
  inputs: readonly string[],
  flags: InputFlags & { beforeWarning?(): void },
  selection: Selection,
  list: (capture: Capture) => Promise<unknown>,
): Promise<void> {
  // A number that is out of range is an error, and says all that the warning about an empty result would.
  let noMatch: Warning | undefined;
  const options = readOptions(flags);
  await using capture = await openForReading(captureOf(inputs), {
    ...options,
    onWarning: (warning) => {
      flags.beforeWarning?.();
      if (warning.code === "NO_MATCH") noMatch = warning;
      else options.onWarning!(warning);
    },
  });
  await list(capture);
  if (!noMatch) return;
  await checkInRange(capture, selection);
  options.onWarning!(noMatch);
}
