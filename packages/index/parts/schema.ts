import { CaptureError } from "@capseek/codec";
import type { Table } from "../storage/schema.ts";

/** The tables that hold stored rows. `docs/index-format.md` describes their keys and columns. */
export const PartTables: {
  readonly parts: Table<{ number: number; json: string }>;
  readonly headers: Table<{ segment: number; json: string; filter: Uint8Array }>;
  readonly numbers: Table<{ segment: number; data: Uint8Array }>;
  readonly texts: Table<{ segment: number; data: Uint8Array }>;
  readonly superseded: Table<{ parts: number; json: string }>;
  readonly states: Table<{ page: number; hashes: string; data: Uint8Array }>;
  readonly places: Table<{ place: number; page: number }>;
  readonly checkpoints: Table<{ part: number; data: Uint8Array }>;
} = {
  parts: { name: "parts", columns: { number: "INTEGER", json: "TEXT" } },
  headers: { name: "row_headers", columns: { segment: "INTEGER", json: "TEXT", filter: "BLOB" } },
  numbers: { name: "row_numbers", columns: { segment: "INTEGER", data: "BLOB" } },
  texts: { name: "row_texts", columns: { segment: "INTEGER", data: "BLOB" } },
  superseded: { name: "superseded", columns: { parts: "INTEGER", json: "TEXT" } },
  states: { name: "flow_states", columns: { page: "INTEGER", hashes: "TEXT", data: "BLOB" } },
  places: { name: "flow_places", columns: { place: "INTEGER", page: "INTEGER" } },
  checkpoints: { name: "part_checkpoints", columns: { part: "INTEGER", data: "BLOB" } },
};

/** Another process has changed the stored rows, so the work has to begin again. */
export class StaleParts extends CaptureError {
  constructor(problem = "another process has changed them meanwhile") {
    super("CHANGED", `Cannot use the stored tables: ${problem}`);
  }
}
