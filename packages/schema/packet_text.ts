/**
 * What a packet says, for people: the Info of `packets` as text, and of the viewer's list.
 *
 * @module
 */
import { formatAddress, type Packet, toHex } from "@capseek/codec";
import { visible } from "@capseek/codec/text";
import { layersOf, type PacketSummary } from "@capseek/dissect";
import { nameWindowOn } from "@capseek/protocols/packet";

/** The name of each type of message, and then those of its codes from 0. */
// deno-fmt-ignore
const ICMP_TYPES: Readonly<Record<string, Record<number, readonly string[]>>> = {
  ICMP: {
    0: ["echo reply"], 4: ["source quench"], 5: ["redirect"], 8: ["echo request"], 9: ["router advertisement"],
    10: ["router solicitation"], 12: ["parameter problem"], 13: ["timestamp request"], 14: ["timestamp reply"],
    3: ["unreachable", "network", "host", "protocol", "port", "fragmentation needed", "source route failed",
      "network unknown", "host unknown", "host isolated", "network prohibited", "host prohibited", "", "", "prohibited"],
    11: ["time exceeded", "in transit", "in reassembly"],
  },
  ICMPv6: {
    1: ["unreachable", "no route", "prohibited", "beyond scope", "address", "port", "source policy", "rejected route"],
    2: ["packet too big"], 3: ["time exceeded", "in transit", "in reassembly"], 4: ["parameter problem"],
    128: ["echo request"], 129: ["echo reply"], 130: ["multicast listener query"], 131: ["multicast listener report"],
    132: ["multicast listener done"], 133: ["router solicitation"], 134: ["router advertisement"],
    135: ["neighbour solicitation"], 136: ["neighbour advertisement"], 137: ["redirect"], 143: ["multicast listener report"],
  },
};

/** A longer message would push the columns behind it out of sight. */
const LONGEST_MESSAGE = 72;

/** A packet's application protocol, its name, and what else there is to say. All is safe to show. */
export interface PacketText {
  /** In capitals. */
  readonly application: string | undefined;
  readonly name: string | undefined;
  /** Such as an answer of DNS, or the first line of HTTP. */
  readonly message: string | undefined;
  /** As in the packet's summary, but in words for ICMP and ARP. */
  readonly info: string;
}

type Bytes = Pick<Packet, "data" | "linkType">;

/** The bytes of a packet's last layer of some name. */
function layerOf(packet: Bytes, name: string): Uint8Array {
  return packet.data.subarray(layersOf(packet).findLast((layer) => layer.name === name)?.offset ?? Infinity);
}

function arpText(packet: Bytes, { source, destination, info }: PacketSummary): string {
  if (source === null || destination === null) return info;
  if (info === "request") {
    return source === destination ? `announcement of ${source}` : `who has ${destination}? tell ${source}`;
  }
  const header = layerOf(packet, "ARP"), hardware = toHex(header.subarray(8, 8 + header[4]!));
  return info === "reply" ? `${source} is at ${hardware.replace(/..(?!$)/g, "$&:")}` : info;
}

function icmpText(packet: Bytes, { protocol, info }: PacketSummary): string {
  return info.replace(/^type (\d+), code (\d+)/, (numbers, type, code) => {
    const [name, ...codes] = ICMP_TYPES[protocol]?.[type] ?? [];
    if (name?.startsWith("neighbour")) {
      const target = layerOf(packet, protocol).subarray(8, 24);
      if (target.length === 16) return `${name} for ${formatAddress(target)}`;
    }
    return name === undefined
      ? numbers
      : codes[code]
      ? `${name}: ${codes[code]}`
      : code === "0"
      ? name
      : `${name}, code ${code}`;
  });
}

export function packetTextOf(packet: Bytes, summary: PacketSummary, deep?: boolean): PacketText {
  const { application, name, message } = nameWindowOn(packet, deep, true), { protocol } = summary;
  return {
    application: application?.toUpperCase(),
    name: name ?? undefined,
    // A line that is all ASCII is laid out several times quicker.
    message: message && visible(message.length > LONGEST_MESSAGE ? `${message.slice(0, LONGEST_MESSAGE)}...` : message),
    info: protocol === "ARP"
      ? arpText(packet, summary)
      : protocol.startsWith("ICMP")
      ? icmpText(packet, summary)
      : summary.info,
  };
}
