/** Packets over time, in buckets that double in width whenever the capture outgrows them. */
export interface TrafficHistogram {
  /** A power of two. */
  bucketMs: number;
  /** The first bucket starts at `first * bucketMs` since 1970. */
  first: number;
  counts: number[];
}

const MAX_BUCKETS = 128;

/** Bucket numbers stay below this, so that they are exact even for absurd times. */
const MAX_NUMBER = 2 ** 50;

/** Makes sure that there are buckets for these times, in milliseconds. */
export function cover(histogram: TrafficHistogram, earliestMs: number, latestMs: number): void {
  for (;;) {
    const { bucketMs, counts } = histogram;
    const first = counts.length === 0 ? Math.floor(earliestMs / bucketMs) : histogram.first;
    const low = Math.min(first, Math.floor(earliestMs / bucketMs));
    const high = Math.max(first + counts.length - 1, Math.floor(latestMs / bucketMs));
    if (high - low < MAX_BUCKETS && Math.max(-low, high) < MAX_NUMBER) {
      for (let bucket = first; bucket > low; bucket--) counts.unshift(0);
      while (counts.length <= high - low) counts.push(0);
      histogram.first = low;
      return;
    }
    histogram.bucketMs *= 2;
    histogram.first = Math.floor(first / 2);
    histogram.counts = [];
    counts.forEach((count, at) => {
      const merged = Math.floor((first + at) / 2) - histogram.first;
      histogram.counts[merged] = (histogram.counts[merged] ?? 0) + count;
    });
  }
}

/** The place in `counts` of a time that has been covered. Rounding cannot put it outside. */
export function bucketOf(histogram: TrafficHistogram, ms: number): number {
  return Math.max(0, Math.min(histogram.counts.length - 1, Math.floor(ms / histogram.bucketMs) - histogram.first));
}
