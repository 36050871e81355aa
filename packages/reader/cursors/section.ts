import {
  type Block,
  type ByteOrder,
  type CaptureInterface,
  commentsOf,
  type Option,
  type SectionHeaderOptions,
} from "@capseek/codec";
import { checkNumber } from "../plan/plan.ts";
import type { Spot } from "../reader.ts";
import { Cursor } from "./cursor.ts";
import { requireSeekable, type SectionWalker } from "./section_walker.ts";

/** One section of a capture, with a cursor of its own over its blocks. The header is not among those. */
export interface Section<Plugin = never> {
  /** Counts from 1. */
  readonly number: number;
  /** Its file, if the capture is a folder, a glob or a list. */
  readonly file?: string;
  /** Where it starts in its (decompressed) file. */
  readonly offset: number;
  /** The order of the bytes in its numbers. */
  readonly byteOrder: ByteOrder;
  /** False for a section of another major version: its content comes as unknown blocks, and it has no packets. */
  readonly supported: boolean;
  /** Its Section Header Block. For pcap, the one that says the same. */
  readonly header: Extract<Block, { kind: "sectionHeader" }>;
  /** Its options, in order and with repeats. */
  readonly options: readonly Option<SectionHeaderOptions>[];
  /** The text of each comment, in order. */
  readonly comments: readonly string[];
  /** Steps forwards; from a fresh cursor, to the first block. */
  nextBlock(): Promise<Block<Plugin> | undefined>;
  /** Steps backwards; from a fresh cursor, to the last block. */
  previousBlock(): Promise<Block<Plugin> | undefined>;
  /** Goes to a block by its number in the file, or -1 for the section's last. For any other, the cursor stays. */
  seekBlock(number: number): Promise<Block<Plugin> | undefined>;
  /** Every interface of the section, late ones too. */
  interfaces(): Promise<CaptureInterface[]>;
}

/** A section with a fresh cursor. */
export function createSection<Plugin>(walker: SectionWalker): Section<Plugin> {
  const { reader } = walker;
  const { number, file, offset, byteOrder, supported, pcap } = walker.context;
  const header = reader.context.blockAt(walker.opening, 0) as Section["header"];
  const cursor = new Cursor<Spot>({
    first: () => walker.after({ run: walker.opening, index: 0 }),
    last: () => walker.block(-1, "step backwards"),
    after: (spot) => walker.after(spot),
    before: (spot) => walker.before(spot),
  });
  const decode = async (move: () => Promise<Spot | undefined>): Promise<Block<Plugin> | undefined> => {
    reader.context.check();
    const spot = await move();
    return spot && reader.context.blockAt<Plugin>(spot.run, spot.index);
  };
  return {
    number,
    file,
    offset,
    byteOrder,
    supported,
    header,
    options: header.options,
    comments: commentsOf(header.options),
    nextBlock: () => decode(() => cursor.next()),
    previousBlock: () => decode(() => (requireSeekable(reader, "step backwards"), cursor.previous())),
    seekBlock: (block) => decode(() => cursor.seek(() => walker.block(checkNumber("block", block), "go to a block"))),
    async interfaces() {
      const table = pcap ? walker.context.interfaces : await reader.interfaces(number);
      return Array.from({ length: table.count }, (_, id) => table.get(id));
    },
  };
}
