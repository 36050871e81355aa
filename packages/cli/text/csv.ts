import { toBase64, visible } from "./format.ts";

/** What a field of CSV can hold. */
export type CsvValue = string | number | bigint | Uint8Array | null;

/** One record of CSV, without its line break. */
export function csvLine(values: readonly CsvValue[]): string {
  return values.map(csvField).join(",");
}

/** Text that a spreadsheet would take for a formula gets an apostrophe first, which marks it as text. */
export function csvField(value: CsvValue): string {
  if (typeof value !== "string" && !(value instanceof Uint8Array)) return String(value ?? "");
  if (typeof value === "string" && /^\w[\w.:-]*$/.test(value)) return value;
  const text = typeof value === "string" ? visible(value) : toBase64(value);
  // A spreadsheet that splits at semicolons ignores the quotes, so a formula could also start after one.
  const inert = text.replace(/(^|;)(?=[\s"]*[=+\-@＝＋－＠])/g, "$1'");
  return /^[\w.:-]+$/.test(inert) ? inert : `"${inert.replaceAll('"', '""')}"`;
}
