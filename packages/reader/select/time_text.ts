/** The earliest and the latest time among some packets. */
export interface Span {
  readonly earliestNs: bigint;
  readonly latestNs: bigint;
}

/** What the reader needs of the package that knows how times are written. */
export interface TimeText {
  readTime(text: string, zone?: string): bigint | { afterFirstNs: bigint } | { within(span: Span): bigint };
  readDuration(text: string): bigint;
  timeFormatter(zone?: string): (ns: bigint | null) => string;
}
