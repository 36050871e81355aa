import { type FeatureIndex, locatePacket, type Lookup, type RunRow } from "@capseek/index";
import type { Bounds, Range, Request } from "./plan.ts";

/** What is left of a walk through one file's index. */
export class Route {
  /** Whether the walk would go on past the last indexed block, and so meets any damage there. */
  readonly openEnded: boolean;
  readonly #request: Request;
  /** The ranges of blocks that are left, the next one last. */
  readonly #left: Range[];
  /** A run may reach into the next range, and must not be given twice. */
  #unread: Range = { from: 1, to: Infinity };
  #underWay = false;

  constructor(lookup: Lookup, request: Request, { packets, blocks, section }: Bounds) {
    const { packetCount, blockCount, sectionCount } = lookup.state;
    const blockOf = (packet: number): number => locatePacket(lookup.runOfPacket(packet), packet).block;
    const blocksOf = ({ from, to }: Range): Range =>
      from > Math.min(to, packetCount)
        ? NOTHING
        : { from: from === 1 ? 1 : blockOf(from), to: to >= packetCount ? blockCount : blockOf(to) };
    let within = overlap(blocks, { from: 1, to: blockCount });
    if (section !== undefined) {
      const row = section >= 1 && section <= sectionCount ? lookup.sectionRow(section) : undefined;
      within = overlap(within, row ? { from: row.firstBlock, to: row.firstBlock + row.blockCount - 1 } : NOTHING);
    }
    const wanted = request.among?.map((range) => overlap(range, packets)) ?? (request.packets && [packets]);
    const ranges = wanted?.map((range) => overlap(blocksOf(range), within)) ?? [within];
    this.#request = request;
    this.#left = request.reverse ? ranges : ranges.reverse();
    this.openEnded = packets.to > packetCount && blocks.to > blockCount && (section ?? Infinity) >= sectionCount;
  }

  /** The next runs, in the request's direction; possibly none this time, and `undefined` at the end. */
  next(lookup: Lookup, narrowed?: FeatureIndex): RunRow[] | undefined {
    const { reverse, since, until, narrowing } = this.#request;
    if (this.#left.length === 0) return undefined;
    const left = { ...overlap(this.#left.at(-1)!, this.#unread), reverse, since, until };
    const range = left.from > left.to ? undefined : narrowed ? narrowing!.firstRange(narrowed, left) : left;
    if (!range) return (this.#left.pop(), []);
    const rows = lookup.findRuns({ ...range, reverse, since, until, underWay: this.#underWay });
    const last = rows.at(-1);
    const passed = last ? { from: last.firstBlock, to: last.firstBlock + last.blockCount - 1 } : range;
    this.#unread = reverse ? { from: 1, to: passed.from - 1 } : { from: passed.to + 1, to: Infinity };
    this.#underWay = true;
    return rows;
  }
}

const NOTHING: Range = { from: 1, to: 0 };

/** The numbers that two ranges have in common. */
export function overlap(a: Range, b: Range): Range {
  return { from: Math.max(a.from, b.from), to: Math.min(a.to, b.to) };
}
