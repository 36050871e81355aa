import { BlockType } from "../block_type.ts";
import type { BlockPlugin } from "../plugin.ts";

/** The fields of a systemd Journal Export Block. */
export interface JournalExportFields {
  /** One entry in the Journal Export Format. Its fields may be binary. */
  data: Uint8Array;
}

/** The systemd Journal Export Block. */
export const journalExport: BlockPlugin<"journalExport", JournalExportFields> = {
  type: BlockType.JOURNAL_EXPORT,
  kind: "journalExport",
  options: false,
  decode(body) {
    // An entry ends in a line feed, so up to three zeros after it are padding.
    const data = body.bytes();
    let end = data.length;
    while (end > data.length - 3 && data[end - 1] === 0) end--;
    return { data: data.subarray(0, end) };
  },
  encode: ({ data }, body) => body.bytes(data),
};
