import { type Block, commentsOf } from "@capseek/codec";
import { checkNumber } from "../plan/plan.ts";
import type { BlockLocation } from "../reader.ts";
import { Cursor } from "./cursor.ts";
import type { Section } from "./section.ts";
import { requireSeekable, type SectionWalker } from "./section_walker.ts";

/** A section with a fresh cursor. */
export function createSection<Plugin>(walker: SectionWalker): Section<Plugin> {
  const { reader } = walker;
  const { number, file, offset, byteOrder, supported, pcap } = walker.context;
  const header = reader.context.blockAt(walker.opening, 0) as Section["header"];
  const cursor = new Cursor<BlockLocation>({
    first: () => walker.after({ run: walker.opening, index: 0 }),
    last: () => walker.block(-1, "step backwards"),
    after: (location) => walker.after(location),
    before: (location) => walker.before(location),
  });
  const decode = async (move: () => Promise<BlockLocation | undefined>): Promise<Block<Plugin> | undefined> => {
    reader.context.check();
    const location = await move();
    return location && reader.context.blockAt<Plugin>(location.run, location.index);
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
