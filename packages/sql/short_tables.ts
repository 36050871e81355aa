import { commentsOf, linkTypeName, optionValue } from "@capseek/codec";
import { sqlTime } from "@capseek/flows";
import type { Database } from "@capseek/index";
import type { InterfaceSummary, Reader, SectionSummary } from "@capseek/reader";
import { definitionOf, Loader } from "./loader.ts";
import { joinComments } from "./packet_columns.ts";

type Columns<Item> = Record<string, (item: Item) => number | bigint | string | null | undefined>;

const LISTED_AT_ONCE = 1000;

/** The columns that hold something else than an integer, or may. */
const NOT_INTEGERS = /^(byte_order|hardware|os|application|comment|file|.*name|description|.*_ns|ticks_per_second)$/;

const SECTIONS: Columns<SectionSummary> = {
  number: (it) => it.number,
  offset: (it) => it.offset,
  length: (it) => it.length,
  byte_order: (it) => it.byteOrder,
  first_block: (it) => it.firstBlock,
  block_count: (it) => it.blockCount,
  first_packet: (it) => it.firstPacket,
  packet_count: (it) => it.packetCount,
  earliest_ns: (it) => sqlTime(it.earliestNs),
  latest_ns: (it) => sqlTime(it.latestNs),
  hardware: (it) => optionValue(it.options, "hardware"),
  os: (it) => optionValue(it.options, "os"),
  application: (it) => optionValue(it.options, "application"),
  comment: (it) => joinComments(it.comments),
};

const INTERFACES: Columns<InterfaceSummary & { section: number }> = {
  section: (it) => it.section,
  id: (it) => it.id,
  name: (it) => it.name,
  description: (it) => optionValue(it.options, "description"),
  link_type: (it) => it.linkType,
  link_type_name: (it) => linkTypeName(it.linkType),
  snap_length: (it) => it.snapLength,
  ticks_per_second: (it) => sqlTime(it.ticksPerSecond),
  packet_count: (it) => it.packetCount,
  dropped_packets: (it) => it.dropsRecorded ? it.droppedPackets : null,
  comment: (it) => joinComments(commentsOf(it.options)),
};

/** Only a capture of many files has the column `file`, so that `SELECT *` on one file gives what it always has. */
function sectionColumns(reader: Reader): Columns<SectionSummary> {
  return reader.files ? { ...SECTIONS, file: (it) => it.file } : SECTIONS;
}

/** Makes the tables `sections` and `interfaces`, empty. */
export function createShortTables(database: Database, reader: Reader): void {
  for (const [table, columns] of [["sections", sectionColumns(reader)], ["interfaces", INTERFACES]] as const) {
    const definitions = Object.keys(columns).map((name) => definitionOf(name, !NOT_INTEGERS.test(name)));
    database.exec(`CREATE TABLE ${table} (${definitions})`);
  }
}

/** Fills them both. */
export async function fillShortTables(database: Database, reader: Reader, signal?: AbortSignal): Promise<void> {
  const columns = sectionColumns(reader);
  const sections = new Loader(database, "sections", Object.keys(columns));
  const interfaces = new Loader(database, "interfaces", Object.keys(INTERFACES));
  const { sectionCount } = await reader.summarize({ maxListed: 0, signal });
  for (let number = 1; number <= sectionCount; number++) {
    for (let firstId = 0, count = 1; firstId < count; firstId += LISTED_AT_ONCE) {
      const section = await reader.section(number, { maxListed: LISTED_AT_ONCE, firstId, signal });
      count = section.interfaceCount;
      if (firstId === 0) sections.add(section, Object.values(columns));
      for (const it of section.interfaces) interfaces.add({ ...it, section: number }, Object.values(INTERFACES));
    }
  }
  sections.flush();
  interfaces.flush();
}
