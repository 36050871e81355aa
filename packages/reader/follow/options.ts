import type { ReadOptions } from "../read_options.ts";
import type { PacketQuery } from "../select/selection.ts";

/** What to follow, and how often to look. */
export interface FollowOptions extends Omit<PacketQuery, "reverse">, Omit<ReadOptions, "index" | "plugins"> {
  /** Wait for a file that is not there yet, rather than fail. It is the default with `last`. */
  readonly waitForFile?: boolean;
  /** The default is 100. */
  readonly pollMs?: number;
}
