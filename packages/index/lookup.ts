import { partitionPoint, type Position, SectionContext, START } from "@capseek/codec";
import {
  type ContextRow,
  type InterfaceRow,
  meetsWindow,
  type RunRow,
  type SectionRow,
  SPAN_RUNS,
  type SpanRow,
  type Table,
  Tables,
} from "./storage/schema.ts";
import type { State } from "./storage/state.ts";
import { endsWhole } from "./scan/early_end.ts";
import { BadIndex, type Store } from "./storage/store.ts";

/** Runs take up to 2 KiB each. */
const CACHED_RUNS = 12_000;
const CACHED_SECTIONS = 256;
const NEIGHBOURS = 32;
const STEP_BLOCKS = 8192;

/** A section's interfaces are fetched at once up to this many, and beyond that one by one, unless they are remote. */
const EAGER_INTERFACES = 1024;

/** A search for runs among the blocks `from` to `to`, and with times only for runs that overlap them. */
export interface RunQuery {
  readonly from: number;
  readonly to: number;
  readonly reverse?: boolean;
  /** Whether earlier runs have been read, so that many more probably will be. */
  readonly underWay?: boolean;
  readonly since?: bigint;
  /** Exclusive. */
  readonly until?: bigint;
}

/** Answers questions from one saved state of an index. Any method may throw `BadIndex`. */
export class Lookup {
  readonly store: Store;
  readonly state: State;
  /** In packet order. */
  #cachedRuns: RunRow[] = [];
  readonly #cachedSections = new Map<number, SectionContext>();
  readonly #neighbours: Record<string, { number: number }[]> = {};

  constructor(store: Store, state: State) {
    this.store = store;
    this.state = state;
  }

  /** The position after the last indexed block. */
  end(): Position {
    const { length, blockCount, packetCount, sectionCount } = this.state;
    if (blockCount === 0) return START;
    const section = this.section(sectionCount);
    const { interfaceCount } = this.sectionRow(sectionCount);
    return { offset: length, block: blockCount + 1, packet: packetCount + 1, section, interfaceCount };
  }

  /** The position at the start of a run. */
  startOf(run: RunRow): Position {
    const { offset, firstBlock: block, firstPacket: packet, interfaceCount } = run;
    return { offset, block, packet, section: this.section(run.section), interfaceCount };
  }

  runOfBlock(block: number): RunRow {
    const run = this.store.floor(Tables.runs, block);
    if (!run || block >= run.firstBlock + run.blockCount) throw new BadIndex(`no run has block ${block}`);
    return run;
  }

  runOfPacket(packet: number): RunRow {
    const cached = this.#cachedRuns;
    const after = partitionPoint(0, cached.length, (at) => cached[at]!.firstPacket <= packet);
    const known = after > 0 ? cached[after - 1] : undefined;
    if (known && packet < known.firstPacket + known.packetCount) return known;

    const run = this.runOfBlock(this.store.floor(Tables.packetRuns, packet)?.firstBlock ?? 0);
    if (packet >= run.firstPacket + run.packetCount) throw new BadIndex(`no run has packet ${packet}`);
    if (cached.length < CACHED_RUNS) cached.splice(after, 0, run);
    else this.#cachedRuns = [run];
    return run;
  }

  /** The next runs that the query asks for, in its direction: those of one span, or none when there are no more. */
  findRuns(query: RunQuery): RunRow[] {
    let { from } = query;
    let to = Math.min(query.to, this.state.blockCount);
    // Any run will do without a time, and at first the caller may want just one.
    if (!query.underWay && query.since === undefined && query.until === undefined) {
      if (query.reverse) from = Math.max(from, to - STEP_BLOCKS);
      else to = Math.min(to, from + STEP_BLOCKS);
    }
    while (from <= to) {
      const span = this.#spanOf(query.reverse ? to : from);
      const last = span.firstBlock + span.blockCount - 1;
      if (meetsWindow(span, query)) {
        const runs = this.#runsBetween(Math.max(from, span.firstBlock), Math.min(to, last))
          .filter((run) => meetsWindow(run, query));
        if (runs.length > 0) return query.reverse ? runs.reverse() : runs;
      }
      if (query.reverse) to = span.firstBlock - 1;
      else from = last + 1;
    }
    return [];
  }

  /** Another process may have extended the last section since; its rows then count more than the state does. */
  sectionRow(number: number): SectionRow {
    const row = { ...this.#neighbourly(Tables.sections, number) };
    const { blockCount, packetCount, interfaceCount, length } = this.state;
    row.blockCount = Math.min(row.blockCount, blockCount + 1 - row.firstBlock);
    row.packetCount = Math.min(row.packetCount, packetCount + 1 - row.firstPacket);
    row.interfaceCount = Math.min(row.interfaceCount, interfaceCount + 1 - row.firstInterface);
    row.length = Math.min(row.length, length - row.offset);
    return row;
  }

  section(number: number): SectionContext {
    let section = this.#cachedSections.get(number);
    if (section) return section;
    const row = this.sectionRow(number);
    const { firstInterface: first, interfaceCount: count } = row;
    const fetch = (id: number): Uint8Array => this.#neighbourly(Tables.interfaces, first + id).description;
    const length = this.remote ? count : Math.min(count, EAGER_INTERFACES);
    const eager = Array.from({ length }, (_, id) => fetch(id));
    const bytesOf = (id: number): Uint8Array => eager[id] ?? fetch(id);
    section = new SectionContext(row, { count, bytesOf });
    if (section.pcap && this.state.packetCount > 0) {
      // Whatever is neither the file header nor packet data is record headers, and their length tells the variant.
      const { length, capturedBytes, packetCount } = this.state;
      const recordHeaderLength = (length - row.header.length - capturedBytes) / packetCount;
      if (![16, 20, 24, 28].includes(recordHeaderLength)) throw new BadIndex("its totals do not add up");
      section.settleVariant(recordHeaderLength);
    }
    if (number < this.state.sectionCount || (this.state.complete && endsWhole(this.state.stop))) {
      section.end = row.offset + row.length;
    }
    if (this.#cachedSections.size >= CACHED_SECTIONS) this.#cachedSections.clear();
    this.#cachedSections.set(number, section);
    return section;
  }

  /** Up to a thousand of the context blocks numbered `from` to `to`. */
  contexts(from: number, to: number): ContextRow[] {
    return this.store.range(Tables.contexts, from, Math.min(to, this.state.blockCount), 1000);
  }

  /** An interface by its number in the whole file. */
  interfaceRow(number: number): InterfaceRow {
    return this.store.get(Tables.interfaces, number);
  }

  /** Whether the index is a published one, which cannot be extended and may have to be waited for. */
  get remote(): boolean {
    return this.store.storage.remote === true;
  }

  /** A row of a table that is numbered without gaps. Its neighbours are fetched along, which costs little more. */
  #neighbourly<Row extends { number: number }>(table: Table<Row>, number: number): Row {
    const first = number - (number - 1) % NEIGHBOURS;
    if (this.#neighbours[table.name]?.[0]?.number !== first) {
      this.#neighbours[table.name] = this.store.range(table, first, first + NEIGHBOURS - 1, NEIGHBOURS);
    }
    const row = this.#neighbours[table.name]![number - first];
    if (row?.number !== number) throw new BadIndex(`row ${number} of ${table.name} is missing`);
    return row as Row;
  }

  #spanOf(block: number): SpanRow {
    const span = this.store.floor(Tables.spans, block);
    if (!span || block >= span.firstBlock + span.blockCount) throw new BadIndex(`no span has block ${block}`);
    return span;
  }

  #runsBetween(from: number, to: number): RunRow[] {
    const runs = [this.runOfBlock(from), ...this.store.range(Tables.runs, from + 1, to, SPAN_RUNS)];
    const end = runs.reduce((next, run) => run.firstBlock === next ? next + run.blockCount : NaN, runs[0]!.firstBlock);
    if (!(end > to)) throw new BadIndex(`runs are missing after block ${from}`);
    return runs;
  }
}
