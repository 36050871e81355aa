/** How a checksum is made. All but a digest are the Internet's. */
export const Checksum = {
  /** Of some bytes alone. */
  PLAIN: 0,
  /** Of those and IP's pseudo-header. */
  PSEUDO: 1,
  /** The same, where 0 means that there is none. */
  UDP: 2,
  /** Four bytes that depend on the payload, but on no address. */
  DIGEST: 3,
  /** Of a header alone, which no fragment has a share in. */
  HEADER: 4,
} as const;

/**
 * Hears from the decoders what in their headers could give a host away. All else in a header is harmless. Places may lie
 * beyond the captured bytes.
 */
export interface HeaderFields {
  /** An IP address of 4 or 16 bytes. */
  address(at: number, length: number): void;
  /** The same for one that the pseudo-header takes. A later call replaces an earlier one. */
  source(at: number, length: number): void;
  destination(at: number, length: number): void;
  /** An IPv6 network in 16 bytes. */
  prefix(at: number, bits: number): void;
  /** A MAC address, or another link's. */
  hardwareAddress(at: number, length: number): void;
  /** Bytes that are not known to be harmless. The header stays valid if each becomes `filler`. */
  opaque(at: number, end: number, filler?: number): void;
  /** The two bytes at `at` cover those from `from` to `to`. */
  checksum(kind: number, at: number, from: number, to: number): void;
  /** The innermost IP header is that of a fragment. */
  fragment(): void;
  /** A frame that may end with a check sequence. */
  frame(at: number, end: number): void;
  /** Wireshark cannot read this header in a packet that is cut, so what has to go must be blanked instead. */
  keepLength(): void;
  /** The header goes on up to here, with nothing that has not been reported. */
  extend(end: number): void;
}

/** The `locate` of a header in which all is harmless. */
export const harmless = (): void => {};

/** The `locate` of a header of which only the first bytes are known. */
export function opaqueFrom(offset: number): (view: DataView, at: number, end: number, fields: HeaderFields) => void {
  return (_view, at, end, fields) => fields.opaque(at + offset, end);
}
