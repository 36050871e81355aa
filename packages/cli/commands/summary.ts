import type { Command } from "commander";
import { type Overview, overview, type Tally } from "@capseek/protocols/overview";
import { INPUT_HELP, type InputFlags, reading } from "../input.ts";
import { selecting, type SelectionFlags, selectionOf, timeFormatterOf } from "../selection.ts";
import { stdout } from "../terminal.ts";
import { formatBytes, formatCount, formatDuration, plural, shellWord, visible } from "../text/format.ts";
import { withSelection } from "../text/listing.ts";

/** So many of each list are shown, which makes about 60 lines. */
const SHOWN = 5;

/** The options that a command which shows more does not repeat. A header is often a secret. */
const NOT_REPEATED = ["json", "header"];

/** Adds `summary`. */
export function define(program: Command): void {
  const command = program.command("summary").argument("<input...>", INPUT_HELP), typed: string[] = [];
  reading(selecting(command), ["capseek summary sensor/", "capseek summary huge.pcapng --host 10.0.0.7 --last 1h"]);
  for (const option of command.options.filter((it) => !NOT_REPEATED.includes(it.attributeName()))) {
    command.on(
      `option:${option.name()}`,
      (value) => typed.push(option.long!, ...value === undefined ? [] : [shellWord(value)]),
    );
  }
  command.action((inputs: string[], flags) => run(inputs, flags, [...inputs.map(shellWord), ...typed].join(" ")));
}

async function run(inputs: string[], flags: InputFlags & SelectionFlags, subject: string): Promise<void> {
  const selection = selectionOf(flags), timeText = await timeFormatterOf(flags);
  await withSelection(inputs, flags, selection, async (capture) => {
    const found = await overview(capture, selection);
    if (flags.json) stdout.json(found);
    else print(found, timeText, (command, more = "") => `capseek ${command} ${subject} ${more}`.trimEnd());
    stdout.flush();
  });
}

/** A heading, its rows of a figure and a text, and the commands that show more. */
function printPart(heading: string, rows: readonly (readonly [string, string])[], ...commands: string[]): void {
  const width = Math.max(8, ...rows.map(([figure]) => figure.length));
  stdout.line(`\n${heading}`);
  for (const [figure, text] of rows) stdout.line(`  ${figure.padStart(width)}  ${visible(text)}`);
  for (const command of commands) stdout.line(`  More: ${visible(command)}`);
}

const byCount = (list: readonly Tally[]): [string, string][] =>
  list.slice(0, SHOWN).map(({ key, count }) => [formatCount(count), key]);

function byBytes(list: readonly Tally[]): [string, string][] {
  return list.slice(0, SHOWN).map((
    { key, count, bytes },
  ) => [formatBytes(bytes), `${key}, in ${plural(count, "conversation")}`]);
}

function print(
  found: Overview,
  timeText: (ns: bigint) => string,
  command: (name: string, more?: string) => string,
): void {
  const { packetCount, earliestNs, latestNs, droppedPackets, counts } = found;
  const drops = droppedPackets === null ? "drops were not recorded" : `${formatCount(droppedPackets)} dropped`;
  stdout.line(
    `${plural(packetCount, "packet")}, ${formatBytes(counts.bytes)} in ${
      plural(counts.conversations, "conversation")
    }; ${drops}`,
  );
  if (earliestNs !== null) {
    stdout.line(`From ${timeText(earliestNs)} to ${timeText(latestNs!)} (${formatDuration(latestNs! - earliestNs)})`);
  }
  if (counts.conversations === 0) return;
  printPart("Services", byBytes(found.services), command("connections", "--sort bytes --count 20"));
  printPart("Top talkers", byBytes(found.talkers), command("endpoints", "--count 20"));
  if (found.names.length > 0) {
    printPart("Top names, by requests", byCount(found.names), command("names", "--sort count --count 20"));
  }
  const part = (noun: string, failed: number, all: number, list: readonly Tally[], more: string): void => {
    if (all > 0) {
      printPart(
        `Failed ${noun}: ${formatCount(failed)} of ${formatCount(all)}`,
        byCount(list),
        ...failed > 0 ? [more] : [],
      );
    }
  };
  part(
    "TCP connections",
    counts.failedConnections,
    counts.connections,
    found.failedConnections,
    command("connections", "--failed"),
  );
  part("requests", counts.failedRequests, counts.requests, found.failedRequests, command("requests", "--failed"));
  if (counts.files > 0) {
    printPart(
      `Files over HTTP: ${formatCount(counts.files)}, of which ${formatCount(counts.incompleteFiles)} incomplete`,
      [],
      command("files", "--sort size --count 20"),
    );
  }
  printFindings(found, command);
}

function printFindings(
  { failingClients, crowdedDomains, programs, counts, caveats }: Overview,
  command: (name: string, more: string) => string,
): void {
  if (failingClients.length > 0) {
    const more = command("connections", `--failed --host ${failingClients[0]!.key}`);
    printPart("Worth a look: clients with many failed connections, as in a port scan", byCount(failingClients), more);
  }
  if (crowdedDomains.length > 0) {
    const more = command("requests", `--name ${shellWord(crowdedDomains[0]!.key)}`);
    printPart(
      "Worth a look: domains with very many distinct names below them, as in a DNS tunnel",
      byCount(crowdedDomains),
      more,
    );
  }
  if (programs.length > 0) {
    const rows = programs.slice(0, SHOWN).map(({ key, count, bytes }) =>
      [formatBytes(bytes), key + (count > 1 ? `, ${count} times` : "")] as const
    );
    const types = [...new Set(programs.map(({ key }) => key.split(" ")[0]))].join();
    printPart(
      `Worth a look: ${plural(counts.programs, "downloaded program")}`,
      rows,
      command("files", `--type ${types}`),
    );
  }
  if (failingClients.length + crowdedDomains.length + programs.length === 0) {
    stdout.line(
      "\nNo client has many failed connections, no domain very many names, and no program was seen in plain HTTP",
    );
  }
  if (programs.length === 0) { for (const caveat of caveats) stdout.line(`  But: ${caveat}`); }
}
