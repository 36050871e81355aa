import { type FeatureIndex, locatePacket, type Lookup, type RunRow } from "@capseek/index";
import type { Bounds, Range, Request } from "./plan.ts";

/** What is left of a walk through one file's index. It is synchronous, so that SQL plans as everything else does. */
export class Route {
  /** Whether the walk would go on past the last indexed block, and so meets any damage there. */
  readonly openEnded: boolean;
  readonly #request: Request;
  #from: number;
  #to: number;
  #underWay = false;

  constructor(lookup: Lookup, request: Request, { packets, blocks, section }: Bounds) {
    const { packetCount, blockCount, sectionCount } = lookup.state;
    const blockOf = (packet: number): number => locatePacket(lookup.runOfPacket(packet), packet).block;
    const ranges = [blocks];
    if (request.packets && packets.from > Math.min(packets.to, packetCount)) ranges.push(NOTHING);
    else if (request.packets) {
      ranges.push({ from: blockOf(packets.from), to: packets.to >= packetCount ? blockCount : blockOf(packets.to) });
    }
    if (section !== undefined) {
      const row = section >= 1 && section <= sectionCount ? lookup.sectionRow(section) : undefined;
      ranges.push(row ? { from: row.firstBlock, to: row.firstBlock + row.blockCount - 1 } : NOTHING);
    }
    this.#request = request;
    this.#from = Math.max(...ranges.map(({ from }) => from));
    this.#to = Math.min(blockCount, ...ranges.map(({ to }) => to));
    this.openEnded = packets.to > packetCount && blocks.to > blockCount && (section ?? Infinity) >= sectionCount;
  }

  /** The next runs, in the request's direction; possibly none this time, and `undefined` at the end. */
  next(lookup: Lookup, narrowed?: FeatureIndex): RunRow[] | undefined {
    const { reverse, since, until, narrowing } = this.#request;
    const left = { from: this.#from, to: this.#to, reverse };
    const stretch = left.from > left.to ? undefined : narrowed ? narrowing!.stretch(narrowed, left) : left;
    if (!stretch) return undefined;
    const rows = lookup.findRuns({ ...stretch, reverse, since, until, underWay: this.#underWay });
    const last = rows.at(-1);
    const passed = last ? { from: last.firstBlock, to: last.firstBlock + last.blockCount - 1 } : stretch;
    if (reverse) this.#to = passed.from - 1;
    else this.#from = passed.to + 1;
    this.#underWay = true;
    return rows;
  }
}

const NOTHING: Range = { from: 1, to: 0 };
