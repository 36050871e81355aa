import { resolve, sep } from "node:path";
import { type Command, InvalidArgumentError } from "commander";
import type { EditReport, TransformOptions } from "@capseek/edit";
import { repeated, UsageError, wholeNumber } from "./arguments.ts";
import { formatBytes, formatCount, plural } from "./text/format.ts";

/** The options of every command that can change the packets that it copies. */
export interface TransformFlags extends Pick<TransformOptions, "sort" | "dedupe" | "dedupeIgnoreBytes" | "snapLength"> {
  readonly dedupeWindow?: string;
  readonly shift?: string;
  readonly anonymize?: string;
  readonly keepPayload?: boolean;
  readonly output: string;
  readonly strip?: readonly string[];
}

/** A flag in its place would become the name of a new key. */
function keyPath(text: string): string {
  if (text.startsWith("-")) throw new InvalidArgumentError("Expected the path of a key file, such as case.key.");
  return text;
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
    .option(
      "--strip <what>",
      "remove payload, comments, or pcapng's blocks of secrets or names (not those in the payload); a list, or may be repeated",
      repeated,
    )
    .option(
      "--anonymize <keyfile>",
      "replace addresses, and remove payload and all else that may tell; a missing key is made",
      keyPath,
    )
    .option("--keep-payload", "with --anonymize: keep the payload, with the names, addresses and passwords in it")
    .optionsGroup("Options:");
}

/** What the library needs to know from the flags. */
export function transformOptions(flags: TransformFlags): TransformOptions {
  const { sort, dedupe, dedupeWindow, dedupeIgnoreBytes, snapLength, shift, anonymize, keepPayload } = flags;
  if (anonymize !== undefined && `${resolve(anonymize)}${sep}`.startsWith(`${resolve(flags.output)}${sep}`)) {
    throw new UsageError("Cannot keep the key in the output: it would be replaced, or sent along");
  }
  const strip = flags.strip as TransformOptions["strip"];
  return { sort, dedupe, dedupeWindow, dedupeIgnoreBytes, snapLength, shift, strip, anonymize, keepPayload };
}

/** What the changes have to add to the line that says what was written. */
export function changesText({ duplicateCount, anonymized }: Omit<EditReport, "packetCount">): string {
  const dropped = duplicateCount === undefined ? "" : `; dropped ${plural(duplicateCount, "duplicate")}`;
  if (!anonymized) return dropped;
  const { ipAddressCount, macAddressCount, blankedFieldCount, cutPacketCount, undecodedPacketCount } = anonymized;
  const undecoded = undecodedPacketCount > 0
    ? `, of which ${formatCount(undecodedPacketCount)} had a layer that cannot be rewritten`
    : "";
  return [
    dropped,
    `Replaced ${formatCount(ipAddressCount)} IP and ${formatCount(macAddressCount)} MAC addresses, and blanked ${
      plural(blankedFieldCount, "other field")
    }`,
    ...cutPacketCount === 0
      ? []
      : [`Cut ${formatBytes(anonymized.cutBytes)} from ${plural(cutPacketCount, "packet")}${undecoded}`],
    ...anonymized.removedRecordCount === 0 ? [] : [
      `Left out ${
        plural(anonymized.removedRecordCount, "record")
      } of the file: comments, names, secrets, and its origin`,
    ],
  ].join("\n");
}
