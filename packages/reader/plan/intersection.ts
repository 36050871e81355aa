import type { Narrowing } from "./plan.ts";

/** Keeps the runs that two narrowings by the same feature both keep. The second is asked only within the first's. */
export function intersection(first: Narrowing | undefined, second: Narrowing | undefined): Narrowing | undefined {
  if (!first || !second) return first ?? second;
  return {
    feature: first.feature,
    firstRange(index, asked) {
      for (let left = asked; left.from <= left.to;) {
        const outer = first.firstRange(index, left);
        const before = outer && (asked.reverse ? { from: outer.to + 1 } : { to: outer.from - 1 });
        second.skipBlocks?.(index, { ...left, ...before });
        if (!outer) break;
        const found = second.firstRange(index, { ...asked, ...outer });
        if (found) return found;
        left = asked.reverse ? { ...left, to: outer.from - 1 } : { ...left, from: outer.to + 1 };
      }
      return undefined;
    },
    rulesOut(digest, asked) {
      if (!first.rulesOut(digest, asked)) return second.rulesOut(digest, asked);
      second.skipFile?.(digest, asked);
      return true;
    },
  };
}
