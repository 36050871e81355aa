import type { HeaderFields } from "./header_fields.ts";

/** How far a packet could be understood. */
export const Outcome = {
  /** There is nothing more to see. */
  IP: 0,
  /** Understood, and holds no IP. */
  NOT_IP: 1,
  /** Cut before its addresses or ports. */
  SHORT: 2,
  /** An ARP message. */
  ARP: 3,
  /** The link type is not decoded. */
  UNKNOWN_LINK: 4,
  /** A protocol that is not known and so may hide IP, or an invalid header. */
  UNKNOWN_PROTOCOL: 5,
  /** Protected 802.11 data, or MACsec. */
  ENCRYPTED: 6,
  /** `DeepHeaders` would go on: into a tunnel, or to further subframes of an A-MSDU. */
  TUNNEL: 7,
  /** An ICMP or ICMPv6 error that quotes a packet. */
  QUOTE: 8,
  /** A later fragment. */
  FRAGMENT: 9,
  /** A first fragment that is no tunnel or quote. */
  FIRST_FRAGMENT: 10,
  /** There are more than `MAX_DEPTH` IP headers. */
  TOO_DEEP: 11,
} as const;

/** Where the parts of a packet's key lie among its 32-bit words. An IPv4 address takes the first of its four. */
export const Key = { KIND: 0, PORTS: 1, SOURCE: 2, DESTINATION: 6, WORDS: 10 } as const;

/** Bits of the kind word, above the protocol number in its low byte. A kind of 0 means that there are no addresses. */
export const Kind = { IPV4: 0x100, IPV6: 0x200, HAS_PORTS: 0x400 } as const;

/** The most IP headers that are read in one packet. */
export const MAX_DEPTH = 16;

// A step says what follows a header. It is an `Outcome`, which ends the walk, or one of these plus a number.
export const ETHERTYPE = 0x10000;
export const LINK = 0x20000;
export const IP_PROTOCOL = 0x30000;
export const UDP_PORT = 0x40000;

/** The steps that several decoders take. Those from 0x50000 have no number on the wire. */
export const Next = {
  ETHERNET: LINK + 1,
  PPP: LINK + 9,
  ANY_IP: LINK + 101,
  WIFI: LINK + 105,
  IPV4: ETHERTYPE + 0x0800,
  IPV6: ETHERTYPE + 0x86dd,
  MPLS: ETHERTYPE + 0x8847,
  NSH: ETHERTYPE + 0x894f,
  LLC: 0x50000,
  SNAP: 0x50001,
  SUBFRAME: 0x50002,
  QUOTE: 0x50003,
  ERSPAN: 0x50004,
  AAL5: 0x50005,
  INFINIBAND: 0x50006,
} as const;

/** The step for a type field of Ethernet, where a small value is a length and 802.2 follows. */
export function afterType(type: number): number {
  return type <= 1500 ? Next.LLC : ETHERTYPE + type;
}

/** The place of a walk in a packet, and what its decoders tell each other. */
export interface Cursor {
  /** Where the next header starts. A decoder may move it past `end`, but never back before its own header. */
  at: number;
  /** The end of what may be read: the captured bytes, within the lengths that the headers state. */
  end: number;
  /** Where the innermost IP header says that its packet ends. */
  statedEnd: number;
  /** Whether that header states no length, so that `statedEnd` is where the captured bytes end. */
  hasNoLength: boolean;
  /** The key of the innermost IP header. */
  readonly key: Int32Array;
  /** Whether the walk is inside a packet that ICMP quotes. */
  quoted: boolean;
  /** Whether radiotap says that the 802.11 header is padded to a multiple of four bytes. */
  padded: boolean;
  /** Where the next subframe of an A-MSDU starts, or -1. */
  subframeAt: number;
  /** Where that A-MSDU ends. */
  subframesEnd: number;
  /** Starts the key of another IP header. Returns false if there is no room for it. */
  addKey(): boolean;
  /** Notes that the innermost IP header is that of a fragment. */
  addFragment(id: number, offset: number, length: number, more: boolean): void;
  /** The step to the tunnel that starts at the cursor on this UDP port, or 0 if there is no valid one. */
  tunnelOn(port: number): number;
}

/** One kind of header. */
export interface Decoder {
  readonly name: string;
  /** The steps that lead here. */
  readonly on: readonly number[];
  /** How many bytes are known to be there when `decode` is called. The cursor is already past them. */
  readonly length: number;
  /** The outcome with which a walk that is not deep stops before this header. */
  readonly opens?: number;
  /** Whether a UDP payload of `size` bytes is valid as this tunnel. It may read `length` bytes. */
  accepts?(view: DataView, at: number, size: number, end: number): boolean;
  /** Reads the header at `at`, leaves the cursor behind it, and returns the next step. */
  decode(view: DataView, at: number, cursor: Cursor): number;
  /**
   * Reports the fields of a header that has just been decoded, and whose captured bytes end at `end`. A decoder without
   * this vouches for nothing, so an anonymised packet ends before its header.
   */
  locate?(view: DataView, at: number, end: number, fields: HeaderFields, cursor: Readonly<Cursor>): void;
  /** The header's main fields in words. It may read `length` bytes, and more after a look at `end`. */
  describe?(view: DataView, at: number, end: number): string;
}
