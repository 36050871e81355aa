import type { Command } from "commander";
import type { TransformOptions } from "@capseek/edit";
import { repeated, wholeNumber } from "./arguments.ts";

/** The options of every command that can change the packets that it copies. */
export interface TransformFlags extends Pick<TransformOptions, "sort" | "dedupe" | "dedupeIgnoreBytes" | "snapLength"> {
  readonly dedupeWindow?: string;
  readonly shift?: string;
  readonly strip?: readonly string[];
}

/** Adds the transforms. */
export function transforming(command: Command): Command {
  return command.optionsGroup("Changes, made in this order after the selection:")
    .option("--sort", "put the packets in time order")
    .option("--dedupe", "drop a packet whose bytes are those of one of the four before it")
    .option("--dedupe-window <n|duration>", "dedupe within this many packets, itself included, or this long: 100, 1ms")
    .option(
      "--dedupe-ignore-bytes <n>",
      "dedupe without comparing the first n bytes of each packet",
      wholeNumber(0, 2 ** 31 - 1),
    )
    .option("--snap-length <bytes>", "cut packets to this length; original lengths stay", wholeNumber(1, 2 ** 31 - 1))
    .option("--shift <duration>", "add this to every time: 1h, -2.5s")
    .option("--strip <what>", "remove payload, secrets, names or comments; a list, or may be repeated", repeated)
    .optionsGroup("Options:");
}

/** What the library needs to know from the flags. */
export function transformOptions(
  { sort, dedupe, dedupeWindow, dedupeIgnoreBytes, snapLength, shift, strip }: TransformFlags,
): TransformOptions {
  return {
    sort,
    dedupe,
    dedupeWindow,
    dedupeIgnoreBytes,
    snapLength,
    shift,
    strip: strip as TransformOptions["strip"],
  };
}
