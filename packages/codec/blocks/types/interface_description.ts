import { formatAddress, parseAddress } from "../../bytes/address.ts";
import { BlockType } from "../block_type.ts";
import { checkInteger, invalid } from "../../error.ts";
import { addressOption, type OptionDefinition, stringOption, u64Option } from "../option_definition.ts";
import type { BlockPlugin } from "../plugin.ts";

/** The fields of an Interface Description Block. */
export interface InterfaceDescriptionFields {
  linkType: number;
  /** 0 means no limit. */
  snapLength: number;
}

/** A tick lasts `base` to the power of minus `exponent` seconds. */
export interface TimestampResolution {
  /** Ticks are a decimal or a binary fraction of a second. */
  base: 2 | 10;
  /** 6 with base 10 is microseconds. */
  exponent: number;
}

/** One instruction of a classic BPF program. */
export interface BpfInstruction {
  /** The operation. */
  code: number;
  /** How many instructions to skip if a test holds. */
  jt: number;
  /** How many to skip if it does not. */
  jf: number;
  /** The operand. */
  k: number;
}

/** The `if_` options. */
export interface InterfaceDescriptionOptions {
  /** Such as "eth0". */
  name: string;
  /** Such as "First Ethernet interface". */
  description: string;
  /** One of its IPv4 addresses. */
  ipv4Address: { address: string; netmask: string };
  /** One of its IPv6 addresses. */
  ipv6Address: { address: string; prefixLength: number };
  /** Its EUI-48 address, as colon-separated bytes. */
  macAddress: string;
  /** Its EUI-64 address, as colon-separated bytes. */
  euiAddress: string;
  /** Bits a second. */
  speed: bigint;
  /** How long a tick lasts; a microsecond if absent. */
  timestampResolution: TimestampResolution;
  /** Deprecated by the specification, which never fixed its meaning. */
  timeZone: number;
  /** The filter that packets were captured with. */
  filter: { expression: string } | { program: BpfInstruction[] } | { filterType: number; data: Uint8Array };
  /** The operating system of the machine that captured. */
  os: string;
  /** The length of the frame check sequence that ends each packet, in bits. */
  fcsLength: number;
  /** Seconds. */
  timestampOffset: bigint;
  /** The interface's hardware. */
  hardware: string;
  /** Bits a second, where the two directions differ. */
  transmitSpeed: bigint;
  /** Bits a second, where the two directions differ. */
  receiveSpeed: bigint;
  /** The IANA time zone of the place of capture. Times stay in UTC. */
  timeZoneName: string;
}

const filter: OptionDefinition<InterfaceDescriptionOptions["filter"]> = {
  code: 11,
  decode(reader) {
    const filterType = reader.u8();
    if (filterType === 0) return { expression: reader.text() };
    if (filterType !== 1 || reader.remaining % 8 !== 0) return { filterType, data: reader.bytes() };
    const instruction = (): BpfInstruction => ({
      code: reader.u16(),
      jt: reader.u8(),
      jf: reader.u8(),
      k: reader.u32(),
    });
    return { program: Array.from({ length: reader.remaining / 8 }, instruction) };
  },
  encode(value, writer) {
    if ("expression" in value) writer.u8(0).text(value.expression);
    else if ("data" in value) writer.u8(value.filterType).bytes(value.data);
    else {
      writer.u8(1);
      for (const { code, jt, jf, k } of value.program) writer.u16(code).u8(jt).u8(jf).u32(k);
    }
  },
};

const timestampResolution: OptionDefinition<TimestampResolution> = {
  code: 9,
  decode(reader) {
    const byte = reader.u8();
    return { base: byte & 0x80 ? 2 : 10, exponent: byte & 0x7f };
  },
  encode({ base, exponent }, writer) {
    if (base !== 2 && base !== 10) throw invalid(`the base is ${base} and must be 2 or 10`);
    writer.u8(checkInteger("an exponent", exponent, 0, 127) | (base === 2 ? 0x80 : 0));
  },
};

/** The Interface Description Block. */
export const interfaceDescription: BlockPlugin<
  "interfaceDescription",
  InterfaceDescriptionFields,
  InterfaceDescriptionOptions
> = {
  type: BlockType.INTERFACE_DESCRIPTION,
  kind: "interfaceDescription",
  options: {
    name: stringOption(2),
    description: stringOption(3),
    ipv4Address: {
      code: 4,
      repeatable: true,
      decode: (reader) => ({ address: formatAddress(reader.bytes(4)), netmask: formatAddress(reader.bytes(4)) }),
      encode: (value, writer) => writer.bytes(parseAddress(value.address, 4)).bytes(parseAddress(value.netmask, 4)),
    },
    ipv6Address: {
      code: 5,
      repeatable: true,
      decode: (reader) => ({ address: formatAddress(reader.bytes(16)), prefixLength: reader.u8() }),
      encode: (value, writer) =>
        writer.bytes(parseAddress(value.address, 16)).u8(checkInteger("a prefix length", value.prefixLength, 0, 128)),
    },
    macAddress: addressOption(6, 6),
    euiAddress: addressOption(7, 8),
    speed: u64Option(8),
    timestampResolution,
    timeZone: {
      code: 10,
      decode: (reader) => reader.u32() | 0,
      encode: (value, writer) => writer.u32(checkInteger("a time zone", value, -(2 ** 31), 2 ** 31 - 1) >>> 0),
    },
    filter,
    os: stringOption(12),
    fcsLength: { code: 13, decode: (reader) => reader.u8(), encode: (value, writer) => writer.u8(value) },
    timestampOffset: { code: 14, decode: (reader) => reader.i64(), encode: (value, writer) => writer.i64(value) },
    hardware: stringOption(15),
    transmitSpeed: u64Option(16),
    receiveSpeed: u64Option(17),
    timeZoneName: stringOption(18),
  },
  decode(body) {
    const linkType = body.u16();
    body.u16();
    return { linkType, snapLength: body.u32() };
  },
  encode: (fields, body) => body.u16(fields.linkType).u16(0).u32(fields.snapLength),
};
