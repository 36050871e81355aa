import type { WarningListener } from "@capseek/codec";

/** DuckDB takes the two ends of the range for infinities. */
const LARGEST = 2n ** 63n - 2n;
const SMALLEST = -LARGEST;

/** Fits times into Parquet's 64 bits. One that does not fit becomes null, and is counted. */
export class Times {
  unfitCount = 0;

  /** Nanoseconds reach from the year 1677 to 2262. */
  nanoseconds(ns: bigint | null): bigint | null {
    if (ns === null || BigInt.asIntN(64, ns) === ns) return ns;
    this.unfitCount++;
    return null;
  }

  /** Rounded down, before 1970 too. Where these do not fit, the nanoseconds have been counted already. */
  microseconds(ns: bigint | null): bigint | null {
    if (ns === null) return null;
    const us = (ns < 0n ? ns - 999n : ns) / 1000n;
    return us < SMALLEST || us > LARGEST ? null : us;
  }

  /** Call after the last row. */
  report(name: string, warn: WarningListener): void {
    if (this.unfitCount === 0) return;
    const what = this.unfitCount === 1 ? "1 time" : `${this.unfitCount} times`;
    warn({
      code: "NOT_COPIED",
      message: `${name} has ${what} outside the years 1677 to 2262, which 64 bits of nanoseconds cannot hold: ` +
        "those are exported as null, and so is a timestamp more than 292,000 years from 1970",
    });
  }
}
