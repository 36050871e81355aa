/** Matches the name of any part of any split. */
export const PART_NAME = /^part-\d{5,}(_[\w.-]+)?\.pcap(ng)?(\.gz|\.zst)?$/i;

const FEWEST_DIGITS = 5;
const LONGEST_LABEL = 100;

/**
 * A part's name. Its number alone sets it apart and in order, with as many digits as the last part needs, so the label
 * can be cut down to what every file system takes.
 */
export function partName(number: number, options: { last: number; label: string | undefined; ending: string }): string {
  const digits = String(number).padStart(Math.max(FEWEST_DIGITS, String(options.last).length), "0");
  const label = options.label?.slice(0, LONGEST_LABEL).toLowerCase().replace(/[^\w.-]|\.(?=\.|$)/g, "-");
  return ["part-", digits, label ? "_" : "", label, options.ending].join("");
}
