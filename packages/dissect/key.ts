import { type Packet, viewOf } from "@capseek/codec";
import { addressText } from "./address_text.ts";
import { Key, Kind } from "./decoder.ts";
import { DeepHeaders, dissect } from "./dissector.ts";

/** Who sent a packet to whom, from one of its IP headers. */
export interface Endpoints {
  /** Such as "TCP", or the number as text for a protocol without a name here. */
  readonly protocol: string;
  /** The sender's address, as text. */
  readonly source: string;
  /** `null` for a protocol without ports, and for a later fragment. */
  readonly sourcePort: number | null;
  /** The receiver's address, as text. */
  readonly destination: string;
  /** `null` where `sourcePort` is. */
  readonly destinationPort: number | null;
}

// deno-fmt-ignore
const PROTOCOLS: Record<number, string> = {
  1: "ICMP", 2: "IGMP", 4: "IPIP", 6: "TCP", 17: "UDP", 41: "IPv6", 47: "GRE", 50: "ESP", 58: "ICMPv6", 89: "OSPF",
  103: "PIM", 112: "VRRP", 132: "SCTP", 136: "UDP-Lite",
};

/** An IP protocol's name, or its number as text if it has none here. */
export function protocolName(number: number): string {
  return PROTOCOLS[number] ?? String(number);
}

/** How many words each address has in the key that starts at `at`. */
export function addressWords(keys: Int32Array, at = 0): number {
  return keys[at + Key.KIND]! & Kind.IPV6 ? 4 : 1;
}

/** Swaps source and destination. */
export function reverse(key: Int32Array): void {
  key[Key.PORTS] = key[Key.PORTS]! << 16 | key[Key.PORTS]! >>> 16;
  for (let word = addressWords(key) - 1; word >= 0; word--) {
    const source = key[Key.SOURCE + word]!;
    key[Key.SOURCE + word] = key[Key.DESTINATION + word]!;
    key[Key.DESTINATION + word] = source;
  }
}

/** Makes the keys of both directions of a conversation equal. Returns whether that meant reversing this one. */
export function orient(key: Int32Array): boolean {
  if (key[Key.KIND]! & Kind.IPV4 && key[Key.SOURCE] !== key[Key.DESTINATION]) return orientIpv4(key);
  const last = addressWords(key) - 1;
  let word = 0;
  while (word < last && key[Key.SOURCE + word] === key[Key.DESTINATION + word]) word++;
  const source = key[Key.SOURCE + word]!;
  const destination = key[Key.DESTINATION + word]!;
  const reversed = source === destination ? key[Key.PORTS]! >>> 16 > (key[Key.PORTS]! & 0xffff) : source > destination;
  if (reversed) reverse(key);
  return reversed;
}

/** Without a branch, since a packet's direction cannot be predicted. */
function orientIpv4(key: Int32Array): boolean {
  const source = key[Key.SOURCE]!, destination = key[Key.DESTINATION]!, ports = key[Key.PORTS]!;
  const mask = 0 - +(source > destination) | 0;
  const difference = (source ^ destination) & mask;
  key[Key.SOURCE] = source ^ difference;
  key[Key.DESTINATION] = destination ^ difference;
  key[Key.PORTS] = ports ^ (ports ^ (ports << 16 | ports >>> 16)) & mask;
  return mask !== 0;
}

/** Whether `key` equals the one that starts at `at` in `keys`. */
export function sameKey(key: Int32Array, keys: Int32Array, at: number): boolean {
  if (key[Key.KIND] !== keys[at + Key.KIND] || key[Key.PORTS] !== keys[at + Key.PORTS]) return false;
  for (let word = addressWords(key) - 1; word >= 0; word--) {
    if (key[Key.SOURCE + word] !== keys[at + Key.SOURCE + word]) return false;
    if (key[Key.DESTINATION + word] !== keys[at + Key.DESTINATION + word]) return false;
  }
  return true;
}

/** A key that has addresses, in words. */
export function describeKey(key: Int32Array): Endpoints {
  const kind = key[Key.KIND]!;
  return {
    protocol: protocolName(kind & 0xff),
    source: addressText(key, Key.SOURCE),
    sourcePort: kind & Kind.HAS_PORTS ? key[Key.PORTS]! >>> 16 : null,
    destination: addressText(key, Key.DESTINATION),
    destinationPort: kind & Kind.HAS_PORTS ? key[Key.PORTS]! & 0xffff : null,
  };
}

const scratch = new Int32Array(Key.WORDS);
let headers: DeepHeaders | undefined;

/**
 * A packet's protocol, addresses and ports; `undefined` if it has no IP header that can be read. They are those of
 * the outermost header or, with `deep`, of the innermost one in tunnels and ICMP quotes.
 *
 * @example Usage
 * ```ts
 * import { endpointsOf, open } from "capseek";
 *
 * await using capture = await open("huge.pcapng");
 * console.log(endpointsOf((await capture.packet(1))!)?.destinationPort);
 * ```
 */
export function endpointsOf(
  { data, linkType }: Pick<Packet, "data" | "linkType">,
  options?: { deep?: boolean },
): Endpoints | undefined {
  if (options?.deep) {
    headers ??= new DeepHeaders();
    headers.load(viewOf(data), 0, data.length, linkType);
    return headers.count === 0 ? undefined : describeKey(headers.keys[headers.count - 1]!);
  }
  dissect(viewOf(data), 0, data.length, linkType, scratch);
  return scratch[Key.KIND] === 0 ? undefined : describeKey(scratch);
}
