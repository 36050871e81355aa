import { formatAddress, linkTypeName, type Packet, viewOf } from "@capseek/codec";
import { Key, Outcome } from "./decoder.ts";
import { plainTransportAt } from "./dissector.ts";
import { describeKey } from "./key.ts";
import { ARP } from "./layers/ethernet.ts";
import { TCP, tcpFlags } from "./layers/ip.ts";
import { Walk } from "./walk.ts";

/** What a line of a listing says about a packet. */
export interface PacketSummary {
  /** Such as "TCP" or "ARP". Without IP, the name of the innermost known layer, or of the link type. */
  readonly protocol: string;
  /** The sender's IP address, or `null`. */
  readonly source: string | null;
  /** The sender's port, or `null`. */
  readonly sourcePort: number | null;
  /** The receiver's IP address, or ARP's target, or `null`. */
  readonly destination: string | null;
  /** The receiver's port, or `null`. */
  readonly destinationPort: number | null;
  /** Such as "SYN, ACK", "request" or "fragment at 1480". It may be empty. */
  readonly info: string;
}

/** A header of a packet, or its payload. */
export interface Layer {
  /** Such as "Ethernet", "IPv4" or "Payload". */
  readonly name: string;
  /** Where the layer starts in the packet's data. */
  readonly offset: number;
  /** How many of its bytes were captured. */
  readonly length: number;
  /** Its main fields in words. It may be empty. */
  readonly summary: string;
}

const REMARKS: Readonly<Record<number, string>> = {
  [Outcome.SHORT]: "cut short",
  [Outcome.UNKNOWN_LINK]: "not decoded",
  [Outcome.UNKNOWN_PROTOCOL]: "unknown protocol",
  [Outcome.ENCRYPTED]: "encrypted",
  [Outcome.TOO_DEEP]: "nested too deeply",
};

let shared: Walk | undefined;

/** The packets of a run share a buffer, and making a view for each would take longer than decoding it. */
const views = new WeakMap<ArrayBufferLike, DataView>();

/** The IPv4 address of an ARP message's sender (0) or target (1). */
function arpAddress({ buffer }: Uint8Array, { lastAt, end }: Walk, party: number): string | null {
  const data = new Uint8Array(buffer);
  const hardware = data[lastAt + 4]!, at = lastAt + 8 + hardware + party * (hardware + 4);
  return data[lastAt + 5] === 4 && at + 4 <= end ? formatAddress(data.subarray(at, at + 4)) : null;
}

function infoOf(view: DataView, walk: Walk, outcome: number): string {
  const { last, lastAt, end } = walk;
  const fragment = walk.fragmentCount > 0 ? walk.fragments[walk.fragmentCount - 1] : undefined;
  const isFragment = fragment?.level === walk.count - 1;
  if (isFragment && fragment.offset > 0) return `fragment at ${fragment.offset}`;
  if (outcome === Outcome.IP && !isFragment && !walk.quoted && last?.name === TCP.name) {
    return tcpFlags(view, lastAt, end);
  }
  const isTold = walk.count === 0 ? last?.name === "802.11" : last?.name.startsWith("ICMP");
  const info = REMARKS[outcome] ??
    (last?.name === TCP.name ? tcpFlags(view, lastAt, end) : isTold ? last!.describe!(view, lastAt, end) : "");
  const note = isFragment ? "first fragment" : walk.quoted ? "quoted by ICMP" : "";
  return info && note ? `${info} (${note})` : info || note;
}

/**
 * A packet in brief, from its outermost IP header or, with `deep`, its innermost one.
 *
 * @example Usage
 * ```ts
 * import { open, summaryOf } from "capseek";
 *
 * await using capture = await open("huge.pcapng");
 * const { protocol, source, info } = summaryOf((await capture.packet(1))!);
 * console.log(protocol, source, info);
 * ```
 */
export function summaryOf(
  { data, linkType }: Pick<Packet, "data" | "linkType">,
  options?: { deep?: boolean },
): PacketSummary {
  const { buffer, byteOffset } = data, walk = shared ??= new Walk();
  let view = views.get(buffer);
  if (!view) views.set(buffer, view = new DataView(buffer));
  const outcome = walk.run(view, byteOffset, byteOffset + data.length, linkType, options?.deep === true);
  const isArp = walk.last?.name === ARP.name;
  if (walk.count > 0 && !isArp) {
    const { protocol, source, sourcePort, destination, destinationPort } = describeKey(walk.key);
    return { protocol, source, sourcePort, destination, destinationPort, info: infoOf(view, walk, outcome) };
  }
  return {
    protocol: walk.last?.name ?? linkTypeName(linkType),
    source: isArp ? arpAddress(data, walk, 0) : null,
    sourcePort: null,
    destination: isArp ? arpAddress(data, walk, 1) : null,
    destinationPort: null,
    info: isArp ? ARP.describe!(view, walk.lastAt, walk.end) : infoOf(view, walk, outcome),
  };
}

const plainKey = new Int32Array(Key.WORDS);

/** The twelve flag bits of the TCP header that `summaryOf` tells of; `null` without one, or if they were cut off. */
export function tcpFlagsOf(view: DataView, at: number, end: number, linkType: number, deep: boolean): number | null {
  let headerAt = plainTransportAt(view, at, end, linkType, plainKey), isTcp = (plainKey[Key.KIND]! & 0xff) === 6;
  if (headerAt === 0) {
    const walk = shared ??= new Walk();
    walk.run(view, at, end, linkType, deep);
    [headerAt, end, isTcp] = [walk.lastAt, walk.end, walk.last?.name === TCP.name];
  }
  return isTcp && headerAt + 14 <= end ? view.getUint16(headerAt + 12) & 0xfff : null;
}

/**
 * The layers of a packet in order, through tunnels and ICMP quotes. What follows the last header is the "Payload";
 * padding and checksums beyond the length that IP states are in no layer.
 *
 * @example Usage
 * ```ts
 * import { layersOf, open } from "capseek";
 *
 * await using capture = await open("huge.pcapng");
 * for (const { offset, name, summary } of layersOf((await capture.packet(1))!)) console.log(offset, name, summary);
 * ```
 */
export function layersOf({ data, linkType }: Pick<Packet, "data" | "linkType">): Layer[] {
  const view = viewOf(data), walk = shared ??= new Walk();
  const layers: Layer[] = [];
  let keys = 0, covered = 0;
  walk.recorder = ({ name, describe }, offset) => {
    // A protocol that is only known by name has no header of its own, and takes all that is left.
    const stop = walk.at === offset ? walk.end : Math.min(walk.at, walk.end);
    let summary = describe?.(view, offset, walk.end) ?? "";
    if (walk.count > keys) {
      const { source, destination } = describeKey(walk.key);
      summary = `${source} > ${destination}`;
      keys = walk.count;
    } else if (name === TCP.name) summary = `${summary} ${tcpFlags(view, offset, walk.end)}`.trimEnd();
    if (stop > offset) layers.push({ name, offset, length: stop - offset, summary });
    covered = Math.max(covered, stop);
  };
  const outcome = walk.run(view, 0, data.length, linkType, true);
  walk.recorder = undefined;
  if (covered < walk.end) {
    layers.push({ name: "Payload", offset: covered, length: walk.end - covered, summary: REMARKS[outcome] ?? "" });
  }
  return layers;
}
