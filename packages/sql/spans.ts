/** Whole numbers from `from` to `to`, both included. */
export interface Span {
  readonly from: bigint;
  readonly to: bigint;
}

/** Beyond any number and any time, so it stands for no bound. */
export const FAR: bigint = 1n << 126n;

export const EVERYTHING: readonly Span[] = [{ from: -FAR, to: FAR }];

/** The numbers in any of the spans, as spans in order of which none touches another. */
export function union(spans: readonly Span[]): Span[] {
  const joined: { from: bigint; to: bigint }[] = [];
  for (const { from, to } of spans.filter((it) => it.from <= it.to).sort((a, b) => Number(a.from - b.from))) {
    const last = joined.at(-1);
    if (!last || from > last.to + 1n) joined.push({ from, to });
    else if (to > last.to) last.to = to;
  }
  return joined;
}

/** The numbers in both lists, each of which is as `union` gives it. */
export function intersection(left: readonly Span[], right: readonly Span[]): Span[] {
  const shared: Span[] = [];
  for (let [l, r] = [0, 0]; l < left.length && r < right.length;) {
    const [a, b] = [left[l]!, right[r]!];
    const span = { from: a.from > b.from ? a.from : b.from, to: a.to < b.to ? a.to : b.to };
    if (span.from <= span.to) shared.push(span);
    if (a.to < b.to) l++;
    else r++;
  }
  return shared;
}
