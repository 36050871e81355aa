import type { Packet, WarningListener } from "@capseek/codec";
import type { SliceOptions } from "@capseek/edit";
import type { Handlers } from "@capseek/handlers";
import type { Capture, ReadOptions, Selection } from "@capseek/reader";

/** Reads the command line's selection flags. Throws an error that is fit to show. */
export type SearchReader = (words: readonly string[]) => {
  readonly selection: Selection;
  /** The same again, each with its long name and its value if it takes one. */
  readonly flags: readonly (readonly string[])[];
};

/** What the viewer is given. It opens nothing by itself, so no request can name another file. */
export interface Setup {
  /** The inputs as they were typed. */
  readonly inputs: readonly string[];
  /** For anonymised downloads. It is made when it is first needed. */
  readonly keyFile: string;
  readonly host: string;
  readonly port: number;
  open(options: ReadOptions<never>): Promise<Capture>;
  /** The first packets of many files, which open only once all are indexed. */
  firstPackets?(options: { limit: number; signal: AbortSignal }): AsyncIterable<Packet>;
  slice(capture: Capture, output: Handlers, options: SliceOptions): Promise<unknown>;
  /** Tells what the search field's text means: the flags that it stands for, and those that are typed after it. */
  readPasted(text: string): { readonly meaning: string; readonly words: readonly string[]; readonly rest: string };
  readonly readSearch: SearchReader;
  /** Hears of what the page shows as a warning or a failure of the whole capture. */
  readonly onWarning: WarningListener;
}
