import { toBase64, visible } from "./format.ts";

/** What a field of CSV can hold. */
export type CsvValue = string | number | bigint | Uint8Array | null;

/** Text that a spreadsheet would take for a formula gets an apostrophe first, which marks it as text. */
export function csvField(value: CsvValue): string {
  if (typeof value !== "string" && !(value instanceof Uint8Array)) return String(value ?? "");
  const text = typeof value === "string" ? visible(value) : toBase64(value);
  // A spreadsheet that splits at semicolons ignores the quotes, so a formula could also start after one.
  const inert = text.replace(/(^|;)(?=[\s"]*[=+\-@＝＋－＠])/g, "$1'");
  return /^[\w.:-]+$/.test(inert) ? inert : `"${inert.replaceAll('"', '""')}"`;
}
