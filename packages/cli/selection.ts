import fs from "node:fs";
import type { Command } from "commander";
import { CaptureError, formatTime, parseRanges, splitList } from "@capseek/codec";
import type { Capture, Selection } from "@capseek/reader";
import { position, repeated, UsageError, wholeNumber } from "./arguments.ts";
import { STANDARD_INPUT } from "./standard_input.ts";
import { onWarning } from "./terminal.ts";
import { plural } from "./text/format.ts";

/** The option that says in which zone times are typed and shown. */
export interface ZoneFlags {
  readonly tz?: string;
}

/** The values of an option that may be repeated. An `@FILE` has become the list that it names. */
type Lists = readonly (string | readonly string[])[];

/** The options that select packets. */
export interface SelectionFlags
  extends
    ZoneFlags,
    Pick<Selection, "section" | "deep" | "ignoreCase" | "resent" | "resolved" | "whole" | "communitySeed"> {
  readonly packets?: readonly string[];
  readonly last?: string;
  readonly since?: string;
  readonly until?: string;
  readonly interface?: string;
  readonly filter?: readonly string[];
  readonly host?: Lists;
  readonly port?: Lists;
  readonly name?: Lists;
  readonly indicator?: Lists;
  readonly log?: Lists;
  readonly communityId?: Lists;
  readonly flow?: readonly string[];
  readonly contains?: readonly string[];
  readonly containsHex?: readonly string[];
  readonly streamContains?: readonly string[];
  readonly streamContainsHex?: readonly string[];
  readonly bodyContains?: readonly string[];
}

/** Adds `--tz`. */
export function zoned(command: Command): Command {
  return command.option(
    "--tz <zone>",
    "an IANA name, local or UTC: for times shown (UTC) and typed without a zone (local)",
  );
}

/** The function that shows times as the flags ask. It tells the user if times are typed in another zone than that. */
export async function timeFormatterOf(
  { tz, since, until }: Pick<SelectionFlags, "tz" | "since" | "until">,
): Promise<(ns: bigint | null) => string> {
  if (tz === undefined && (since ?? until) !== undefined) {
    const { noteLocalTimes } = await import("./text/local_times.ts");
    noteLocalTimes([since, until].filter((text) => text !== undefined));
  }
  if (tz === undefined) return formatTime;
  return (await import("@capseek/times")).timeFormatter(tz);
}

/** Adds the options that select packets. */
export function selecting(command: Command): Command {
  return zoned(command)
    .hook("preAction", readLists)
    .optionsGroup(
      "Selection (all given must hold; in a list, a comma means any; for host, port, name, indicator, log and\ncommunity-id, @FILE means any of its lines, and @- reads standard input):",
    )
    .option("--packets <list>", "N, A-B or A-, inclusive; may be repeated to add more", repeated)
    .option("--last <n|duration>", "the last N that match, or all from 5m or so before the latest packet")
    .option("-A, --since <time>", "at or after: 14:03, a pasted date and time, epoch time, or +90s")
    .option("-B, --until <time>", "before this time")
    .option("--section <n>", "only this section", position)
    .option("--interface <id|name>", "only this interface")
    .option("--host <addresses>", "from or to this ADDRESS, ADDRESS/BITS or ADDRESS:PORT; may be repeated", repeated)
    .option("--port <ports>", "from or to this TCP, UDP or SCTP port, or A-B; may be repeated", repeated)
    .option("--name <domains>", "this domain or any below it, in DNS, TLS, QUIC or HTTP; may be repeated", repeated)
    .option("--resolved", "let --name also take the conversations with an address that DNS gave for it")
    .option(
      "--indicator <values>",
      "the conversations with this address, network, domain, URL, file hash, JA4 or Community ID; may be repeated",
      repeated,
    )
    .option(
      "--log <line>",
      "the conversation of this alert or log record, in JSON, CSV or text; may be repeated",
      repeated,
    )
    .option("--community-id <ids>", "the packets with this Community ID; may be repeated", repeated)
    .option("--community-seed <n>", "the seed that the sensor made its IDs with (0)", wholeNumber(0, 0xffff))
    .option(
      "--flow <list>",
      'the flow that packet N is in, as in "capseek flows"; may be repeated to add more',
      repeated,
    )
    .option(
      "--deep",
      "see into tunnels, for conversations too; let host, port and flow see into ICMP errors too, and take every fragment",
    )
    .option("--filter <expression>", "a tcpdump expression; needs libpcap; may be repeated", repeated)
    .option("--contains <text>", "anywhere in the packet's bytes; may be repeated", repeated)
    .option("--contains-hex <hex>", "these bytes, such as 00ff10 or 00:ff:10; may be repeated", repeated)
    .option("--stream-contains <text>", "the conversations in which one side sent this; may be repeated", repeated)
    .option(
      "--stream-contains-hex <hex>",
      "the conversations in which one side sent these bytes; may be repeated",
      repeated,
    )
    .option(
      "--body-contains <text>",
      "the conversations in which a decoded HTTP body has this; may be repeated",
      repeated,
    )
    .option("--resent", "the TCP packets that repeat a byte, a SYN or a FIN")
    .option("--ignore-case", "let --contains, --stream-contains and --body-contains match in either case")
    .option("--whole", "take every packet of the selected packets' conversations, also outside the time window")
    .optionsGroup("Options:");
}

/** Whether a value is the path of a list that lacks its `@`. No top-level domain is spelled like these endings. */
function isListPath(value: string): boolean {
  return /^[^@].*\.(txt|csv|tsv|log|jsonl?|lst|list|gz)(\.\d+)?$/i.test(value) && fs.existsSync(value);
}

/** A list is an input too, but the edit never sees it as a file. */
async function checkNotOutput(list: string, output: string | undefined): Promise<void> {
  if (output === undefined) return;
  const { localFileAt } = await import("@capseek/handlers/files");
  const { notAnInput } = await import("@capseek/handlers/sink");
  const listId = localFileAt(list)?.fileId;
  notAnInput([{ reads: (fileId) => fileId === listId }])({ name: output, fileId: localFileAt(output)?.fileId });
}

/** Replaces each `@FILE` with the list that it names. Only a command that runs does this, so the viewer's page cannot. */
export async function readLists(command: Command): Promise<void> {
  const kinds = ["host", "port", "name", "indicator", "log", "communityId"] as const;
  const fromInput = kinds.flatMap((kind): unknown[] => command.getOptionValue(kind) ?? []).filter((value) =>
    value === "@-"
  );
  if (fromInput.length + +command.args.includes("-") > 1) throw new UsageError("Cannot read standard input twice");
  const usesSeed = command.getOptionValue("communityId") || command.getOptionValue("indicator") ||
    command.name() === "connections";
  if (command.getOptionValue("communitySeed") !== undefined && !usesSeed) {
    throw new UsageError("Cannot use --community-seed without --community-id");
  }
  for (const kind of kinds) {
    const values: (string | string[])[] = command.getOptionValue(kind) ?? [];
    for (const [at, value] of values.entries()) {
      if (typeof value !== "string") continue;
      if (isListPath(value)) throw new UsageError(`Cannot select by a file's name: @${value} selects by its lines`);
      if (!value.startsWith("@")) continue;
      if (value === "@") throw new UsageError("Cannot read a list: the path after @ is empty");
      const { readList } = await import("@capseek/capseek/lists");
      const input = value === "@-" ? STANDARD_INPUT : value.slice(1);
      if (typeof input === "string") await checkNotOutput(input, command.getOptionValue("output"));
      values[at] = await readList(input, kind, { timeZone: command.getOptionValue("tz"), onWarning });
    }
  }
}

function bytesOf(hex: string): Uint8Array {
  const groups = hex.replace(/0x|\\x/gi, " ").trim().split(/[\s:-]+/);
  if (groups.every((group) => /^([\da-f]{2})+$/i.test(group))) {
    return Uint8Array.from(groups.join("").match(/../g)!, (pair) => parseInt(pair, 16));
  }
  throw new UsageError(
    `Cannot use "${hex}" as bytes: expected pairs of hexadecimal digits, such as 00ff10${
      hex.includes(",") ? '; a comma does not mean "or" here' : ""
    }`,
  );
}

function flowsOf(lists: readonly string[]): number[] {
  return splitList(lists.join()).map((item) => {
    if (/^[1-9]\d{0,14}$/.test(item)) return Number(item);
    throw new UsageError(`Cannot use "${item}" as a flow: expected a number that counts from 1`);
  });
}

/** The library's selection for the flags. */
export function selectionOf(flags: SelectionFlags): Selection {
  const { since, until, last, section, deep, ignoreCase, resent, resolved, whole, tz: timeZone, interface: on } = flags;
  if (resolved && !flags.name) throw new UsageError("Cannot use --resolved without --name");
  const all = <Part>(parts: readonly Part[] | undefined) => parts?.length ? { all: parts } : undefined;
  const packets = flags.packets && parseRanges(flags.packets.join(), { name: "packets", min: 1, max: Infinity });
  const [only] = packets?.length === 1 ? packets : [];
  return {
    ...only ? { from: only.from, to: only.to === Infinity ? undefined : only.to } : { packets },
    ...on !== undefined && /^\d{1,10}$/.test(on) ? { interfaceId: Number(on) } : { interfaceName: on },
    ...{ since, until, last, timeZone, section, deep, ignoreCase, resent, resolved, whole },
    host: all(flags.host),
    port: all(flags.port),
    name: all(flags.name),
    indicator: all(flags.indicator),
    log: all(flags.log),
    communityId: all(flags.communityId),
    communitySeed: flags.communitySeed,
    flow: flags.flow && flowsOf(flags.flow),
    filter: all(flags.filter),
    contains: all([...flags.contains ?? [], ...flags.containsHex?.map(bytesOf) ?? []]),
    streamContains: all([...flags.streamContains ?? [], ...flags.streamContainsHex?.map(bytesOf) ?? []]),
    bodyContains: all(flags.bodyContains),
  };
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
