/**
 * The names that products give the fields of a record. Case, dots, dashes, spaces and underscores do not count, so
 * `src_ip`, `SrcIP` and `src.ip` are one name. Of several that a record has, the first in a list wins.
 *
 * @module
 */

const words = (text: string): string[] => text.split(" ");
const joined = (heads: string, tails: string): string[] =>
  words(heads).flatMap((head) => words(tails).map((tail) => head + tail));

const SOURCES = "id.orig orig src source client initiator local src_endpoint principal";
const DESTINATIONS = "id.resp resp dst dest destination server responder remote dst_endpoint target";
/** The last is empty: `src` alone is an address too. */
const ADDRESS =
  "h ip ip4 ip6 ipv4 ipv6 addr address ip_addr ip_address ipv4_address ipv6_address address_ip4 address_ip6 host ";
const PORT = "p port ports prt port_number transport_port";

const NAMES = {
  source: [...joined(SOURCES, ADDRESS), ...words("ip.src ipv6.src ipv4_src_addr ipv6_src_addr sip saddr sa src_ap")],
  destination: [
    ...joined(DESTINATIONS, ADDRESS),
    ...words("ip.dst ipv6.dst ipv4_dst_addr ipv6_dst_addr dip daddr da dst_ap"),
  ],
  sourcePort: [...joined(SOURCES, PORT), ...words("tcp.srcport udp.srcport l4_src_port sport spt sp")],
  // A notice of Zeek's that is about no one connection has `p`.
  destinationPort: [
    ...joined(DESTINATIONS, PORT),
    ...words("tcp.dstport udp.dstport l4_dst_port dport dpt dp p service"),
  ],
  /** It is there if the addresses end with their ports. */
  hasPorts: ["src_ap"],
  /** Suricata's own, where it has put the address of X-Forwarded-For in the place of one. */
  flowSource: ["flow.src_ip"],
  flowDestination: ["flow.dest_ip"],
  protocol: words("proto transport network.transport ip_proto network.iana_number"),
  /** These may also name an application. */
  looseProtocol: words("protocol ip_protocol protocol_identifier pr"),
  // A shipper adds `@timestamp`, which may be when it has read the record.
  time: words(
    "kibana.alert.original_time signal.original_time ts timestamp timestamp_ns time_ns event_time utc_time frame.time_epoch frame.time datetime time rt seconds " +
      "time_generated @timestamp",
  ),
  /** It is there if the time is that of the start, as Zeek's is. Firewalls write a session's record at its end. */
  isAtStart: ["ts"],
  /** Wireshark's, which begins with the ports. */
  info: ["info"],
  date: ["date"],
  zone: words("tz dtz timezone timezone_offset event.timezone"),
  start: words(
    "flow.start netflow.start event.start earliest_ns start start_time flow_start_time first_seen stime flow_start_milliseconds flow_start_seconds first_switched",
  ),
  end: words(
    "flow.end netflow.end event.end latest_ns end end_time flow_end_time last_seen etime flow_end_milliseconds flow_end_seconds last_switched",
  ),
  duration: ["duration"],
  vlan: words("vlan vlan_id network.vlan.id"),
  eventType: words("event_type suricata.eve.event_type"),
  packetSource: words("pkt_src suricata.eve.pkt_src"),
  tunnelType: words("tunnel_type zeek.tunnel.type"),
  /** It is there if the conversation is inside a tunnel. */
  tunnel: words("tunnel_parents tunnel.src_ip"),
  /** What holds the record as a sensor wrote it. Only a header needs this name: any text may hold a record. */
  original: words("raw message msg event.original full_log log"),
};

/** What a field may be for. */
export type Role = keyof typeof NAMES;

/** One way to take a field: as having a role in the object whose path is `scope`. A lower rank wins. */
export interface Meaning {
  readonly scope: string;
  readonly role: Role;
  readonly rank: number;
}

const plain = (name: string): string => name.toLowerCase().replace(/[^a-z\d@]/g, "");

const BY_NAME = new Map<string, { role: Role; rank: number }[]>();
for (const [role, names] of Object.entries(NAMES) as [Role, string[]][]) {
  names.forEach((name, rank) => BY_NAME.set(plain(name), [...BY_NAME.get(plain(name)) ?? [], { role, rank }]));
}

/** A log repeats a few paths, unless its keys are data. */
const known = new Map<string, Meaning[]>();
const MOST_KNOWN = 10_000;

/** The meanings of a path such as `data.source.ip`, whose name may begin behind any of its dots. */
export function meaningsOf(path: string): readonly Meaning[] {
  let meanings = known.get(path);
  if (meanings) return meanings;
  // Elastic marks a field's kind, and Splunk names a column for how it was made.
  const parts = path.replace(/\.keyword$/, "").replace(/\b(?:values|list)\((.*)\)$/, "$1").split(".");
  meanings = parts.flatMap((_, at) => {
    const scope = parts.slice(0, at).join(".");
    return BY_NAME.get(plain(parts.slice(at).join("")))?.map((found) => ({ scope, ...found })) ?? [];
  });
  if (known.size === MOST_KNOWN) known.clear();
  known.set(path, meanings);
  return meanings;
}
