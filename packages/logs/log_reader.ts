import { eveFields, fastFields, isFastLine } from "./formats/suricata.ts";
import { zeekFields, ZeekTable } from "./formats/zeek.ts";
import { type Fields, type LogRecord, recordOf, Unreadable } from "./record.ts";

/** Reads a log line by line, whichever of the formats each line has. */
export class LogReader {
  /** How many records were about no conversation, as Suricata's statistics are. */
  otherCount = 0;
  /** The number of the line on which the latest record began. */
  firstLine = 0;
  #lineCount = 0;
  readonly #zone: string | undefined;
  readonly #table = new ZeekTable();
  /** The lines so far of an object that is spread over several, as jq prints it. */
  #open: string[] | undefined;

  /** `zone` is for times that name none. */
  constructor(zone: string | undefined) {
    this.#zone = zone;
  }

  /** Whether it is within an object of several lines. */
  get isOpen(): boolean {
    return this.#open !== undefined;
  }

  /** The record that a line completes, if any. Throws `Unreadable` with the reason. */
  add(line: string): LogRecord | undefined {
    // A page or a terminal that a line was copied from may have changed its spaces.
    line = line.replaceAll("\u00a0", " ");
    if (line.endsWith(" ")) line = line.replace(/(?<! ) +$/, "");
    this.#lineCount++;
    if (!this.#open) this.firstLine = this.#lineCount;
    if (!this.#open && line.trim() === "{") this.#open = [];
    if (this.#open) {
      this.#open.push(line);
      const indent = this.#open[0]!.indexOf("{");
      if (line.trimEnd().replace(/,$/, "").length > indent + 1 || line[indent] !== "}") return undefined;
      [line, this.#open] = [this.#open.join(""), undefined];
    }
    // The brackets are those of an array of records.
    if (this.#table.addHeader(line) || /^\s*(#|[[\]]?\s*$)/.test(line)) return undefined;
    const fields = this.#fieldsOf(line.replace(/\},\s*$/, "}"));
    if (fields === null) {
      throw new Unreadable("it is no whole record of Suricata's eve.json or fast.log, or of a Zeek log");
    }
    if (fields === undefined) this.otherCount++;
    return fields && recordOf(fields);
  }

  /** Throws `Unreadable` if the log has ended within a record. */
  end(): void {
    if (this.#open) throw new Unreadable("its JSON has no end");
  }

  #fieldsOf(line: string): Fields | null | undefined {
    // Syslog and grep put something of their own before a record.
    const start = line.search(/\{\s*"/);
    const isJson = start >= 0 && line.trimEnd().endsWith("}") && !line.slice(0, start).includes("\t");
    if (!isJson && isFastLine(line) && start !== 0) return fastFields(line, this.#zone);
    if (!isJson && start !== 0) {
      const record = this.#table.recordOf(line);
      return record && zeekFields(record, this.#zone);
    }
    let object: Record<string, unknown>;
    try {
      object = JSON.parse(line.slice(start));
    } catch {
      throw new Unreadable("its JSON is cut short or malformed");
    }
    const fields = zeekFields(object, this.#zone) ?? eveFields(object, this.#zone);
    return fields ?? ("event_type" in object || "ts" in object ? undefined : null);
  }
}
