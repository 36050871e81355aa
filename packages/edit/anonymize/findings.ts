import { Checksum, type HeaderFields } from "@capseek/dissect";

/** What has to be done at a place of a packet. A checksum's action is `CHECKSUM` plus its kind. */
export const Action = { IP: 0, HARDWARE: 1, PREFIX: 2, BLANK: 3, FRAME: 4, CHECKSUM: 8 } as const;

/** Where the numbers of one finding lie. Only a checksum has those behind `MORE`. */
export const Slot = {
  ACTION: 0,
  AT: 1,
  END: 2,
  MORE: 3,
  SOURCE: 4,
  DESTINATION: 5,
  LENGTH: 6,
  FLAGS: 7,
  COUNT: 8,
} as const;

/** Among a checksum's flags, above the protocol. */
export const IN_FRAGMENT = 0x100;

/** By protocol, where the checksum lies in those that have no decoder, but cover IP's addresses: DCCP, and in IPv6 also OSPF, PIM, VRRP and mobility. */
const UNDECODED = new Map([[33, 6], [89, 12], [103, 2], [112, 6], [135, 4]]);

/** Notes what the decoders find in one packet, outermost first, until the packet has been copied. */
export class Findings implements HeaderFields {
  numbers: Int32Array = new Int32Array(64 * Slot.COUNT);
  /** Where the findings end among the numbers. */
  end = 0;
  /** Up to where a decoder has vouched for more than its header. */
  extent = 0;
  keepsLength = false;
  isInFragment = false;
  /** Of the IP header whose payload is being reported. */
  protocol = 0;
  #source = 0;
  #destination = 0;
  #length = 0;

  clear(): void {
    this.end = this.extent = 0;
    this.isInFragment = this.keepsLength = false;
  }

  address(at: number, length: number): void {
    this.#add(Action.IP, at, at + length, 0);
  }

  source(at: number, length: number): void {
    this.address(this.#source = at, this.#length = length);
  }

  destination(at: number, length: number): void {
    this.address(this.#destination = at, length);
  }

  prefix(at: number, bits: number): void {
    this.#add(Action.PREFIX, at, at + 16, bits);
  }

  hardwareAddress(at: number, length: number): void {
    this.#add(length <= 16 ? Action.HARDWARE : Action.BLANK, at, at + length, 0);
  }

  opaque(at: number, end: number, filler = 0): void {
    if (at < end) this.#add(Action.BLANK, at, end, filler);
  }

  checksum(kind: number, at: number, from: number, to: number): void {
    const slot = this.#add(Action.CHECKSUM + kind, from, to, at), { numbers } = this;
    numbers[slot + Slot.SOURCE] = this.#source;
    numbers[slot + Slot.DESTINATION] = this.#destination;
    numbers[slot + Slot.LENGTH] = kind === Checksum.PSEUDO || kind === Checksum.UDP ? this.#length : 0;
    numbers[slot + Slot.FLAGS] = this.protocol | (this.isInFragment && kind !== Checksum.HEADER ? IN_FRAGMENT : 0);
  }

  /** The same for the payload of the innermost IP header, which lies from `from` to `to`, if no decoder has read it. */
  undecodedChecksum(protocol: number, from: number, to: number): void {
    const offset = UNDECODED.get(protocol);
    this.protocol = protocol;
    if (offset !== undefined && (protocol === 33 || this.#length === 16)) {
      this.checksum(Checksum.PSEUDO, from + offset, from, to);
    }
  }

  fragment(): void {
    this.isInFragment = true;
  }

  frame(at: number, end: number): void {
    this.#add(Action.FRAME, at, end, 0);
  }

  keepLength(): void {
    this.keepsLength = true;
  }

  extend(end: number): void {
    this.extent = end;
  }

  #add(action: number, at: number, end: number, more: number): number {
    const slot = this.end;
    if (slot === this.numbers.length) {
      const larger = new Int32Array(2 * slot);
      larger.set(this.numbers);
      this.numbers = larger;
    }
    const { numbers } = this;
    numbers[slot] = action;
    numbers[slot + Slot.AT] = at;
    numbers[slot + Slot.END] = end;
    numbers[slot + Slot.MORE] = more;
    this.end += Slot.COUNT;
    return slot;
  }
}
