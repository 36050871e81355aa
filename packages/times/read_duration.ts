import { decimalToNs, InvalidSelection, SECOND_NS } from "@capseek/codec";

const UNITS: [RegExp, bigint][] = [
  [/^(ns|nsecs?|nanoseconds?)$/, 1n],
  [/^(us|usecs?|microseconds?)$/, 1000n],
  [/^(ms|msecs?|milliseconds?)$/, 1_000_000n],
  [/^(s|secs?|seconds?)$/, SECOND_NS],
  [/^(m|mins?|minutes?)$/, 60n * SECOND_NS],
  [/^(h|hrs?|hours?)$/, 3600n * SECOND_NS],
  [/^(d|days?)$/, 86_400n * SECOND_NS],
  [/^(w|weeks?)$/, 604_800n * SECOND_NS],
];

/** Removes what copying adds: quotes, brackets, invisible marks, and typographic spaces, dashes and digits. */
export function tidy(text: string): string {
  return text.normalize("NFKC").replace(/[\ufeff\u200b-\u200f\u202a-\u202e\u2066-\u2069]/g, "")
    .replace(/[\u2010-\u2015\u2212]/g, "-").replace(/\s+/g, " ").replace(/^[ "'`‘’“”„«»[(<]+/, "")
    .replace(/[ "'`‘’“”«»\])>,;]+$/, "");
}

/** Reads `90`, `1.5m`, `1m30s` or `-2h 5min` as nanoseconds. A number alone is seconds. */
export function readDuration(text: string): bigint {
  const clean = tidy(text).toLowerCase().replaceAll("\u03bc", "u").replace(/^-?[\d.,]+$/, "$&s");
  let total = 0n;
  const terms = clean.replace(/^-/, "");
  const rest = terms.replace(/(\d+|(?=\.))(?:[.,](\d+))? ?([a-z]+) ?/gy, (term, whole, fraction, name) => {
    const unitNs = UNITS.find(([names]) => names.test(name))?.[1];
    if (unitNs === undefined) return term;
    total += decimalToNs(whole, fraction, unitNs);
    return "";
  });
  if (terms && !rest) return clean.startsWith("-") ? -total : total;
  throw new InvalidSelection(
    `Cannot read the duration "${text}". Expected a number with a unit: ns, us, ms, s, m, h or d, as in 90s or 1m30s.`,
  );
}
