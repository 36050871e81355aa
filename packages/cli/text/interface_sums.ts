import { linkTypeName } from "@capseek/codec";
import type { InterfaceSummary, Summary } from "@capseek/reader";
import { stdout } from "../terminal.ts";
import { formatCount, formatValue, plural, visible } from "./format.ts";
import { Table } from "./table.ts";

/** So many interfaces are shown, and so many different values in a cell. */
const [MOST_ROWS, MOST_VALUES] = [8, 2];

function sum(interfaces: readonly InterfaceSummary[], key: "packetCount" | "droppedPackets"): number {
  return interfaces.reduce((total, it) => total + it[key], 0);
}

function distinct(values: readonly string[]): string {
  const all = [...new Set(values)];
  return all.slice(0, MOST_VALUES).join("; ") + (all.length > MOST_VALUES ? "; …" : "");
}

function filterOf({ options }: InterfaceSummary): string {
  return formatValue(options.find(({ name }) => name === "filter")?.value ?? "none");
}

/** Prints a row for all the interfaces that have one name and link type, the busiest first. */
export function printInterfaceSums({ sections, sectionCount, droppedPackets }: Summary): void {
  const all = sections.flatMap(({ interfaces }) => interfaces), groups = new Map<string, InterfaceSummary[]>();
  for (const it of all) {
    const key = `${it.linkType} ${it.name ?? ""}`;
    if (!groups.has(key)) groups.set(key, []);
    groups.get(key)!.push(it);
  }
  // A ring buffer's files repeat the drops of those before them. Only the capture's total allows for that.
  const dropsAddUp = sum(all, "droppedPackets") === droppedPackets;
  const dropsOf = (group: readonly InterfaceSummary[]): string => {
    if (!group.some((it) => it.dropsRecorded)) return "";
    const count = sum(group, "droppedPackets");
    return dropsAddUp || count === 0 ? String(count) : `up to ${Math.min(count, droppedPackets)}`;
  };
  const busiest = [...groups.values()].sort((a, b) => sum(b, "packetCount") - sum(a, "packetCount"));
  stdout.line();
  new Table(["Interface", "Link type", ">Packets", ">Dropped", "Snap length", "Filter"]).print(
    busiest.slice(0, MOST_ROWS).map((group) => [
      visible(group[0]!.name ?? "(unnamed)"),
      linkTypeName(group[0]!.linkType),
      String(sum(group, "packetCount")),
      dropsOf(group),
      distinct(group.map(({ snapLength }) => String(snapLength || "none"))),
      distinct(group.map(filterOf)),
    ]),
  );
  if (groups.size > MOST_ROWS) stdout.line(`… and ${plural(groups.size - MOST_ROWS, "more interface")}`);
  if (sections.length < sectionCount) stdout.line(`These are of the first ${formatCount(sections.length)} sections`);
}
