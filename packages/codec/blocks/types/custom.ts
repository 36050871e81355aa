import { BlockType } from "../block_type.ts";
import type { BlockPlugin } from "../plugin.ts";

/** The fields of a Custom Block. */
export interface CustomFields {
  enterpriseNumber: number;
  /** When read, this includes padding and options: only the vendor's own plugin can tell where the data ends. */
  data: Uint8Array;
}

/** The Custom Block that may be copied into an edited file. */
export const custom: BlockPlugin<"custom", CustomFields> = {
  type: BlockType.CUSTOM,
  kind: "custom",
  decode: (body) => ({ enterpriseNumber: body.u32(), data: body.bytes() }),
  encode: (fields, body) => body.u32(fields.enterpriseNumber).bytes(fields.data),
};

/** The Custom Block that must not be copied into an edited file. */
export const customNoCopy: BlockPlugin<"customNoCopy", CustomFields> = {
  ...custom,
  type: BlockType.CUSTOM_NO_COPY,
  kind: "customNoCopy",
};
