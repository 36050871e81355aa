import { cellsOf } from "@capseek/codec";
import { meaningsOf } from "../field_names.ts";
import { Unreadable } from "../unreadable.ts";
import { type Fields, hasEnd } from "./text.ts";

const SEPARATORS = ["\t", ",", ";", "|", " "];

/** Reads CSV, TSV and Zeek's logs by their headers. Several may follow each other. */
export class Table {
  #separator = "\t";
  #unset = "-";
  #columns: readonly string[] | undefined;
  /** Zeek quotes nothing. */
  #isZeek = false;
  #zone: string | undefined;

  /** Takes a line if it is a header, or a comment. */
  addHeader(line: string): boolean {
    const [, name, value = ""] = /^#(separator|unset_field|fields|close)\b.?(.*)/.exec(line) ?? [];
    if (name === undefined) return this.#addTitles(line.replace(/^#\s*(Fields:)?/, "")) || /^\s*#|^sep=.$/.test(line);
    if (!this.#isZeek) this.#separator = "\t";
    this.#isZeek = true;
    if (name === "unset_field") this.#unset = value;
    if (name === "fields") this.#columns = this.#cellsOf(value);
    if (name === "close") this.#columns = undefined;
    if (name !== "separator" || value === "") return true;
    this.#separator = value.replace(/\\x([\da-f]{2})/gi, (_, hex) => String.fromCharCode(parseInt(hex, 16)));
    return true;
  }

  /** Whether a row ends within quotes, and so goes on in the next line. */
  isUnfinished(row: string): boolean {
    if (!this.#columns || this.#isZeek || !row.includes('"')) return false;
    const opensCell = row.startsWith('"') || row.includes(`${this.#separator}"`);
    return opensCell && row.replace(/\\"(?!")/g, "").split('"').length % 2 === 0;
  }

  /** `undefined` if the line is no row under the header. */
  fieldsOf(line: string): Fields | undefined {
    const columns = this.#columns, cells = columns ? this.#cellsOf(line) : [];
    if (!columns) return undefined;
    if (cells.length >= columns.length) {
      const fields: Fields = columns.map((name, at) => [name, cells[at] === this.#unset ? "" : cells[at]!]);
      return this.#zone && !this.#isZeek ? [...fields, ["timezone", this.#zone]] : fields;
    }
    if (this.#separator === " " || !line.includes(this.#separator)) return undefined;
    throw new Unreadable(`it has ${cells.length} fields, and its header names ${columns.length}`);
  }

  /** A line has titles if it has no values, and names an address or a column that holds whole records. */
  #addTitles(line: string): boolean {
    // A title may say its zone, as in "Time (UTC+01:00)".
    const [remark = "", zone] = / ?[([]((?:UTC|GMT)[\d:+-]*|\w+\/[\w/+-]+)[)\]]/.exec(line) ?? [];
    line = line.replaceAll(remark, "");
    if (/\d\d:\d\d|\d{5}|[={]"?\w/.test(line) || hasEnd(line)) return false;
    const other = /^\w[\w.]*([^\w\s.@"'-])\w/.exec(line)?.[1];
    const separator = [...SEPARATORS, other].find((it) => it && line.trim().includes(it)) ?? ",";
    const titles = separator === " " ? line.trim().split(/ +/) : cellsOf(line, separator);
    const roles = titles.flatMap(meaningsOf).map(({ role }) => role);
    const [hasSource, hasDestination] = [roles.includes("source"), roles.includes("destination")];
    // A sentence may have one such word.
    const isHeader = separator === " "
      ? hasSource && hasDestination
      : hasSource || hasDestination || roles.includes("original");
    if (isHeader) [this.#separator, this.#columns, this.#isZeek, this.#zone] = [separator, titles, false, zone];
    return isHeader;
  }

  #cellsOf(line: string): string[] {
    const separator = this.#separator;
    // Pasting turns tabs into spaces, and a date and its clock are then still one cell.
    if (separator === " " || (separator === "\t" && !line.includes("\t"))) {
      return line.trim().split(/ +(?!\d\d:\d\d:\d\d\b(?!:))|(?<!\d) +/).map((cell) => cell.replace(/^"(.*)"$/, "$1"));
    }
    return this.#isZeek ? line.split(separator) : cellsOf(line, separator);
  }
}
