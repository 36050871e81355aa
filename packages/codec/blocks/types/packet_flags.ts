import { checkInteger, invalid } from "../../error.ts";
import type { OptionDefinition } from "../option_definition.ts";

/** The parts of a packet's flags word. A part that is absent is zero: not stated. */
export interface PacketFlags {
  /** As seen from the interface. */
  direction?: "inbound" | "outbound";
  /** To whom it was addressed. */
  reception?: "unicast" | "multicast" | "broadcast" | "promiscuous";
  /** In bytes. */
  fcsLength?: number;
  /** Its checksum was left for the hardware to fill in. */
  checksumNotReady?: boolean;
  /** The hardware has checked its checksum. */
  checksumValid?: boolean;
  /** The hardware splits or has joined it, so it may exceed the MTU. */
  segmentationOffloaded?: boolean;
  /** Bits 16 to 31, shifted down: 0x100 is a CRC error. */
  linkErrors?: number;
  /** Set bits that have no defined meaning, in their places. */
  reserved?: number;
}

const DIRECTIONS = [undefined, "inbound", "outbound"] as const;
const RECEPTIONS = [undefined, "unicast", "multicast", "broadcast", "promiscuous"] as const;

function numberOf(names: readonly (string | undefined)[], name: string | undefined): number {
  if (!names.includes(name)) throw invalid(`"${name}" is not one of ${names.slice(1).join(", ")}`);
  return names.indexOf(name);
}

function toWord(flags: PacketFlags): number {
  if (typeof flags !== "object") throw invalid('flags are an object, such as { direction: "inbound" }');
  return (numberOf(DIRECTIONS, flags.direction) | numberOf(RECEPTIONS, flags.reception) << 2 |
    checkInteger("an FCS length", flags.fcsLength ?? 0, 0, 15) << 5 | (flags.checksumNotReady ? 1 << 9 : 0) |
    (flags.checksumValid ? 1 << 10 : 0) | (flags.segmentationOffloaded ? 1 << 11 : 0) |
    checkInteger("link errors", flags.linkErrors ?? 0, 0, 0xffff) << 16 |
    checkInteger("reserved bits", flags.reserved ?? 0, 0, 0xffff)) >>> 0;
}

/** `epb_flags` and `pack_flags`. */
export const flagsOption: OptionDefinition<PacketFlags> = {
  code: 2,
  decode(reader) {
    const word = reader.u32();
    const parts: PacketFlags = {
      direction: DIRECTIONS[word & 3],
      reception: RECEPTIONS[word >> 2 & 7],
      fcsLength: word >> 5 & 15,
      checksumNotReady: (word & 1 << 9) !== 0,
      checksumValid: (word & 1 << 10) !== 0,
      segmentationOffloaded: (word & 1 << 11) !== 0,
      linkErrors: word >>> 16,
    };
    parts.reserved = word ^ toWord(parts);
    return Object.fromEntries(Object.entries(parts).filter(([, value]) => value));
  },
  encode: (flags, writer) => writer.u32(toWord(flags)),
};
