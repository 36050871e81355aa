/** Wireshark's names for protocols that tcpdump does not know, with the nearest expression where there is one. */
// deno-fmt-ignore
const PROTOCOLS: ReadonlyMap<string, string> = new Map(Object.entries({
  bgp: "tcp port 179", bootp: "udp port 67 or 68", dhcp: "udp port 67 or 68", dhcpv6: "udp port 546 or 547",
  dns: "port 53", eapol: "ether proto 0x888e", eth: "", frame: "", ftp: "tcp port 21", gre: "proto 47",
  http: "tcp port 80", http2: "", icmpv6: "icmp6", imap: "tcp port 143", ipv6: "ip6", kerberos: "port 88",
  ldap: "port 389", lldp: "ether proto 0x88cc", llmnr: "port 5355", mdns: "udp port 5353", nbns: "udp port 137",
  ntp: "udp port 123", ospf: "proto 89", pop: "tcp port 110", quic: "udp port 443", rdp: "port 3389", rtp: "",
  sip: "port 5060", smb: "tcp port 445", smb2: "tcp port 445", smtp: "tcp port 25", snmp: "udp port 161",
  ssdp: "udp port 1900", ssh: "tcp port 22", ssl: "tcp port 443", syslog: "udp port 514", telnet: "tcp port 23",
  tftp: "udp port 69", tls: "tcp port 443", websocket: "",
}));

/** Fields that are compared for equality, with the tcpdump words that go before the value. */
// deno-fmt-ignore
const FIELDS: ReadonlyMap<string, string> = new Map(Object.entries({
  "eth.addr": "ether host", "eth.dst": "ether dst", "eth.src": "ether src", "eth.type": "ether proto",
  "ip.addr": "host", "ip.dst": "dst host", "ip.host": "host", "ip.proto": "ip proto", "ip.src": "src host",
  "ipv6.addr": "host", "ipv6.dst": "dst host", "ipv6.src": "src host",
  "tcp.dstport": "tcp dst port", "tcp.port": "tcp port", "tcp.srcport": "tcp src port",
  "udp.dstport": "udp dst port", "udp.port": "udp port", "udp.srcport": "udp src port", "vlan.id": "vlan",
}));

/** The protocols that both syntaxes know. Only in Wireshark's do they have fields. */
const SHARED_PROTOCOL = /^(arp|icmp|igmp|ip|mpls|sctp|tcp|udp|vlan|wlan)$/;
/** Fields that are often tested alone, and that nobody would take for a host's name. */
const COMMON_FIELD = /^\w+\.(analysis|flags|handshake|qry|request|response)\b/;
/** After one of these, libpcap reads a lone name as one more of its kind: `port 22 or http` is valid. */
const QUALIFIER = /\b(host|net|port|portrange|proto|protochain|gateway|src|dst)(?=[\s(])/g;

/** A name at the start of a term, and perhaps an operator and a value. */
const TERM = new RegExp(
  String.raw`(?<=^\s*|[(!]\s*|(?:&&|\|\|)\s*|\b(?:and|or|not)\s+)(?!(?:and|or|not)\s)([a-z_][\w.-]*)` +
    String
      .raw`(?:(?:\s*([=!]==?|[<>]=?|[=~])|\s+(eq|ne|[gl][te]|contains|matches|in)\b)\s*("[^"]*"|\{[^}]*\}|[^\s()&|]*))?`,
  "gi",
);

interface Term {
  readonly text: string;
  readonly name: string;
  readonly operator: string | undefined;
  readonly value: string;
  /** The expression up to the term. */
  readonly before: string;
}

function isWiresharks({ name, operator, before }: Term, unknownName: string | undefined): boolean {
  const protocol = name.split(".")[0]!;
  if (operator) return name.includes(".") || /^(contains|matches)$/.test(operator);
  if (!PROTOCOLS.has(protocol) && !(name !== protocol && SHARED_PROTOCOL.test(protocol))) return false;
  const qualifier = before.replace(/\.\w+/g, "").match(QUALIFIER)?.at(-1);
  if (qualifier === undefined || FIELDS.has(name) || COMMON_FIELD.test(name)) return true;
  if (name !== protocol) return false;
  // libpcap would look for a host called "dns" in `host 10.0.0.1 and dns`.
  return name === unknownName || !/^p/.test(qualifier) && /(\band|&&)[\s(]*$/.test(before);
}

/** How to say a term to capseek, if there is a simple way. */
function equivalentOf({ name, operator, value }: Term): string | undefined {
  if (operator === undefined) return PROTOCOLS.get(name) ? `"${PROTOCOLS.get(name)}"` : undefined;
  if (operator === "contains") {
    return /^\w\w(:\w\w)+$/.test(value) ? `--contains-hex ${value.replaceAll(":", "")}` : `--contains ${value}`;
  }
  const negated = /^(!=|ne)/.test(operator);
  if (value === "" || !negated && !/^(=|eq)/.test(operator)) return undefined;
  const flag = /^tcp\.flags\.(syn|ack|fin|push|urg|reset)$/.exec(name)?.[1]?.replace("reset", "rst");
  if (flag) return `"tcp[tcpflags] & tcp-${flag} ${/^(0|false)$/i.test(value) === negated ? "!=" : "=="} 0"`;
  const words = FIELDS.get(name);
  if (words === undefined) return undefined;
  const expression = `${value.includes("/") ? words.replace("host", "net") : words} ${value}`;
  if (negated) return `"not ${expression}"`;
  const option = /^(?:(host)|\w+ (port))$/.exec(words)?.slice(1).join("");
  return option ? `"${expression}" (or, on a file, --${option} ${value})` : `"${expression}"`;
}

/**
 * Says so if an expression is written as a Wireshark display filter, and what to write instead. It judges by the text
 * alone, since libpcap would take some of the words for names and ask the network about them. `unknownName` is one that
 * libpcap has already failed to find.
 */
export function displayFilterProblem(expression: string, unknownName?: string): string | undefined {
  const terms = Array.from(expression.matchAll(TERM), (match): Term => ({
    text: match[0],
    name: match[1]!.toLowerCase(),
    operator: (match[2] ?? match[3])?.toLowerCase(),
    value: match[4] ?? "",
    before: expression.slice(0, match.index),
  })).filter((term) => isWiresharks(term, unknownName));
  if (terms.length === 0) return undefined;
  const advice = terms.flatMap((term) => {
    const equivalent = equivalentOf(term);
    return equivalent ? [`For ${term.text}, try ${equivalent}`] : [];
  });
  return [
    "it is in Wireshark's display-filter syntax, and this filter takes tcpdump's",
    ...advice.length > 0 ? advice : ['See "man pcap-filter", or select with --host, --port or --contains'],
  ].join(". ");
}
