import { isPacketType, type Run } from "@capseek/codec";
import { type Range, type Reader, select, TimeWindow, walk } from "@capseek/reader";
import { PACKET_COLUMNS, PacketRow } from "@capseek/schema/packet_columns";
import type { Column } from "@capseek/tables";
import type { HiddenRange } from "../hidden_columns.ts";
import { createTable, Loader } from "./loader.ts";
import { both, type Wanted } from "../pushdown.ts";
import { type Query, renamedIn, type Scope } from "../query.ts";
import type { LongTable } from "../references.ts";
import { EVERYTHING, FAR, intersection, type Span, union } from "../spans.ts";

const RFC_3339_LENGTH = 30;

interface BlockRow {
  readonly reader: Reader;
  readonly run: Run;
  readonly index: number;
}

export const BLOCK_COLUMNS: readonly Column<BlockRow>[] = [
  { name: "number", type: "integer", read: ({ run, index }) => run.start.block + index },
  { name: "section", type: "integer", read: ({ run }) => run.section.number },
  { name: "offset", type: "integer", read: ({ run, index }) => run.offsetOf(index) },
  { name: "length", type: "bytes", read: ({ run, index }) => run.offsetOf(index + 1) - run.offsetOf(index) },
  { name: "type", type: "integer", read: ({ run, index }) => run.typeOf(index) },
  { name: "kind", type: "text", read: ({ reader, run, index }) => reader.context.blockAt(run, index).kind },
  {
    name: "packet",
    type: "integer",
    read: ({ run, index }) => isPacketType(run.typeOf(index)) ? run.packetNumberOf(index) : null,
  },
];

/** The columns of `packets` or `blocks`, as one query sees them. */
export function longColumns(scope: Scope, table: LongTable): readonly Column<never>[] {
  if (table === "blocks") return BLOCK_COLUMNS;
  const { reader } = scope;
  const columns = renamedIn(scope, PACKET_COLUMNS.filter(({ name }) => name !== "file" || reader.files));
  if (!reader.placeOf) return columns;
  const read = ({ fields: { run }, index }: PacketRow): number =>
    reader.placeOf!(run.packetNumberOf(index)).numberInFile;
  return [...columns, { name: "number_in_file", type: "integer", read }];
}

function numberOf(value: bigint | null | undefined): number | undefined {
  const most = Number.MAX_SAFE_INTEGER;
  return value === undefined ? undefined : Math.max(-most, Math.min(most, Number(value)));
}

/** Spans as ranges that count from 1. One without an end reaches any damage, so that it is reported. */
function rangesOf(spans: readonly Span[]): Range[] {
  const most = BigInt(Number.MAX_SAFE_INTEGER);
  return intersection(spans, [{ from: 1n, to: most }])
    .map(({ from, to }) => ({ from: Number(from), to: to === most ? Infinity : Number(to) }));
}

/** The rows of `packets` or `blocks` that one reference needs, in a table of their own. */
export class PartialTable {
  /** As SQL text. */
  readonly name: string;
  readonly loader: Loader<PacketRow | BlockRow>;
  wanted: Wanted = {};
  /** Unlike `wanted`, this is applied exactly: the query no longer does. */
  range: HiddenRange = {};
  readonly #query: Query;
  readonly #table: LongTable;

  /** Columns that are not `used` stay empty. */
  constructor(query: Query, { table, id, used }: { table: LongTable; id: number; used(name: string): boolean }) {
    const columns = longColumns(query, table) as readonly Column<PacketRow | BlockRow>[];
    const loaded = columns.filter(({ name }) => name === "number" || used(name)).map((column): typeof column =>
      column.name === "time"
        ? { ...column, read: (row) => this.#checkedTime(column.read(row) as string | null) }
        : column
    );
    this.name = `"${table} ${id}"`;
    this.#query = query;
    this.#table = table;
    createTable(query.database, this.name, columns, "number");
    this.loader = new Loader(query.database, this.name, loaded);
  }

  /** Whether its rows come in the order of their numbers. */
  get isOrdered(): boolean {
    return (this.wanted.time?.length ?? 0) <= 1;
  }

  /** Hands its rows to the loader, and pauses after each run. */
  async *load(): AsyncGenerator<void, void> {
    if (Object.values(this.range).includes(null)) return;
    const { section, time } = this.wanted;
    const wanted = section ? both(this.wanted, { number: await this.#numbersIn(section) }) : this.wanted;
    if (this.#table === "blocks") return yield* this.#loadBlocks(wanted);
    const { since, until } = this.range;
    const window = [{ from: since ?? -FAR, to: (until ?? FAR + 1n) - 1n }];
    for (const span of intersection(time && await this.#query.timesFit() ? time : EVERYTHING, window)) {
      yield* this.#loadPackets(wanted, span);
    }
  }

  async *#loadPackets({ number, hosts, ports }: Wanted, time: Span): AsyncGenerator<void, void> {
    const { reader, signal, deep } = this.#query;
    const packets = number && rangesOf(number);
    if (packets?.length === 0) return;
    const selection = {
      ...{ packets, signal, from: numberOf(this.range.from_packet), to: numberOf(this.range.to_packet) },
      since: time.from === -FAR ? undefined : time.from,
      until: time.to === FAR ? undefined : time.to + 1n,
      // With `deep`, a row also has the addresses of ARP, which `host` does not see.
      host: hosts?.length && !deep ? { all: hosts } : undefined,
      port: ports?.length ? { all: ports } : undefined,
      deep: ports?.length ? deep : undefined,
    };
    const row = new PacketRow(deep);
    for await (const { run, indexes } of select(reader, selection, { reuseBuffer: true })) {
      for (let at = 0; at < indexes.length; at++) this.loader.add(row.load(run, indexes[at]!));
      yield;
    }
  }

  async *#loadBlocks({ number = EVERYTHING, packet }: Wanted): AsyncGenerator<void, void> {
    const { reader, signal, summary } = this.#query;
    const { from_packet, to_packet, since, until, from_block, to_block } = this.range as Record<string, bigint>;
    const fromStart = async (bound: bigint | undefined, absent: bigint): Promise<bigint> =>
      bound === undefined ? absent : bound >= 0n ? bound : BigInt((await summary()).blockCount) + 1n + bound;
    const own = [{ from: await fromStart(from_block, 1n), to: await fromStart(to_block, FAR) }];
    const onlyPackets = (packet ?? from_packet ?? to_packet ?? since ?? until) !== undefined;
    const among = packet && rangesOf(packet);
    const packets = onlyPackets ? { from: numberOf(from_packet), to: numberOf(to_packet) } : undefined;
    const window = (since ?? until) === undefined ? undefined : new TimeWindow({ since, until });
    for (const { from, to } of among?.length === 0 ? [] : rangesOf(intersection(number, own))) {
      const blocks = { from, to: to === Infinity ? undefined : to };
      for await (const { run, bounds } of walk(reader, { blocks, packets, among, since, until, signal })) {
        const numbered = onlyPackets
          ? run.packetsNumbered(bounds.packets.from, bounds.packets.to)
          : run.blocksNumbered();
        for (const index of window && numbered.length > 0 ? window.pick(run, numbered) : numbered) {
          const block = run.start.block + index;
          if (block >= from && block <= to) this.loader.add({ reader, run, index });
        }
        yield;
        if (run.end.block > to || run.end.packet > bounds.packets.to) break;
      }
    }
  }

  #checkedTime(text: string | null): string | null {
    if (text === null || text.length === RFC_3339_LENGTH && text.endsWith("Z")) return text;
    const message =
      "Some times lie beyond the year 9999, so the column time has them as seconds since 1970, which do " +
      "not compare as dates; compare timestamp_ns";
    this.#query.reader.context.warn({ code: "TIME_WINDOW", message });
    return text;
  }

  /** The numbers of the rows in some sections. */
  async #numbersIn(sections: readonly Span[]): Promise<Span[]> {
    const { reader, signal, summary } = this.#query;
    const { sectionCount, packetCount, blockCount } = await summary();
    const ofPackets = this.#table === "packets";
    const firstIn = async (number: number): Promise<bigint> => {
      if (number > sectionCount) return BigInt((ofPackets ? packetCount : blockCount) + 1);
      return BigInt((await reader.section(number, { maxListed: 0, signal }))[ofPackets ? "firstPacket" : "firstBlock"]);
    };
    const spans: Span[] = [];
    for (const { from, to } of rangesOf(sections)) {
      spans.push({ from: await firstIn(from), to: to >= sectionCount ? FAR : await firstIn(to + 1) - 1n });
    }
    return union(spans);
  }
}
