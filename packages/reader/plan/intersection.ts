import type { Narrowing } from "./plan.ts";

/** Keeps the runs that two narrowings by the same feature both keep. The second is asked only within the first's. */
export function intersection(first: Narrowing | undefined, second: Narrowing | undefined): Narrowing | undefined {
  if (!first || !second) return first ?? second;
  return {
    feature: first.feature,
    stretch(index, asked) {
      for (let left = asked, outer; left.from <= left.to && (outer = first.stretch(index, left));) {
        const found = second.stretch(index, { ...asked, ...outer });
        if (found) return found;
        left = asked.reverse ? { ...left, to: outer.from - 1 } : { ...left, from: outer.to + 1 };
      }
      return undefined;
    },
    rulesOut: (digest, asked) => first.rulesOut(digest, asked) || second.rulesOut(digest, asked),
  };
}
