/**
 * The fields of lines that have no header: `key=value`, two ends with an arrow, and columns that their shape gives away.
 *
 * @module
 */
import { meaningsOf } from "../field_names.ts";
import { findTime, leadingTime } from "./time.ts";

/** A record's fields, each with its path such as `source.ip`. */
export type Fields = [path: string, value: string][];

const IPV4 = String.raw`\d{1,3}(?:\.\d{1,3}){3}`;
/** Unlike a clock or a MAC address, it has two colons in a row, or seven in all. */
const IPV6 = String.raw`(?=[\da-f:]{0,35}::|(?:[\da-f]{1,4}:){7})[\da-f:]{2,45}(?:(?:\.\d{1,3}){3})?`;
const END = String.raw`(?<![\w.])(?:${IPV4}|\[${IPV6}\]|${IPV6})(?:[:./#]\d{1,5}\b|\(\d{1,5}\))?`;

const ONE_END = new RegExp(`^${END}$`, "i"), ANY_END = new RegExp(END, "gi");
const ARROW = new RegExp(`(${END})\\s*(?:<?[-=]+>|<-+|[>→←↔]|to )\\s*(${END})`, "gi");
const PROTOCOL = /\{([\w:-]+)\}\s*$/, PROTOCOL_WORD = /\b(?:TCP|UDP|ICMP|SCTP)\b/;

/** Whether text looks like an address, with or without a port. */
export const isEnd = (text: string): boolean => ONE_END.test(text);

/** Whether an end is this address, or that with a port. */
export function isEndOf(end: string, address: string): boolean {
  return end === address || end.replace(/[:./#(]\d+\)?$/, "").replace(/^\[|\]$/g, "") === address;
}

/** Whether text has an address in it. */
export const hasEnd = (text: string): boolean => text.search(ANY_END) >= 0;

/** Whether a field's value may be a whole record. */
export const mayHoldRecord = (value: string): boolean => value.length > 20 && /[\s",]/.test(value) && hasEnd(value);

/** RFC 3164's and RFC 5424's, behind the time. */
const SYSLOG_HOST = /^ (?:[^\s=]+ )?([a-z%][^\s=]*): /i, SYSLOG_FIELDS = /^(?: \S+){4} (?:-|(?:\[[^\]]*\])+) /;

/** A line without what syslog has put before it, and the time of that. */
export function withoutSyslog(line: string): { rest: string; time?: string } {
  const [priority = "", version] = /^<\d{1,3}>(1 )?/.exec(line) ?? [], time = leadingTime(line.slice(priority.length));
  const after = line.slice(priority.length + (time?.length ?? 0));
  const [prefix, tag = ""] = time && (version ? SYSLOG_FIELDS : SYSLOG_HOST).exec(after) || [];
  // rsyslog spells a tab out.
  return prefix && meaningsOf(tag).length === 0
    ? { rest: after.slice(prefix.length).replaceAll("#011", "\t"), time }
    : { rest: line.slice(priority.length) };
}

const PAIR = /(?<![\w.@-])([a-z_@][\w.@-]*)(?:=|: +(?![\w.]+=))(?:"((?:[^"\\]|\\.)*)"|'([^']*)'|([^\s,;|^\]]*))/gi;

/** `key=value` or `key: value`. A time may have spaces without any quotes. */
export function pairsIn(line: string): Fields {
  return Array.from(line.matchAll(PAIR), ({ 0: pair, 1: key, 2: quoted, 3: single, 4: bare = "", index }) => {
    const time = /^(\d+[-/:]\d|[A-Z][a-z]{2}$)/.test(bare) &&
      leadingTime(line.slice(index + pair.length - bare.length));
    return [key!, quoted?.replace(/\\(["\\])/g, "$1") ?? single ?? (time || bare)];
  });
}

/**
 * The ends at each arrow, or else the only two that have ports. An alert's ends follow its protocol in braces, and any
 * other arrow is then part of its message.
 */
export function endsIn(line: string): Fields[] {
  const arrows = [...line.matchAll(ARROW)];
  const found = arrows.map(({ 1: source, 2: destination, index }, at) => {
    const before = line.slice(at === 0 ? 0 : arrows[at - 1]!.index + arrows[at - 1]![0].length, index);
    return { ends: [source!, destination!], named: PROTOCOL.exec(before)?.[1], time: at > 0 && findTime(before) || "" };
  });
  const withPorts = found.length > 0
    ? []
    : [...new Set(line.match(ANY_END))].filter((end) => /\d[:/#(]\d+\)?$|\]:/.test(end));
  if (withPorts.length === 2) found.push({ ends: withPorts, named: undefined, time: "" });
  return found.filter(({ named }) => named || !found.some((it) => it.named)).map(({ ends, named, time }) => [
    [named === "TCP" || named === "UDP" ? "src_ap" : "source", ends[0]!],
    ["destination", ends[1]!],
    ["proto", named ?? PROTOCOL_WORD.exec(line)?.[0] ?? ""],
    ["time", time],
  ]);
}

const ZEEK_ID = ["id.orig_h", "id.orig_p", "id.resp_h", "id.resp_p"];
const ZEEK_NOTICE = ["ts", "uid", ...ZEEK_ID, "", "", "", "proto", "note", "", "", "src", "dst", "p"];
const SPAN = ["start", "end"];
const AWS_FLOW = [..."srcaddr dstaddr srcport dstport protocol packets bytes".split(" "), ...SPAN];

const isEpoch = (cell: string): boolean => /^[12]\d{9}$/.test(cell);

/** The names of columns: of AWS's default flow log, or around the `id` of any of Zeek's logs. */
function columnsOf(cells: readonly string[]): string[] | undefined {
  const eni = cells.findIndex((cell) => cell.startsWith("eni-"));
  const follow = (test: (cell: string) => boolean, ...places: number[]): boolean =>
    places.every((place) => cells[eni + place] === "-" || test(cells[eni + place] ?? ""));
  if (eni >= 0 && follow(isEnd, 1, 2) && follow(isEpoch, 8, 9)) {
    return cells.map((_, at) => AWS_FLOW[at - eni - 1] ?? "");
  }
  if (/^\w+::\w+$/.test(cells[ZEEK_NOTICE.indexOf("note")] ?? "")) return ZEEK_NOTICE;
  const findShape = (ends: number[], ports: number[]): number =>
    cells.findIndex((_, at) =>
      ports.every((port) => /^\d{1,5}$/.test(cells[at + port] ?? "")) && ends.every((end) => isEnd(cells[at + end]!))
    );
  const first = findShape([0, 2], [1, 3]), paired = first < 0 ? findShape([0, 1], [2, 3]) : -1;
  // So the firewalls of Windows and pfSense have them, and AWS's flow logs in most orders.
  if (paired >= 0) {
    const start = cells.findIndex((cell, at) => isEpoch(cell) && isEpoch(cells[at + 1] ?? ""));
    const isProtocol = (cell: string, at: number): boolean =>
      /^(tcp|udp)$/i.test(cell) || (eni >= 0 && at === paired + 4 && /^(6|17)$/.test(cell));
    return cells.map((cell, at) =>
      AWS_FLOW.slice(0, 4)[at - paired] ?? (isProtocol(cell, at) ? "proto" : start >= 0 && SPAN[at - start] || "")
    );
  }
  if (first < 0) return undefined;
  const columns = cells.map((cell, at) => ZEEK_ID[at - first] ?? (cell.startsWith("Tunnel::") ? "tunnel_type" : ""));
  const next = first + ZEEK_ID.length, [protocol = "", service = "", duration = ""] = cells.slice(next);
  if (!/^(tcp|udp|icmp|unknown_transport)$/i.test(protocol)) return columns;
  columns[next] = "proto";
  if (!/^\d/.test(service) && /^\d+\.\d+$/.test(duration)) columns[next + 2] ||= "duration";
  return columns;
}

/** The fields of a row that has come without its header. Pasting turns tabs into spaces. */
export function rowIn(line: string): Fields | undefined {
  const cells = line.includes("\t") ? line.split("\t") : line.trim().split(/[ ,;|"]+/), columns = columnsOf(cells);
  return columns?.map((name, at) => [name, (name === "ts" ? findTime(cells[at]!) : cells[at]) ?? ""]);
}
