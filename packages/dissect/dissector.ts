import { LinkType } from "@capseek/codec";
import { Key, Kind, Outcome } from "./decoder.ts";
import { type Fragment, TUNNEL_PORTS, Walk } from "./walk.ts";

// The fast path reads constants of this module faster than imported ones.
const { KIND, PORTS, SOURCE, DESTINATION, WORDS } = Key;
const { IPV4, IPV6, HAS_PORTS } = Kind;
const { IP } = Outcome;
const { ETHERNET, LINUX_SLL, LINUX_SLL2, RAW } = LinkType;
const tunnelPorts = TUNNEL_PORTS;
const [TCP, UDP] = [6, 17];
/** The one kind of Linux device whose protocol field is never an EtherType. */
const NETLINK = 824;

let shared: Walk | undefined;

/**
 * Fills `key` with the addresses, protocol and ports of a packet's outermost IP header, and returns an `Outcome`. It
 * never throws and never reads outside the packet. A packet that is cut in its transport header is `SHORT`, but has
 * its addresses.
 */
export function dissect(view: DataView, at: number, end: number, linkType: number, key: Int32Array): number {
  return plainTransportAt(view, at, end, linkType, key) !== 0 ? IP : dissectByTable(view, at, end, linkType, key);
}

function dissectByTable(view: DataView, at: number, end: number, linkType: number, key: Int32Array): number {
  const walk = shared ??= new Walk();
  const outcome = walk.run(view, at, end, linkType, false);
  if (walk.count === 0) key[KIND] = 0;
  else for (let word = 0; word < WORDS; word++) key[word] = walk.key[word]!;
  return outcome;
}

/**
 * The fast path, for unfragmented TCP or UDP on the commonest link layers: fills `key`, and returns where that header
 * starts. For any other packet it returns 0.
 */
export function plainTransportAt(view: DataView, at: number, end: number, linkType: number, key: Int32Array): number {
  if (at + 28 > end) return 0;
  let type: number, kind: number;
  if (linkType === ETHERNET) type = view.getUint16((at += 14) - 2);
  else if (linkType === LINUX_SLL && view.getUint16(at + 2) !== NETLINK) type = view.getUint16((at += 16) - 2);
  else if (linkType === LINUX_SLL2 && view.getUint16(at + 8) !== NETLINK) type = view.getUint16((at += 20) - 20);
  else if (linkType === RAW) type = view.getUint8(at) >> 4 === 6 ? 0x86dd : 0x0800;
  else return 0;
  if (at + 28 > end) return 0;
  if (type === 0x8100) type = view.getUint16((at += 4) - 2);
  if (type === 0x0800) {
    if (view.getUint8(at) !== 0x45 || view.getUint16(at + 2) < 24 || view.getUint16(at + 6) & 0x3fff) return 0;
    kind = IPV4 | view.getUint8(at + 9);
    key[SOURCE] = view.getInt32(at + 12);
    key[DESTINATION] = view.getInt32(at + 16);
    at += 20;
  } else if (type === 0x86dd) {
    if (at + 44 > end || view.getUint8(at) >> 4 !== 6 || view.getUint16(at + 4) < 4) return 0;
    kind = IPV6 | view.getUint8(at + 6);
    for (let word = 0; word < 8; word++) key[SOURCE + word] = view.getInt32(at + 8 + word * 4);
    at += 40;
  } else return 0;
  const ports = view.getInt32(at), protocol = kind & 0xff;
  key[KIND] = kind | HAS_PORTS;
  key[PORTS] = ports;
  const isPlain = protocol === TCP ||
    (protocol === UDP && (tunnelPorts[ports >>> 16]! | tunnelPorts[ports & 0xffff]!) === 0);
  return isPlain ? at : 0;
}

let tagWalk: Walk | undefined;

/** The IDs in a packet's VLAN tags, outermost first, also inside tunnels. */
export function vlansOf(view: DataView, at: number, end: number, linkType: number): number[] {
  const walk = tagWalk ??= new Walk(), ids: number[] = [];
  walk.recorder = ({ name }, tagAt) => name === "VLAN" && ids.push(view.getUint16(tagAt) & 0xfff);
  walk.run(view, at, end, linkType, true);
  return ids;
}

/** Every IP header of a packet, through tunnels and ICMP quotes. It is reused, and allocates nothing for a packet. */
export class DeepHeaders {
  readonly #walk = new Walk();
  /** How many of `keys` the packet has filled. */
  count = 0;
  /** The keys, outermost first. The caller may change them. */
  readonly keys: readonly Int32Array[] = this.#walk.keys;
  /** How many of `fragments` the packet has filled. */
  fragmentCount = 0;
  /** The headers that are fragments, outermost first, without those in an ICMP quote. */
  readonly fragments: readonly Readonly<Fragment>[] = this.#walk.fragments;

  /** Reads a packet, and returns the `Outcome` at its innermost place, which is never `TUNNEL` or `QUOTE`. */
  load(view: DataView, at: number, end: number, linkType: number): number {
    if (plainTransportAt(view, at, end, linkType, this.keys[0]!) !== 0) {
      this.count = 1;
      this.fragmentCount = 0;
      return IP;
    }
    const outcome = this.#walk.run(view, at, end, linkType, true);
    this.count = this.#walk.count;
    this.fragmentCount = this.#walk.fragmentCount;
    return outcome;
  }
}
