import { formatBytes, formatCount, plural, visible } from "@capseek/codec/text";
import { overview, type Tally } from "@capseek/protocols/overview";
import { spelledExactly } from "@capseek/protocols";
import type { Selection } from "@capseek/reader";
import type { Lead, SummaryPage, SummaryPart } from "../protocol.ts";
import { searchFor, type TableRequest } from "./tables.ts";

/** So many rows of each part fit on one screen. */
const SHOWN = 6;

/** What `capseek summary` says, with the place that each line leads to. */
export async function summaryOf(
  { capture, selection, typed, signal }: Pick<TableRequest, "capture" | "selection" | "typed" | "signal">,
): Promise<Omit<SummaryPage, "warnings">> {
  const found = await overview(capture, { ...selection, signal }), { counts, droppedPackets } = found;
  const to = (tab: string, narrower: Selection = {}, failed?: true): Lead => ({
    tab,
    search: searchFor(narrower, typed),
    failed,
  });
  const part = (
    title: string,
    list: readonly Tally[],
    leadOf: (key: string) => Lead | undefined,
    { isFault = false, byBytes = false } = {},
  ): SummaryPart[] =>
    list.length === 0 ? [] : [{
      title,
      isFault,
      rows: list.slice(0, SHOWN).map(({ key, count, bytes }) => (
        { figure: byBytes ? formatBytes(bytes) : formatCount(count), text: visible(key), lead: leadOf(key) }
      )),
    }];
  const byName = (name: string): Lead => to("requests", { name: spelledExactly(name) });
  const share = (failed: number, all: number): string => `${formatCount(failed)} of ${formatCount(all)}`;
  const [isFault, byBytes] = [true, true];
  return {
    facts: [
      `${formatBytes(counts.bytes)} in ${plural(counts.conversations, "conversation")}`,
      plural(counts.requests, "request"),
      `${plural(counts.files, "file")} over HTTP`,
      droppedPackets === null ? "drops were not recorded" : `${plural(droppedPackets, "packet")} dropped`,
    ],
    parts: [
      part(
        "Many failed connections, as in a port scan",
        found.failingClients,
        (host) => to("connections", { host }, true),
        { isFault },
      ),
      part("Very many names below, as in a DNS tunnel", found.crowdedDomains, byName, { isFault }),
      part(
        "Downloaded programs",
        found.programs,
        (key) => to("files", key.includes("/") ? { indicator: key.replace(/^\S+ /, "").replaceAll(",", "%2C") } : {}),
        { isFault, byBytes },
      ),
      part("Services", found.services, () => undefined, { byBytes }),
      part("Top talkers", found.talkers, (host) => to("conversations", { host }), { byBytes }),
      part("Top names, by requests", found.names, byName),
      part(
        `Failed TCP connections: ${share(counts.failedConnections, counts.connections)}`,
        found.failedConnections,
        (key) => to("connections", { host: key.split(" ")[0]! }, true),
      ),
      part(
        `Failed requests: ${share(counts.failedRequests, counts.requests)}`,
        found.failedRequests,
        () => undefined,
      ).map((it) => ({ ...it, lead: to("requests", {}, true) })),
    ].flat(),
    caveats: found.programs.length === 0 ? found.caveats.map(visible) : [],
  };
}
