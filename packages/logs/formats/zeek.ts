import { type Fields, secondsOf, Unreadable } from "../record.ts";

/** The fields of a record of any of Zeek's logs; `undefined` if it has no `id`. */
export function zeekFields(record: Record<string, unknown>, zone: string | undefined): Fields | undefined {
  // Some set-ups write the scope with an underscore, and some shippers nest it.
  const id = (name: string): unknown =>
    record[`id.${name}`] ?? record[`id_${name}`] ?? (record.id as Record<string, unknown> | null)?.[name] ?? undefined;
  if (id("orig_h") === undefined && id("resp_h") === undefined) return undefined;
  const at = secondsOf(record.ts ?? undefined, zone), duration = Number(record.duration ?? 0);
  const protocol = (record.proto === "unknown_transport" ? record.ip_proto : undefined) ?? record.proto ?? undefined;
  return {
    ...{ source: id("orig_h"), sourcePort: id("orig_p"), destination: id("resp_h"), destinationPort: id("resp_p") },
    ...{ protocol, at, to: at + (duration > 0 ? duration : 0) },
  };
}

const ADDRESS = /^(\d{1,3}(\.\d{1,3}){3}|[\da-f]*:[\da-f:.]+)$/i;
const ID_FIELDS = ["id.orig_h", "id.orig_p", "id.resp_h", "id.resp_p"];

/** Reads the lines of Zeek's tab-separated logs, several of which may follow each other. */
export class ZeekTable {
  #separator = "\t";
  #unset = "-";
  #columns: readonly string[] | undefined;

  /** Takes a line that starts with "#". */
  addHeader(line: string): void {
    const [, name, value = ""] = /^#(separator|unset_field|fields|close)\b.?(.*)/.exec(line) ?? [];
    if (name === "unset_field") this.#unset = value;
    if (name === "fields") this.#columns = this.#cellsOf(value);
    if (name === "close") this.#columns = undefined;
    if (name !== "separator" || value === "") return;
    this.#separator = value.replace(/\\x([\da-f]{2})/gi, (_, hex) => String.fromCharCode(parseInt(hex, 16)));
  }

  /** A line as a record; `null` if it is not like one, and `undefined` if it names the columns, as zeek-cut does. */
  recordOf(line: string): Record<string, unknown> | null | undefined {
    const cells = this.#cellsOf(line), known = this.#columns;
    if (cells.includes("id.orig_h")) return void (this.#columns = cells);
    if (known && cells.length < known.length && line.includes(this.#separator)) {
      throw new Unreadable(`it has ${cells.length} fields, and its header names ${known.length}`);
    }
    const columns = known && cells.length >= known.length ? known : guessColumns(cells);
    return columns &&
      Object.fromEntries(columns.map((name, at) => [name, cells[at] === this.#unset ? undefined : cells[at]]));
  }

  /** Pasting turns tabs into spaces. */
  #cellsOf(line: string): string[] {
    return line.includes(this.#separator) ? line.split(this.#separator) : line.trim().split(/ +/);
  }
}

/** Without a header: the time comes first, the `id` somewhere after it, and conn.log has its protocol and duration next. */
function guessColumns(cells: readonly string[]): string[] | null {
  const first = cells.findIndex((_, at) =>
    [0, 2].every((end) => ADDRESS.test(cells[at + end] ?? "") && /^\d+$/.test(cells[at + end + 1] ?? ""))
  );
  if (first < 0) return null;
  const before = cells.slice(0, first).map((cell, at) => at === 0 && /^\d/.test(cell) ? "ts" : "");
  const [protocol = "", service = "", duration = ""] = cells.slice(first + ID_FIELDS.length);
  if (!/^(tcp|udp|icmp)$/.test(protocol)) return [...before, ...ID_FIELDS];
  return [
    ...before,
    ...ID_FIELDS,
    "proto",
    ...!/^\d/.test(service) && /^\d+\.\d+$/.test(duration) ? ["", "duration"] : [],
  ];
}
