import { BlockType } from "../block_type.ts";
import { invalid } from "../../error.ts";
import { stringOption } from "../option_definition.ts";
import type { BlockPlugin } from "../plugin.ts";

/** The number whose bytes tell a section's byte order. */
export const BYTE_ORDER_MAGIC = 0x1a2b3c4d;

/** Where the section length lies in a Section Header Block: after type, length, magic and version. */
export const SECTION_LENGTH_AT = 16;

/** The fields of a Section Header Block. */
export interface SectionHeaderFields {
  majorVersion: number;
  /** As stored. Version 1.2 is read as 1.0. */
  minorVersion: number;
  /** What the header states, or -1. It is never relied on. */
  sectionLength: bigint;
}

/** `shb_hardware`, `shb_os` and `shb_userappl`. */
export interface SectionHeaderOptions {
  /** The machine that wrote the section. */
  hardware: string;
  /** The operating system of the machine that captured. */
  os: string;
  /** The program that wrote the section. */
  application: string;
}

/** The Section Header Block. */
export const sectionHeader: BlockPlugin<"sectionHeader", SectionHeaderFields, SectionHeaderOptions> = {
  type: BlockType.SECTION_HEADER,
  kind: "sectionHeader",
  options: { hardware: stringOption(2), os: stringOption(3), application: stringOption(4) },
  decode(body) {
    body.u32();
    const fields = { majorVersion: body.u16(), minorVersion: body.u16(), sectionLength: body.i64() };
    // Another major version may not have options here at all.
    if (fields.majorVersion !== 1) body.bytes();
    return fields;
  },
  encode({ majorVersion, minorVersion, sectionLength }, body) {
    if (majorVersion !== 1) throw invalid(`Cannot write a section of version ${majorVersion}: only 1 is defined`);
    body.u32(BYTE_ORDER_MAGIC).u16(majorVersion).u16(minorVersion).i64(sectionLength);
  },
};
