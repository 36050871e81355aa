import { InvalidSelection, refang } from "@capseek/codec";
import { plural } from "@capseek/codec/text";
import { hostOf } from "@capseek/flows/internal";
import { LogReader, Unreadable } from "@capseek/logs";
import { formsOf } from "@capseek/protocols";
import { FeedReader } from "@capseek/protocols/feed";

/** What pasted text has been taken for. */
export interface Pasted {
  /** Such as "Domain, and all names below it". */
  readonly meaning: string;
  /** The selection flags that it stands for, each with its value. It is empty if the text has only flags. */
  readonly words: readonly string[];
  /** The flags that were typed after it, still as text. */
  readonly rest: string;
}

/** How a log's record looks even if it is cut short, so that the log's reader says what is wrong. */
const LIKE_A_RECORD = /\{\s*"|\[\*\*\]|^#(separator|fields)|^\d{9,}\.\d+\s/;
const LIKE_AN_ADDRESS = /^(\d+\.[\d.]*|\[?[\da-f]*:[\da-f]*:[\da-f:.]*\]?)(\/\d*)?(:\d*)?$/i;
const LIKE_A_DOMAIN =
  /^([a-z][a-z\d+]*:\/\/\S+|(\*?\.)?[\p{L}\p{M}\p{N}_*-]+([.。][\p{L}\p{M}\p{N}_*-]*)+(:\d+)?([/?#]\S*)?)$/iu;
const ADDRESS_RANGE = /^\d+(\.\d+){3}-[\d.]+$/;
/** Wireshark's fields that are used without a value. A protocol's name alone does not tell: dns.google is a domain. */
const DISPLAY_FIELD =
  /^(tcp\.(analysis|flags|options)|ip\.flags|http\.(request|response)|(tls|ssl)\.(handshake|record)|dns\.(qry|flags))(\.|$)/;
const ARROW = /^(<?-+>|<-+|<?>|[→←↔])$/;
const COMMUNITY_ID = /^(1:[\w+/\\-]{20,}=?|[\w+/\\]{27,}=)$/;
const MAC_ADDRESS = /^[\da-f]{2}([:-][\da-f]{2}){5}$/i;
const HASH_OR_JA4 = /^([\da-f]{32}|[\da-f]{40}|[\da-f]{64}|[tqd]\w{9}_[\da-f]{12}_[\da-f]{12})$/i;
/** With its label, or of a kind that the reader of indicators refuses in words. */
const ONE_HASH = /^(?:(?:md5|sha-?\d+)\s*[:=]\s*|(?=\w{128}$))([\da-f]{32,})$/i;

/** How a filter of tcpdump's begins, or one of Wireshark's, which is refused with its equivalent. */
const LIKE_A_FILTER = new RegExp(
  "^[\\s(!]*((not|host|net|port|portrange|src|dst|gateway|proto|ether|ip|ip6|ipv6|arp|rarp|tcp|udp|sctp|icmp|icmp6|igmp|" +
    "pim|vrrp|ah|esp|vlan|mpls|pppoe[ds]|geneve|vxlan|wlan|llc|stp|less|greater|len|broadcast|multicast|inbound|outbound|" +
    "link|type|subtype|dns|http|tls|ssl|quic)(?![\\w/:-])|[a-z]\\w*(\\.\\w+)+\\s*(==|!=|[<>]|contains |matches |eq |in ))",
);

/** Indicators of any kinds, in lines or a table. */
function asFeed(text: string): [meaning: string, ...words: string[]] | undefined {
  const reader = new FeedReader(), values: string[] = [];
  const leftOut = text.split(/\r?\n/).filter((line) => reader.add(line, values) !== undefined).length;
  if (values.length === 0) return undefined;
  const meaning = values.length === 1 ? "Indicator" : `Any of ${plural(values.length, "indicator")}`;
  return [
    leftOut > 0 ? `${meaning}, without ${plural(leftOut, "unreadable line")}` : meaning,
    "--indicator",
    values.join(),
  ];
}

/** Words that are nothing else. Quotes keep them from being taken for a filter. */
function asText(text: string): [meaning: string, ...words: string[]] {
  if (text.startsWith("@")) {
    throw new InvalidSelection("Cannot read a file here: paste what it has, or quote this text");
  }
  if (LIKE_A_FILTER.test(text)) return ["tcpdump filter", "--filter", text];
  return [
    "Text in a conversation, as sent",
    "--stream-contains",
    text.replace(/^"(.+)"$|^'(.+)'$/, "$1$2"),
    "--ignore-case",
  ];
}

function isRecord(text: string): boolean {
  if (LIKE_A_RECORD.test(text)) return true;
  try {
    // Two ends without a time are taken for hosts.
    const reader = new LogReader("UTC"), records = text.split(/\r?\n/).flatMap((line) => reader.add(line));
    return records.some(({ from }) => !Number.isNaN(from)) || reader.needsSpan ||
      (records.length > 0 && /[=\t]/.test(text));
  } catch (error) {
    if (error instanceof Unreadable) return false;
    throw error;
  }
}

/** An item as a value of `--host`; `undefined` if it is no address, and no URL that has one for its host. */
function addressIn(item: string): string | undefined {
  const host = item.replace(/^[a-z]+:\/\/([^/?#@]*@)?([^/?#]*).*/i, "$2").replace(/^([\d.:]+)\/(?!\d*$).*/, "$1")
    // A sentence ends in a full stop. tcpdump writes a port after a dot, and a colon after the destination.
    .replace(/^(\d+(?:\.\d+){3}(?:[.:/]\d+)?)[.:]$/, "$1").replace(/^(\d+(?:\.\d+){3})\.(\d+)$/, "$1:$2");
  try {
    hostOf(host);
    return host;
  } catch (error) {
    if (!(error instanceof InvalidSelection)) throw error;
    return LIKE_AN_ADDRESS.test(host) || ADDRESS_RANGE.test(host) ? host : undefined;
  }
}

function meaningOfAddress(address: string): string {
  if (address.includes("/")) return "Network";
  return /^[^:]*:\d+$|\]:\d+$/.test(address) ? "Address and port" : "Address";
}

/** The meaning, the flags and their values for text that has no flags. */
function interpret(text: string): [meaning: string, ...words: string[]] {
  const [, hash] = ONE_HASH.exec(text) ?? [];
  if (hash) return ["Indicator", "--indicator", hash];
  const [left = "", arrow = "", right = "", ...more] = refang(text).split(/\s+/);
  if (ARROW.test(arrow) && more.length === 0) {
    const [from, to] = [addressIn(left), addressIn(right)];
    if (from && to) return ["Between these, both ways", "--host", from, "--host", to];
  }
  // A comma in a URL's path does not end the URL.
  const items = refang(text).split(/\s+/).flatMap((word) => /:\/\/[^/]*\//.test(word) ? [word] : word.split(/[,;]/))
    .map((item) => item.replace(/^["'“‘<(`]+|["'”’>)`,;]+$/g, "")).filter(Boolean);
  const all = (pattern: RegExp): boolean => items.length > 0 && items.every((item) => pattern.test(item));
  if (all(COMMUNITY_ID)) return ["Community ID", "--community-id", items.join()];
  if (all(/^\d{1,5}(-\d{1,5})?$/)) return ["Port", "--port", items.join()];
  if (all(MAC_ADDRESS)) {
    return ["MAC address", "--filter", items.map((item) => `ether host ${item.replaceAll("-", ":")}`).join(" or ")];
  }
  const addresses = items.flatMap((item) => addressIn(item) ?? []);
  if (addresses.length > 0 && addresses.length === items.length) {
    return [
      addresses.length > 1 ? "Any of these addresses" : meaningOfAddress(addresses[0]!),
      "--host",
      addresses.join(),
    ];
  }
  if (all(DISPLAY_FIELD)) return ["tcpdump filter", "--filter", text];
  if (!all(LIKE_A_DOMAIN) || addresses.length > 0) {
    const isIndicator = (item: string): boolean =>
      addressIn(item) !== undefined || LIKE_A_DOMAIN.test(item) || HASH_OR_JA4.test(item) || COMMUNITY_ID.test(item);
    const isFeed = items.every(isIndicator) ||
      (text.includes("\n") && !(LIKE_A_FILTER.test(text) && /^\S+ /.test(text)));
    return isFeed && asFeed(text) || asText(text);
  }
  const ofOne = /[^/]\/[^/]/.test(items[0]!) ? "Domain of the URL, with any path" : "Domain, and names below it";
  const meaning = items.length > 1 ? "Any of these domains, and names below them" : ofOne;
  return [meaning, "--name", items.map((item) => formsOf(item)[0]!).join()];
}

/**
 * Tells what text from a report, an alert or a terminal selects: addresses, networks, domains or URLs, defanged or not,
 * ports, a Community ID, an alert or a log's record, hashes or a feed, a tcpdump filter, or else text. Flags may follow any of them.
 */
export function readPasted(pasted: string): Pasted {
  const text = pasted.replace(/[\u200b-\u200d\u2060\ufeff]/g, "").trim();
  if (text === "" || text.startsWith("-")) {
    return { meaning: /^--whole\b/.test(text) ? "Whole conversations" : "Selection flags", words: [], rest: text };
  }
  const flagsAt = text.search(/\s--[a-z]|$/), subject = text.slice(0, flagsAt).trim();
  if (isRecord(subject)) {
    // A record may have dashes of its own, so only the flags that end the text are taken off.
    const end = text.search(/(\s+--[a-z][a-z-]*([ =]+[^\s"}-][^\s"}]*)?)*$/);
    return { meaning: "Alert or log record", words: ["--log", text.slice(0, end)], rest: text.slice(end) };
  }
  const [meaning, ...words] = interpret(subject.replace(/(^|\s)#.*/gm, "").trim() || subject);
  const rest = text.slice(flagsAt);
  return { meaning, words: words.filter((word) => word !== "--ignore-case" || !rest.includes(word)), rest };
}
