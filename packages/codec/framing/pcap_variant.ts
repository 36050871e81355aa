import { canonicalLinkType, LinkType } from "../packet/link_type.ts";
import { type Obstacle, startsFile } from "./measure.ts";
import { type PcapHeader, USUAL_SNAP_LENGTH } from "./pcap.ts";
import type { Chunk } from "./run.ts";

/** So many plausible records in a row prove a layout. */
const PROOF = 4;
const HALF_YEAR_SECONDS = 183 * 86_400;

/** IPv4, IPv6, ARP, and the VLAN tags. */
const COMMON_ETHER_TYPES = [0x0800, 0x86dd, 0x0806, 0x8100, 0x88a8, 0x9100];

/** How far a file's first records line up, given the length of their headers. */
interface Trial {
  readonly headerLength: number;
  /** Of the plausible record headers in a row. */
  readonly count: number;
  /** Whether the last of those records ends just where the bytes do, or where a joined file starts. */
  readonly exact: boolean;
  /** How many bytes from the first record on would tell more; `undefined` if none would. */
  readonly needed?: number;
}

/**
 * The length of a pcap file's record headers, judged by the records from `at` on. Nokia's tcpdump added 4 bytes to them
 * and Red Hat 6.1's added 8, both under the ordinary magic number; SuSE 6.3's added 4 to those of the modified format.
 * What the file header implies wins every tie, and a whole ordinary record from a pipe is not held back for the next.
 */
export function detectRecordHeaderLength(chunk: Chunk, at: number, header: PcapHeader): number | Obstacle {
  const stated = header.recordHeaderLength;
  const available = chunk.bytes.length - at;
  if (header.ticksPerSecond !== 1e6 || header.majorVersion !== 2 || header.minorVersion < 4) return stated;
  const usual = tryLength(chunk, at, header, stated);
  if (usual.count === PROOF || (usual.exact && usual.count > 1)) return stated;
  if (usual.count === 0) return usual.needed ? { kind: "short", length: usual.needed } : stated;
  const firstEnd = stated + chunk.view.getUint32(at + 8, header.byteOrder === "little");
  if (firstEnd > available) return { kind: "short", length: firstEnd };

  const data = chunk.bytes.subarray(at + stated, at + firstEnd);
  const shifted = ({ headerLength }: Trial): boolean => startsLate(data, headerLength - stated, header);
  const rivals = (stated === 16 ? [24, 20] : [28]).map((length) => tryLength(chunk, at, header, length));
  if (usual.exact && !rivals.some(shifted)) return stated;
  const proven = rivals.find(({ count, exact }) => count > usual.count && (count > 2 || exact));
  if (proven) return proven.headerLength;

  const open = rivals.filter(({ needed }) => needed !== undefined);
  if (open.length > 0 && !chunk.last) {
    return { kind: "short", length: Math.min(...[usual, ...open].map(({ needed }) => needed ?? Infinity)) };
  }
  if (usual.exact || usual.count > 1) return stated;
  // Too few records are left to line up, so only the first packet can tell a variant from a torn tail.
  const likely = rivals.find((rival) =>
    ((rival.exact || rival.needed !== undefined || rival.count > 1) && shifted(rival)) ||
    (rival.exact && startsWithFiller(data, header) && !mayStartRecord(chunk, at, firstEnd, header))
  );
  return likely?.headerLength ?? stated;
}

function tryLength(chunk: Chunk, first: number, header: PcapHeader, headerLength: number): Trial {
  const { view } = chunk;
  const little = header.byteOrder === "little";
  let count = 0;
  for (let at = first; count < PROOF; count++) {
    if (at + 16 > view.byteLength) {
      const needed = (at > view.byteLength ? at : at + 16) - first;
      return { headerLength, count, exact: count > 0 && at === view.byteLength, needed };
    }
    if (startsFile(chunk, at)) return { headerLength, count, exact: count > 0 };
    const captured = view.getUint32(at + 8, little);
    const original = view.getUint32(at + 12, little);
    if (
      view.getUint32(at + 4, little) >= header.ticksPerSecond || original === 0 || captured > USUAL_SNAP_LENGTH ||
      (count > 0 && (captured === 0 || captured > original || original > header.largestPacket))
    ) break;
    // Read out of step, a record's fraction of a second or its length stands where its seconds should.
    if (view.getUint32(at, little) < header.ticksPerSecond && view.getUint32(first, little) >= HALF_YEAR_SECONDS) break;
    at += headerLength + captured;
  }
  return { headerLength, count, exact: false };
}

/** Whether the first bytes are a small number, as a variant's extra fields are, and no start of a common packet. */
function startsWithFiller(data: Uint8Array, { linkType, byteOrder }: PcapHeader): boolean {
  const [low, ...high] = byteOrder === "little" ? data.subarray(0, 4) : [...data.subarray(0, 4)].reverse();
  if (high.length < 3 || high.some((byte) => byte !== 0)) return false;
  return linkType === LinkType.ETHERNET ? !COMMON_ETHER_TYPES.includes(data[12]! << 8 | data[13]!) : low === 0;
}

/** Whether an IP packet or its Ethernet frame starts `shift` bytes into what would otherwise be the packet. */
function startsLate(data: Uint8Array, shift: number, header: PcapHeader): boolean {
  if (!startsWithFiller(data, header)) return false;
  const isIp = (at: number): boolean => data[at] === 0x45 || data[at]! >> 4 === 6;
  if (canonicalLinkType(header.linkType) === LinkType.RAW) return isIp(shift);
  const etherType = data[shift + 12]! << 8 | data[shift + 13]!;
  return header.linkType === LinkType.ETHERNET && (etherType === 0x0800 || etherType === 0x86dd) && isIp(shift + 14);
}

/** Whether the bytes after the first record are zeros, or a time within half a year of its own. */
function mayStartRecord({ view }: Chunk, first: number, length: number, header: PcapHeader): boolean {
  const little = header.byteOrder === "little";
  const seconds = view.getUint32(first + length, little);
  return seconds === 0 || Math.abs(seconds - view.getUint32(first, little)) < HALF_YEAR_SECONDS;
}
