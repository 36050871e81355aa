/** What is wrong where compressed data ends. Unless it is cut short or has trailing bytes, it is damaged. */
export interface Ending {
  readonly cut: boolean;
  /** The compressed data is whole, and what follows it is something else. */
  readonly trailing?: boolean;
  readonly problem: string;
}
