// What options of IP and TCP, routing headers and neighbour discovery hold.
import type { HeaderFields } from "../header_fields.ts";

const NOP = 1;

/** The kinds of option that are set aside for experiments. Wireshark would blame a run of NOPs on a router. */
const [TCP_EXPERIMENT, IP_EXPERIMENT] = [253, 30];

/** By kind, the length of a harmless option: the segment size, the window scale, "SACK permitted", and timestamps. */
const TCP_OPTIONS = [0, 0, 4, 3, 2, 0, 0, 0, 10];
const SACK = 5;

const [RECORD_ROUTE, LOOSE_ROUTE, STRICT_ROUTE, ROUTER_ALERT] = [7, 131, 137, 148];

/** Goes through options as IPv4 and TCP have them. Those that `isKnown` does not vouch for become an empty `experiment`. */
function locateOptions(
  view: DataView,
  at: number,
  end: number,
  fields: HeaderFields,
  isKnown: (view: DataView, at: number, length: number, fields: HeaderFields) => boolean,
  experiment: number,
): void {
  while (at < end) {
    const kind = view.getUint8(at), length = kind === NOP ? 1 : at + 1 < end ? view.getUint8(at + 1) : 0;
    if (kind === 0 || (kind !== NOP && length < 2)) return fields.opaque(at, end);
    if (kind !== NOP && !(at + length <= end && isKnown(view, at, length, fields))) {
      const isLong = length >= 4 && at + length <= end;
      fields.opaque(at, isLong ? at + 1 : Math.min(end, at + length), isLong ? experiment : NOP);
      if (isLong) fields.opaque(at + 2, at + length);
    }
    at += length;
  }
}

function isKnownInTcp(view: DataView, at: number, length: number): boolean {
  const kind = view.getUint8(at);
  return kind === SACK ? length % 8 === 2 : TCP_OPTIONS[kind] === length;
}

function isKnownInIpv4(view: DataView, at: number, length: number, fields: HeaderFields): boolean {
  const kind = view.getUint8(at), isRoute = kind === LOOSE_ROUTE || kind === STRICT_ROUTE;
  if (!(isRoute || kind === RECORD_ROUTE) || length % 4 !== 3) return kind === ROUTER_ALERT && length === 4;
  for (let hop = at + 3; hop < at + length; hop += 4) {
    // While a route has hops left, its last is the packet's true destination.
    if (isRoute && hop === at + length - 4 && view.getUint8(at + 2) <= length) fields.destination(hop, 4);
    else fields.address(hop, 4);
  }
  return true;
}

export function locateTcpOptions(view: DataView, at: number, end: number, fields: HeaderFields): void {
  locateOptions(view, at, end, fields, isKnownInTcp, TCP_EXPERIMENT);
}

export function locateIpv4Options(view: DataView, at: number, end: number, fields: HeaderFields): void {
  locateOptions(view, at, end, fields, isKnownInIpv4, IP_EXPERIMENT);
}

/** By type, the length of a harmless option's data: a tunnel's limit, a router alert, and a jumbogram's length. */
const IPV6_OPTIONS: ReadonlyMap<number, number> = new Map([[4, 1], [5, 2], [0xc2, 4]]);
const [PADDING, HOME_ADDRESS] = [1, 0xc9];

/** A header of hop-by-hop or destination options. Zeros are padding there. */
export function locateIpv6Options(view: DataView, start: number, end: number, fields: HeaderFields): void {
  for (let at = start + 2; at < end;) {
    const type = view.getUint8(at), length = type === 0 ? -1 : at + 1 < end ? view.getUint8(at + 1) : 0;
    const next = Math.min(end, at + 2 + length);
    if (type === HOME_ADDRESS && length === 16 && at + 18 <= end) fields.source(at + 2, 16);
    else if (type !== 0 && IPV6_OPTIONS.get(type) !== length) fields.opaque(type === PADDING ? at + 2 : at, next);
    at = next;
  }
}

const SEGMENT_ROUTING = 4;

/** Types 0, 2 and 4 list whole addresses. Any other becomes an empty header of type 0. */
export function locateRoute(view: DataView, at: number, end: number, fields: HeaderFields): void {
  const type = view.getUint8(at + 2), room = view.getUint8(at + 1) >> 1;
  if (type !== 0 && type !== 2 && type !== SEGMENT_ROUTING) {
    // Type 253 is for experiments, and may have any length.
    fields.opaque(at + 2, at + 3, 253);
    return fields.opaque(at + 3, end);
  }
  const count = type === SEGMENT_ROUTING ? Math.min(room, view.getUint8(at + 4) + 1) : room;
  const last = view.getUint8(at + 3) === 0 ? -1 : type === SEGMENT_ROUTING ? 0 : count - 1;
  if (type !== SEGMENT_ROUTING) fields.opaque(at + 4, at + 8);
  for (let hop = 0; hop < count; hop++) {
    if (hop === last) fields.destination(at + 8 + 16 * hop, 16);
    else fields.address(at + 8 + 16 * hop, 16);
  }
  fields.opaque(at + 8 + 16 * count, end);
}

/** By the type of a message of neighbour discovery, from 133 on: where its options begin. */
const OPTIONS_AT = [8, 16, 24, 24, 40];
const [ROUTER_SOLICITATION, NEIGHBOUR_SOLICITATION] = [133, 135];
const [SOURCE_LINK, TARGET_LINK, PREFIX, QUOTE, MTU, DNS_SERVERS] = [1, 2, 3, 4, 5, 25];

/** A message of ICMPv6 that ends at `end`, if it is one of neighbour discovery. */
export function locateDiscovery(view: DataView, start: number, end: number, fields: HeaderFields): void {
  const kind = view.getUint8(start), optionsAt = OPTIONS_AT[kind - ROUTER_SOLICITATION];
  if (optionsAt === undefined) return;
  let at = start + optionsAt;
  for (let target = start + 8; kind >= NEIGHBOUR_SOLICITATION && target < at; target += 16) fields.address(target, 16);
  while (at + 8 <= end && view.getUint8(at + 1) > 0) {
    const type = view.getUint8(at), length = 8 * view.getUint8(at + 1);
    if (type === QUOTE) {
      fields.opaque(at + 2, at += 8);
      // The quote has decoders of its own, and whatever follows it has none.
      fields.opaque(at - 8 + length, end);
      return fields.extend(at);
    }
    if ((type === SOURCE_LINK || type === TARGET_LINK) && length === 8) fields.hardwareAddress(at + 2, 6);
    else if (type === PREFIX && length === 32) fields.prefix(at + 16, view.getUint8(at + 2));
    else if (type === DNS_SERVERS && length % 16 === 8) {
      for (let server = at + 8; server < at + length; server += 16) fields.address(server, 16);
    } else if (type !== MTU || length !== 8) fields.opaque(at + 2, at + length);
    at += length;
  }
  fields.opaque(at, end);
  fields.extend(Math.min(at, end));
}
