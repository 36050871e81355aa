/**
 * Reads feeds of indicators: one on each line, or tables in CSV or TSV with or without a header.
 *
 * @module
 */
import { cellsOf, InvalidSelection } from "@capseek/codec";
import { readIndicator, splitIndicators } from "./indicators.ts";

/** The titles of columns that hold indicators. Others may have a vendor's link or a file's name, which look like some. */
const TITLE =
  /^((indicator|ioc|observable|artifact)s?( value)?|value|((src|dst|dest|source|destination|c2|resolved|remote|server) )?(ip(v[46])?s?|(ip ?)?address(es)?|cidr|network)|c2( servers?)?|(c2 )?(domain( name)?|host ?(name)?|fqdn|ur[li])s?|(file )?hash|(md5|sha ?1|sha ?256)( hash|sum)?|ja4|community id)$/;

const titleOf = (cell: string): string => cell.toLowerCase().replace(/[_.-]/g, " ");

/** A value without the quotes, bullets or an ad blocker's marks around it, and the comment behind it. */
function bare(value: string): string {
  return value.replace(/\s+(#|\/\/|;).*/s, "").replace(/^[-*•]\s+|^\|\||\^(\$.*)?$/g, "").replace(
    /^["'“‘<`](.*)["'”’>`],?$/s,
    "$1",
  )
    .trim();
}

/** Why a value is no indicator; `undefined` if it is one. */
function problemOf(value: string): string | undefined {
  try {
    readIndicator(value);
    return undefined;
  } catch (error) {
    if (!(error instanceof InvalidSelection)) throw error;
    return error.message.replace(/^Cannot/, "cannot");
  }
}

const isIndicator = (value: string): boolean => problemOf(value) === undefined;

/** A cell may list several, unless it is a URL. */
function valuesIn(cell: string): string[] {
  const values = /[a-z\]]\/|\/\//i.test(cell) ? [] : cell.split(/[\s,;]+/);
  return values.length > 1 && values.every(isIndicator) ? values : [cell];
}

/** Why a feed that has this among its first lines cannot be read. */
function refusalOf(line: string): string | undefined {
  if (/^\s*(\{|\[\s*([{"]|$))/.test(line)) return "JSON is not read as a feed; `jq -r` can take its values out";
  // A JA3 would pass for the MD5 of a file.
  return /^#? ?ja3(_md5|_hash)?[,;\t]/i.test(line) ? "JA3 is not supported, but JA4 is" : undefined;
}

/** Reads one feed's lines in order. */
export class FeedReader {
  /** What a header has said. */
  #table: { separator: string; columns: number[] } | undefined;
  #isAtStart = true;
  #refusal: string | undefined;

  /** Adds a line's indicators to `values`, and returns what is wrong with it, if anything. */
  add(text: string, values: string[]): string | undefined {
    const line = text.replace(/[\u200b-\u200d\u2060]/g, "").replace(/ ?([[({](?:\.|dot)[\])}]) ?/gi, "$1").trimEnd();
    if (this.#isAtStart) this.#refusal ??= refusalOf(line);
    if (this.#refusal) return this.#refusal;
    const comment = /^\s*(?:#fields\s|#|\/\/|;|!)(.*)/s.exec(line)?.[1];
    if (
      line === "" || (this.#isAtStart && this.#readHeader(comment ?? line, comment !== undefined)) ||
      comment !== undefined
    ) return undefined;
    this.#isAtStart = false;
    const table = this.#table, cells = table ? cellsOf(line, table.separator) : this.#looseCells(line);
    // MISP lists the reports about an event as links.
    if (table && cells.includes("link")) return undefined;
    // It joins two values, such as a file's name and its hash, with a bar.
    const wanted = (table?.columns.flatMap((at) => valuesIn(cells[at] ?? "")) ?? cells).map(bare).filter((cell) =>
      cell !== "" && cell !== "-"
    )
      .flatMap((cell) => /^[^/]*\|/.test(cell) ? cell.replace(/^([\d.]+)\|(\d+)$/, "$1:$2").split("|") : cell);
    const found = wanted.filter(isIndicator);
    values.push(...found.map((cell) => splitIndicators(cell).length > 1 ? cell.replaceAll(",", "%2C") : cell));
    // Beside an indicator there may be a date or a remark, but hardly something so like a hash or an address.
    const wrong = wanted.find((cell) =>
      !found.includes(cell) && (found.length === 0 || /^[\da-f]{30,}$|^\d+(\.\d+){3}/i.test(cell))
    );
    return wrong && problemOf(wrong);
  }

  /** Whether a line is a header. In a comment, only one with several columns is believed. Zeek's titles look like domains. */
  #readHeader(line: string, isComment: boolean): boolean {
    const separator = ["\t", ";", ",", "|"].find((it) => line.includes(it)) ?? "\n", cells = cellsOf(line, separator);
    const columns = cells.flatMap((cell, at) => TITLE.test(titleOf(cell)) ? [at] : []);
    if (
      cells.some((cell) => !cell.startsWith("meta.") && isIndicator(bare(cell))) ||
      (columns.length === 0 && (isComment || separator === "\n"))
    ) return false;
    if (isComment && (separator === "\n" || cells.some((cell) => cell.split(" ").length > 3))) return false;
    if (columns.length > 0 && separator !== "\n") this.#table = { separator, columns };
    this.#isAtStart = isComment;
    return true;
  }

  /** Without a header, a line may be one URL with commas in it, a list, or a row with remarks. */
  #looseCells(line: string): string[] {
    const value = bare(line);
    if (/^[^\s,;"]*\/\S*$/.test(value) && !/^[\da-f.:[\]]*\/\d{1,3}[,;]/i.test(value)) {
      // A word at its end may as well be a remark, so it counts with and without that.
      const cells = splitIndicators(value);
      return [...new Set([...cells, ...cells.map((cell) => cell.replace(/([,;][a-z][\w-]{2,})+$/i, ""))])];
    }
    // So may the words behind a URL be a part of it.
    const whole = /^[a-z]+:\/\/[^\s,;"/]+\/[^\t,;":]*\.\w+$/i.test(value) ? [value] : [];
    const cells = cellsOf(line.replace(/\s+(#|\/\/).*/s, ""), "\t;,");
    const hasOwnCell = cells.some((cell) => !/\s/.test(cell) && isIndicator(bare(cell)));
    return whole.concat(cells.flatMap((cell) => {
      const words = bare(cell).split(/\s+/);
      return !hasOwnCell || words.every(isIndicator) ? words : cell;
    }));
  }
}
