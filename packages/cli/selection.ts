import type { Command } from "commander";
import { CaptureError } from "@capseek/codec";
import type { Capture, Selection } from "@capseek/reader";
import { packetRange, position, time, UsageError, wholeNumber } from "./arguments.ts";
import { plural } from "./format.ts";

/** The options that select packets. */
export interface SelectionFlags extends Omit<Selection, "from" | "to" | "interfaceId"> {
  readonly packets?: { from: number; to?: number };
  readonly interface?: number;
}

/** Adds the options that select packets. */
export function selecting(command: Command): Command {
  return command
    .optionsGroup("Selection (all given must hold):")
    .option("--packets <range>", "N, A-B or A-, inclusive", packetRange)
    .option("--since <time>", "at or after: RFC 3339 (local without a zone), epoch seconds, or +90s", time)
    .option("--until <time>", "before this time", time)
    .option("--section <n>", "only this section", position)
    .option("--interface <id>", "only this interface ID", wholeNumber(0))
    .option("--filter <expression>", "a tcpdump expression; needs libpcap")
    .option("--host <address[/bits]>", "from or to this address or network")
    .option("--port <n>", "from or to this TCP, UDP or SCTP port", wholeNumber(0, 65535))
    .option("--flow <n>", 'the conversation that "capseek flows" numbers N', wholeNumber(1))
    .optionsGroup("Options:");
}

/** The library's selection for the flags. */
export function selectionOf(flags: SelectionFlags): Selection {
  const { since, until, section, filter, host, port, flow } = flags;
  if (typeof since === "bigint" && typeof until === "bigint" && since > until) {
    throw new UsageError("--since is later than --until");
  }
  return { ...flags.packets, since, until, section, interfaceId: flags.interface, filter, host, port, flow };
}

/** The error for a number that the capture does not have. */
export async function outOfRange(
  capture: Capture,
  what: "packet" | "block" | "section",
  number: number,
): Promise<CaptureError> {
  const count = capture.seekable ? (await capture.summary({ maxListed: 0 }))[`${what}Count`] : undefined;
  const state = count === undefined ? "ends before it" : `has ${plural(count, what)}`;
  return new CaptureError("NOT_FOUND", `Cannot find ${what} ${number}: the capture ${state}`);
}

/** For a selection that gave nothing: throws if that is because its packet or section number is out of range. */
export async function checkInRange(capture: Capture, selection: Selection): Promise<void> {
  const { from, to: _, ...others } = selection;
  const { section } = others;
  if (capture.seekable && section !== undefined && !await capture.seekSection(section)) {
    throw await outOfRange(capture, "section", section);
  }
  if (from === undefined) return;
  const onlyNumbers = Object.values(others).every((value) => value === undefined);
  if (capture.seekable ? !await capture.packet(from) : onlyNumbers) throw await outOfRange(capture, "packet", from);
}
