import { TABLE_NAMES, TABLES } from "@capseek/schema";
import { PACKET_COLUMNS } from "@capseek/schema/packet_columns";
import { listedColumns } from "./listed_tables.ts";
import { BLOCK_COLUMNS } from "./long_tables.ts";
import { INTERFACES, SECTIONS } from "./short_tables.ts";

/** Each table's name and those of its columns, for a capture of one file. */
export async function columnNames(): Promise<[table: string, columns: string[]][]> {
  const packets = PACKET_COLUMNS.filter(({ name }) => name !== "file");
  const tables: Record<string, readonly { name: string }[]> = {
    sections: SECTIONS,
    interfaces: INTERFACES,
    blocks: BLOCK_COLUMNS,
    packets,
  };
  for (const name of TABLE_NAMES) tables[name] = listedColumns({ renamed: [] }, await TABLES[name].load());
  return Object.entries(tables).map(([table, columns]) => [table, columns.map(({ name }) => name)]);
}
