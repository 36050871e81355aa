import { type Fields, secondsOf, Unreadable } from "../record.ts";

/** The fields of a record of any of Zeek's logs; `undefined` if it lacks two addresses. */
export function zeekFields(record: Record<string, unknown>, zone: string | undefined): Fields | undefined {
  // Some set-ups write the scope with an underscore, and some shippers nest it.
  const id = (name: string): unknown =>
    record[`id.${name}`] ?? record[`id_${name}`] ?? (record.id as Record<string, unknown> | null)?.[name] ?? undefined;
  // A notice that is about no one connection has fields of its own.
  const [source, sourcePort, destination, destinationPort] = id("orig_h") === undefined
    ? [record.src, undefined, record.dst, record.p ?? undefined]
    : ["orig_h", "orig_p", "resp_h", "resp_p"].map(id);
  if (!source || !destination) return undefined;
  // The grep of several logs puts a file's name before the time.
  const at = secondsOf(EPOCH_TIME.exec(String(record.ts))?.[1] ?? record.ts ?? undefined, zone);
  const protocol = (record.proto === "unknown_transport" ? record.ip_proto : record.proto) ??
    (record.tunnel_type === "Tunnel::GRE" ? "gre" : undefined);
  const [to, isCoarse] = [at + Number(record.duration ?? 0), WHOLE_SECOND.test(String(record.ts))];
  return { source, sourcePort, destination, destinationPort, protocol, at, to, isCoarse };
}

const EPOCH_TIME = /(?:^|:)(\d{9,10}\.\d+)$/;
/** As `zeek-cut -d` writes a time. */
const WHOLE_SECOND = /\d\d:\d\d:\d\d(Z|[+-]\d\d:?\d\d)?$/;
const ADDRESS = /^(\d{1,3}(\.\d{1,3}){3}|[\da-f]*:[\da-f:.]+)$/i;
const ID_FIELDS = ["id.orig_h", "id.orig_p", "id.resp_h", "id.resp_p"];
const NOTICE_FIELDS = ["ts", "uid", ...ID_FIELDS, "", "", "", "proto", "note", "", "", "src", "dst", "p"];

/** Reads the lines of Zeek's tab-separated logs, several of which may follow each other. */
export class ZeekTable {
  #separator = "\t";
  #unset = "-";
  #columns: readonly string[] | undefined;

  /** Takes a line if it is a header: one that starts with "#", or the columns' names alone, as zeek-cut writes them. */
  addHeader(line: string): boolean {
    if (!line.startsWith("#")) {
      const cells = line.includes("id.orig_h") ? this.#cellsOf(line) : [];
      if (cells.includes("id.orig_h")) this.#columns = cells;
      return this.#columns === cells;
    }
    const [, name, value = ""] = /^#(separator|unset_field|fields|close)\b.?(.*)/.exec(line) ?? [];
    if (name === "unset_field") this.#unset = value;
    if (name === "fields") this.#columns = this.#cellsOf(value);
    if (name === "close") this.#columns = undefined;
    if (name !== "separator" || value === "") return true;
    this.#separator = value.replace(/\\x([\da-f]{2})/gi, (_, hex) => String.fromCharCode(parseInt(hex, 16)));
    return true;
  }

  /** A line as a record; `null` if it is not like one. */
  recordOf(line: string): Record<string, unknown> | null {
    const cells = this.#cellsOf(line), known = this.#columns;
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

/** Without a header, the `id` is known by its shape. In conn.log, the protocol and the duration follow it. */
function guessColumns(cells: readonly string[]): string[] | null {
  if (/^\w+::\w+$/.test(cells[NOTICE_FIELDS.indexOf("note")] ?? "")) return NOTICE_FIELDS;
  const first = cells.findIndex((_, at) =>
    [0, 2].every((end) => ADDRESS.test(cells[at + end] ?? "") && /^\d+$/.test(cells[at + end + 1] ?? ""))
  );
  if (first < 0) return null;
  const columns = cells.map((_, at) => ID_FIELDS[at - first] ?? ""), next = first + ID_FIELDS.length;
  const time = first > 0 && /^\d/.test(cells[0]!)
    ? 0
    : cells.findIndex((cell) => EPOCH_TIME.test(cell) || /^\d{4}-\d\d-\d\dT/.test(cell));
  if (time >= 0) columns[time] = "ts";
  const [protocol = "", service = "", duration = ""] = cells.slice(next);
  if (!/^(tcp|udp|icmp|unknown_transport)$/.test(protocol)) return columns;
  columns[next] = "proto";
  if (!/^\d/.test(service) && /^\d+\.\d+$/.test(duration)) columns[next + 2] ||= "duration";
  return columns;
}
