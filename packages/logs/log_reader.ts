import { type LogRecord, recordOf } from "./record.ts";
import { type Roles, rolesOf } from "./roles.ts";
import { combinationsOf, depthOf, flatten, jsonAt, valuesOf } from "./syntax/json.ts";
import { Table } from "./syntax/table.ts";
import { endsIn, type Fields, hasEnd, isEndOf, mayHoldRecord, pairsIn, rowIn, withoutSyslog } from "./syntax/text.ts";
import { findTime, type Span, TimeReader } from "./syntax/time.ts";
import { SHORTEST_LINE, Unreadable } from "./unreadable.ts";

/** A record is looked for in a string in a string, and so on, to this depth. */
const MOST_NESTING = 4;

const isWhole = ({ source, destination }: Roles): boolean => source !== undefined && destination !== undefined;

const isIpv4 = (end = ""): boolean => /^\d+\./.test(end);

/** Gives records the time of what has carried them, if they have none of their own. */
function withTime(found: Roles[], time: () => string | undefined): Roles[] {
  for (const roles of found) if (roles.start === undefined) roles.time ??= time();
  return found;
}

/** The record that some fields are, or those that they hold in a string or among `items`. */
function inFields(fields: Fields, nesting: number, items: readonly unknown[] = []): Roles[] {
  const outer = rolesOf(fields), hasPorts = outer.sourcePort !== undefined && outer.destinationPort !== undefined;
  if (nesting === MOST_NESTING || (isWhole(outer) && hasPorts && outer.original === undefined)) return [outer];
  const texts = fields.filter(([, value]) => mayHoldRecord(value));
  const inner = texts.map(([, text]) => inText(text, nesting + 1).filter(isWhole)).find((found) => found.length > 0);
  if (!isWhole(outer)) {
    const held = inner ?? items.flatMap((item) => inJson(item, nesting + 1));
    return held.some(isWhole) ? withTime(held, () => outer.time) : [outer];
  }
  // What a sensor has written knows more than the fields that were taken from it. A mere message may know less.
  const [original] = inner ?? [], ends = [outer.source, outer.destination];
  if (!original) return [outer];
  const known: Roles = Object.fromEntries(Object.entries(original).filter(([, it]) => it));
  if (ends.includes(original.source) && ends.includes(original.destination)) return [{ ...outer, ...known }];
  const addsPorts = !hasPorts &&
    [original.source!, original.destination!].every((end) => ends.some((address) => isEndOf(end, address!)));
  if (!addsPorts) return [outer];
  // The time that was taken from such a line has the year and the zone that the line may lack.
  const ports = { sourcePort: undefined, destinationPort: undefined, loosePorts: undefined };
  return [{ ...outer, ...ports, ...known, time: outer.time ?? known.time }];
}

function inJson(value: unknown, nesting: number): Roles[] {
  if (typeof value === "string") return inText(value, nesting);
  const { fields, items, lists } = flatten(value);
  if (lists.length === 0) return inFields(fields, nesting, items);
  const found = combinationsOf(fields, lists).flatMap((it) => inFields(it, nesting, items));
  const distinct = [...new Map(found.map((roles) => [JSON.stringify(roles), roles])).values()];
  return distinct.filter((roles, at) => at === 0 || isIpv4(roles.source) === isIpv4(roles.destination));
}

/** The records of a line without a header. One that lacks an address is given if there is no better. */
function inText(text: string, nesting: number): Roles[] {
  const { rest, time } = withoutSyslog(text), start = jsonAt(rest), values = start >= 0 && valuesOf(rest.slice(start));
  if (values) {
    return withTime(values.flatMap((it) => inJson(it, nesting)), () => findTime(rest.slice(0, start)) ?? time);
  }
  const isFast = rest.includes("[**]"), row = !isFast && rowIn(rest);
  let found = row ? [rolesOf(row)] : isFast ? [{}] : inFields(pairsIn(rest), nesting);
  const ends = !row && !found.some(isWhole) && endsIn(rest);
  if (ends && ends.length > 0) found = ends.map(rolesOf);
  if (nesting === 0 && start >= 0 && !found.some(isWhole)) throw new Unreadable("its JSON is cut short or malformed");
  return withTime(found, () => findTime(rest) ?? time);
}

/** Reads a log line by line, whichever syntax each line has. */
export class LogReader {
  /** How many records were about no conversation, as Suricata's statistics are, and what the last of them lacks. */
  otherCount = 0;
  lack = "";
  /** The number of the line on which the latest record began. */
  firstLine = 0;
  #lineCount = 0;
  readonly #times: TimeReader;
  readonly #table = new Table();
  /** The lines so far of JSON that is spread over several, as jq prints it, or of a row with a line's end in quotes. */
  #open: { lines: string[]; isJson: boolean; depth: number } | undefined;

  /** `zone` is for times that name none, and `span` for those without a year. */
  constructor(zone: string | undefined, span?: Span) {
    this.#times = new TimeReader(zone, span);
  }

  /** Whether it is within a record of several lines. */
  get isOpen(): boolean {
    return this.#open !== undefined;
  }

  /** Whether some times stay unknown unless the log is read again with the capture's span. */
  get needsSpan(): boolean {
    return this.#times.needsSpan;
  }

  /** The records that a line completes. Throws `Unreadable` with the reason. */
  add(line: string): LogRecord[] {
    this.#lineCount++;
    if (!this.#open) this.firstLine = this.#lineCount;
    // A page or a terminal that a line was copied from may have changed its spaces and its minus.
    const text = this.#join(
      line.replace(/[\u00a0\u2009\u202f]/g, " ").replaceAll("\u2212", "-").replace(/(?<! ) +$/, ""),
    );
    // The brackets are those of an array of records, and the dashes those of a table in a ticket.
    if (text === undefined || /^[\s[\],|:+-]*$/.test(text)) return [];
    const { rest, time } = withoutSyslog(text), start = jsonAt(rest);
    if (start !== 0 && this.#table.addHeader(rest)) return [];
    const row = start === 0 ? undefined : this.#table.fieldsOf(rest);
    const found = row ? withTime(inFields(row, 0), () => time) : inText(text, 0);
    for (const roles of found.filter((it) => !isWhole(it))) {
      const isJsonEvent = start >= 0 && (roles.time ?? roles.eventType) !== undefined;
      // An alert about a packet that could not be decoded has that packet's bytes in place of addresses.
      this.#addOther(
        roles,
        hasEnd(rest),
        isJsonEvent || (row ?? rowIn(rest)) !== undefined || rest.includes("[Raw pkt:"),
      );
    }
    return found.filter(isWhole).map((roles) => recordOf(roles, this.#times));
  }

  /** Throws `Unreadable` if the log has ended within a record. */
  end(): void {
    if (this.#open) throw new Unreadable(this.#open.isJson ? "its JSON has no end" : "its quotes have no end");
  }

  /** The whole text that a line ends; `undefined` if more has to come. */
  #join(line: string): string | undefined {
    if (!this.#open) {
      const isJson = /[{[]$/.test(line) && jsonAt(line) >= 0;
      if (!isJson && (jsonAt(line) === 0 || !this.#table.isUnfinished(line))) return line;
      this.#open = { lines: [], isJson, depth: 0 };
    }
    const open = this.#open, isFirst = open.lines.push(line) === 1;
    open.depth += open.isJson ? depthOf(isFirst ? line.slice(jsonAt(line)) : line) : line.split('"').length - 1;
    if (open.isJson ? open.depth > 0 : open.depth % 2 === 1) return undefined;
    this.#open = undefined;
    return open.lines.map((it) => open.isJson ? it.trim() : it).join(" ");
  }

  #addOther({ source, destination }: Roles, hasAddress: boolean, isRecord: boolean): void {
    this.lack = source ? "a destination address" : destination ? "a source address" : "both addresses";
    if (hasAddress) this.lack += ` under a name that is known, such as ${source ? "dest_ip" : "src_ip"}`;
    if (!isRecord) throw new Unreadable(`it is no whole record, as it lacks ${this.lack}. ${SHORTEST_LINE}`);
    this.otherCount++;
  }
}
