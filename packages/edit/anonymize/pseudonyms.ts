import { createHash } from "node:crypto";
import { CryptoPan } from "./crypto_pan.ts";

const isAll = (bytes: Uint8Array, value: number, from = 0, to = bytes.length): boolean =>
  bytes.subarray(from, to).every((byte) => byte === value);

/** Whether an IP address is loopback, unspecified, broadcast or multicast. */
export function isSpecial(address: Uint8Array): boolean {
  const first = address[0]!;
  if (address.length === 16) return first === 0xff || (first === 0 && isAll(address, 0, 0, 15) && address[15]! <= 1);
  return first === 127 || first >> 4 === 14 || ((first === 0 || first === 0xff) && isAll(address, first));
}

/** The bits of such an address that come from another one. */
function embeddedBits(address: Uint8Array): readonly [from: number, to: number] {
  // RFC 6034 gives each unicast network groups in 234/8, and RFC 3306 in IPv6 has a flag for that.
  if (address.length === 4) return address[0] === 234 ? [8, 32] : [0, 0];
  if (address[0] !== 0xff) return [0, 0];
  if (address[1]! & 0x20 && address[3] !== 0) return [32, 96];
  // A solicited node's group ends as its address does.
  return isAll(address, 0, 2, 11) && address[11] !== 0 && address[12] === 0xff ? [104, 128] : [0, 0];
}

/** The group whose last three bytes a MAC address in 33:33:ff has. */
const SOLICITED_NODE = Uint8Array.of(0xff, 2, 0, 0, 0, 0, 0, 0, 0, 0, 0, 1, 0xff, 0, 0, 0);

/** The bits of a MAC address's first byte that say whether it is a group's, and whether it was chosen locally. */
const [GROUP, LOCAL] = [1, 2];

/** The pseudonyms of one key. Each method changes an address in place. */
export class Pseudonyms {
  readonly #ip: CryptoPan;
  readonly #hardware: CryptoPan;

  constructor(key: Uint8Array) {
    this.#ip = new CryptoPan(key);
    this.#hardware = new CryptoPan(createHash("sha256").update("hardware addresses").update(key).digest());
  }

  /** With `isSpecial` false, it is mapped whole, whatever it looks like. */
  ip(address: Uint8Array, direction: "map" | "unmap" = "map", special: boolean = isSpecial(address)): void {
    const [from, to] = special ? embeddedBits(address) : [0, 8 * address.length];
    if (from < to) this.#ip[direction](address, from, to);
  }

  /** An address of up to 16 bytes. One of six is a MAC address. */
  hardware(address: Uint8Array, direction: "map" | "unmap" = "map"): void {
    if (isAll(address, 0) || isAll(address, 0xff)) return;
    const isMac = address.length === 6, flags = isMac ? address[0]! & (GROUP | LOCAL) : 0;
    if (isMac && address[0] === 0x33 && address[1] === 0x33) {
      if (address[2] !== 0xff) return;
      const group = SOLICITED_NODE.slice();
      group.set(address.subarray(3), 13);
      this.ip(group, direction);
      return address.set(group.subarray(13), 3);
    }
    // Some load balancers put their IP address into a local group's.
    if (flags === GROUP) return;
    // One pass would show which addresses have the same maker, so a second goes through the bytes backwards.
    for (const isBackwards of direction === "map" ? [false, true] : [true, false]) {
      if (isBackwards) address.reverse();
      this.#pass(address, direction, !isMac ? Infinity : isBackwards ? 46 : 6);
      if (isBackwards) address.reverse();
    }
  }

  /** Maps all bits but the two from `flagsAt` on. */
  #pass(address: Uint8Array, direction: "map" | "unmap", flagsAt: number): void {
    const bits = 8 * address.length, ranges = [[0, Math.min(bits, flagsAt)], [flagsAt + 2, bits]] as const;
    // Mapping needs the true bits before a range, which unmapping has to restore first.
    for (const [from, to] of direction === "map" ? ranges.toReversed() : ranges) {
      if (from < to) this.#hardware[direction](address, from, to);
    }
  }
}
