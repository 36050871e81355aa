import { toHex } from "@capseek/codec";
import { type LocalFile, tailOf } from "@capseek/handlers/folder";
import { type TableName, TABLES } from "@capseek/schema";
import { PACKETS_REVISION } from "@capseek/schema/packet_columns";

/**
 * What a part was made from. It is kept in the part's own footer, so the two cannot disagree however a run ends, and
 * the folder holds nothing but Parquet.
 */
export interface Provenance {
  readonly file: string;
  /** What the file or object was before it was read. A URL has none, and is read every time. */
  readonly stamp?: string;
  /** The time of its first packet, which tells a file that has grown from another under the same name. */
  readonly firstNs?: string;
  readonly recipe: string;
  readonly rowCount: number;
  /** From `revisionOf`. The parts of version 0.1.0 have none. */
  readonly revision?: number;
}

const KEY = "capseek.part";

/** Change this only when a column goes or changes its meaning: a part with another layout is replaced only by force. */
const LAYOUT = ["0.1.0", 1];

/** The note follows the row groups' metadata, so it is within this much of the end. */
const TAIL_BYTES = 32_768;

/** A short digest in hexadecimal. */
export async function digestOf(text: string): Promise<string> {
  return toHex(new Uint8Array(await crypto.subtle.digest("SHA-256", new TextEncoder().encode(text)), 0, 8));
}

/** Equal for two parts if they were asked for in the same way. */
export function recipeOf({ table, selection }: { table: string; selection: string }): Promise<string> {
  return digestOf(JSON.stringify([...LAYOUT, table, selection]));
}

/** Counts the times that a table has gained columns. A part of an earlier revision is written again, unasked. */
export async function revisionOf(table: "packets" | TableName): Promise<number> {
  return table === "packets" ? PACKETS_REVISION : (await TABLES[table].load()).revision ?? 0;
}

/** Changes whenever a file is written to or replaced. */
export function stampOf({ identity }: Pick<LocalFile, "identity">): string {
  return `${identity.size} ${identity.file} ${identity.stamp}`;
}

/** The footer's notes for a part. The value is one line that begins with the key, so that it can be found in the bytes. */
export function notesOf(provenance: Provenance): Record<string, string> {
  return { [KEY]: `${JSON.stringify({ [KEY]: provenance })}\n` };
}

/** What a part says about itself; `undefined` if there is no such file, or it is no whole part. */
export function provenanceAt(path: string): Provenance | undefined {
  const tail = new TextDecoder().decode(tailOf(path, TAIL_BYTES));
  const start = tail.lastIndexOf(`{"${KEY}":`);
  if (start < 0 || !tail.endsWith("PAR1")) return undefined;
  try {
    return JSON.parse(tail.slice(start, tail.indexOf("\n", start)))[KEY];
  } catch {
    return undefined;
  }
}
