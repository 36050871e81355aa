/** How far a long job has come. */
export interface Progress {
  /** What is being done. */
  readonly task: "index" | "flows" | "names" | "tables" | "copy" | "verify";
  /** How far into the capture it has come. */
  readonly bytes: number;
  /** `undefined` for a stream or a compressed capture. */
  readonly totalBytes: number | undefined;
}
