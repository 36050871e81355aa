import { commentsOf, linkTypeName, optionValue } from "@capseek/codec";
import type { Database } from "@capseek/index";
import type { InterfaceSummary, Reader, SectionSummary } from "@capseek/reader";
import { joinComments } from "@capseek/schema/packet_columns";
import type { Column, Value } from "@capseek/tables";
import { createTable, Loader } from "./loader.ts";
import { sqlTime } from "../scratch_database.ts";

const LISTED_AT_ONCE = 1000;

/** The columns that hold something else than an integer, or may. */
const NOT_INTEGERS = /^(byte_order|hardware|os|application|comment|file|.*name|description|.*_ns|ticks_per_second)$/;

function columnsFrom<Row>(readers: Record<string, (row: Row) => Value | undefined>): Column<Row>[] {
  return Object.entries(readers)
    .map(([name, read]) => ({
      name,
      type: NOT_INTEGERS.test(name) ? "text" : "integer",
      read: (row) => read(row) ?? null,
    }));
}

export const SECTIONS: Column<SectionSummary>[] = columnsFrom({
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
});

export const INTERFACES: Column<InterfaceSummary & { section: number }>[] = columnsFrom({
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
});

/** Only a capture of many files has the column `file`, so that `SELECT *` on one file gives what it always has. */
function sectionColumns(reader: Reader): Column<SectionSummary>[] {
  return reader.files ? [...SECTIONS, ...columnsFrom<SectionSummary>({ file: (it) => it.file })] : SECTIONS;
}

/** Makes the tables `sections` and `interfaces`, empty. */
export function createShortTables(database: Database, reader: Reader): void {
  createTable(database, "sections", sectionColumns(reader), "number");
  createTable(database, "interfaces", INTERFACES);
}

/** Fills them both. */
export async function fillShortTables(database: Database, reader: Reader, signal?: AbortSignal): Promise<void> {
  const sections = new Loader(database, "sections", sectionColumns(reader));
  const interfaces = new Loader(database, "interfaces", INTERFACES);
  const { sectionCount } = await reader.summarize({ maxListed: 0, signal });
  for (let number = 1; number <= sectionCount; number++) {
    for (let firstId = 0, count = 1; firstId < count; firstId += LISTED_AT_ONCE) {
      const section = await reader.section(number, { maxListed: LISTED_AT_ONCE, firstId, signal });
      count = section.interfaceCount;
      if (firstId === 0) sections.add(section);
      for (const it of section.interfaces) interfaces.add({ ...it, section: number });
    }
  }
  sections.flush();
  interfaces.flush();
}
