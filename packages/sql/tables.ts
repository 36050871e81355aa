import {
  commentsOf,
  formatTime,
  invalid,
  isPacketType,
  linkTypeName,
  optionValue,
  type Packet,
  packetsOf,
  parseTime,
  type Run,
} from "@capseek/codec";
import { endpointsOf } from "@capseek/dissect";
import { sqlTime } from "@capseek/flows";
import {
  type Bounds,
  type InterfaceSummary,
  type SectionSummary,
  type SynchronousReader,
  TimeWindow,
} from "@capseek/reader";

/** A virtual table, as better-sqlite3 takes it. */
export interface TableDefinition {
  readonly columns: string[];
  readonly parameters: string[];
  readonly safeIntegers: true;
  rows(...parameters: unknown[]): Generator<unknown[], void>;
}

/** What the tables read from. */
export interface TableSource {
  readonly capture: SynchronousReader;
  /** False if the query surely does not use this column, which then need not be worked out. */
  mayUse(column: string): boolean;
}

/** A number would reach SQLite as a REAL, so each is made a bigint. */
type Columns<Item> = Record<string, (item: Item) => number | bigint | string | null | undefined>;

function define<Item>(
  { mayUse }: TableSource,
  columns: Columns<Item>,
  items: { parameters?: string[]; list(...parameters: unknown[]): Iterable<Item> },
): TableDefinition {
  const getters = Object.entries(columns).map(([name, get]) => mayUse(name) ? get : () => null);
  return {
    columns: Object.keys(columns),
    parameters: items.parameters ?? [],
    safeIntegers: true,
    *rows(...parameters) {
      for (const item of items.list(...parameters)) {
        yield getters.map((get) => {
          const value = get(item) ?? null;
          return typeof value === "number" ? BigInt(value) : value;
        });
      }
    },
  };
}

const joined = (comments: readonly string[]): string | null => comments.length === 0 ? null : comments.join("\n");

/** Only a capture of many files has this column, so that `SELECT *` on one file gives what it always has. */
function fileColumn({ capture }: TableSource): Columns<{ file?: string }> {
  return capture.reader.files ? { file: (it) => it.file } : {};
}

/** The tables `sections`, `interfaces`, `blocks` and `packets`. None of them stores a row. */
export function virtualTables(source: TableSource): Record<string, TableDefinition> {
  return {
    sections: sections(source),
    interfaces: interfaces(source),
    blocks: blocks(source),
    packets: packets(source),
  };
}

function sections(source: TableSource): TableDefinition {
  return define<SectionSummary>(source, {
    number: (it) => it.number,
    offset: (it) => it.offset,
    length: (it) => it.length,
    byte_order: (it) => it.byteOrder,
    first_block: (it) => it.firstBlock,
    block_count: (it) => it.blockCount,
    first_packet: (it) => it.firstPacket,
    packet_count: (it) => it.packetCount,
    earliest_ns: (it) => sqlTime(it.earliestNs),
    latest_ns: (it) => sqlTime(it.latestNs),
    hardware: (it) => optionValue(it.options, "hardware"),
    os: (it) => optionValue(it.options, "os"),
    application: (it) => optionValue(it.options, "application"),
    comment: (it) => joined(it.comments),
    ...fileColumn(source),
  }, {
    *list() {
      const { capture } = source;
      for (let number = 1; number <= capture.counts().sectionCount; number++) yield capture.section(number, 0);
      capture.reportEnd();
    },
  });
}

function interfaces(source: TableSource): TableDefinition {
  return define<InterfaceSummary & { section: number }>(source, {
    section: (it) => it.section,
    id: (it) => it.id,
    name: (it) => it.name,
    description: (it) => optionValue(it.options, "description"),
    link_type: (it) => it.linkType,
    link_type_name: (it) => linkTypeName(it.linkType),
    snap_length: (it) => it.snapLength,
    ticks_per_second: (it) => sqlTime(it.ticksPerSecond),
    packet_count: (it) => it.packetCount,
    dropped_packets: (it) => it.droppedPackets,
    comment: (it) => joined(commentsOf(it.options)),
  }, {
    *list() {
      const { capture } = source;
      for (let section = 1; section <= capture.counts().sectionCount; section++) {
        for (
          let id = 0, some;
          (some = capture.section(section, 1000, id).interfaces).length;
          id += some.length
        ) {
          for (const described of some) yield { ...described, section };
        }
      }
      capture.reportEnd();
    },
  });
}

/** The hidden columns that `packets` has, and `blocks` has before its own two. */
export const RANGE_PARAMETERS: string[] = ["from_packet", "to_packet", "since", "until"];

function blocks(source: TableSource): TableDefinition {
  return define<{ run: Run; index: number }>(source, {
    number: ({ run, index }) => run.start.block + index,
    section: ({ run }) => run.section.number,
    offset: ({ run, index }) => run.offsetOf(index),
    length: ({ run, index }) => run.offsetOf(index + 1) - run.offsetOf(index),
    type: ({ run, index }) => run.typeOf(index),
    kind: ({ run, index }) => source.capture.reader.context.blockAt(run, index).kind,
    packet: ({ run, index }) => isPacketType(run.typeOf(index)) ? run.packetNumberOf(index) : null,
  }, {
    parameters: [...RANGE_PARAMETERS, "from_block", "to_block"],
    *list(...given) {
      const onlyPackets = given.slice(0, 4).some((value) => value !== undefined);
      for (const { run, indexes, bounds: { blocks } } of selected(source, given)) {
        for (const index of onlyPackets ? indexes : run.blocksNumbered()) {
          if (run.start.block + index >= blocks.from && run.start.block + index <= blocks.to) yield { run, index };
        }
      }
    },
  });
}

function packets(source: TableSource): TableDefinition {
  let known: { packet: Packet; endpoints: ReturnType<typeof endpointsOf> } | undefined;
  const ends = (packet: Packet) =>
    (known?.packet === packet ? known : known = { packet, endpoints: endpointsOf(packet) }).endpoints;
  return define<Packet>(source, {
    number: (it) => it.number,
    timestamp_ns: (it) => sqlTime(it.timestampNs),
    time: (it) => it.timestampNs === null ? null : formatTime(it.timestampNs),
    captured_length: (it) => it.capturedLength,
    original_length: (it) => it.originalLength,
    section: (it) => it.section,
    interface_id: (it) => it.interfaceId,
    link_type: (it) => it.linkType,
    block: (it) => it.blockNumber,
    offset: (it) => it.offset,
    protocol: (it) => ends(it)?.protocol,
    source: (it) => ends(it)?.source,
    source_port: (it) => ends(it)?.sourcePort,
    destination: (it) => ends(it)?.destination,
    destination_port: (it) => ends(it)?.destinationPort,
    comment: (it) => joined(it.comments),
    ...fileColumn(source),
  }, {
    parameters: RANGE_PARAMETERS,
    *list(...given) {
      for (const { run, indexes } of selected(source, given)) yield* packetsOf(run, indexes);
    },
  });
}

/** The runs that a table's range parameters ask for, taken from the index, with the packets in that range. */
function* selected(
  { capture }: TableSource,
  given: unknown[],
): Generator<{ run: Run; indexes: Uint16Array; bounds: Bounds }, void> {
  const [packets, blocks] = [0, 4].map((at) =>
    given[at] === undefined && given[at + 1] === undefined
      ? undefined
      : { from: numberOf(given[at]), to: numberOf(given[at + 1]) }
  );
  const window = new TimeWindow({ since: timeOf(given[2]), until: timeOf(given[3]) });
  const { since, until } = window;
  for (const { run, bounds } of capture.runs({ packets, blocks, since, until })) {
    const indexes = run.packetsNumbered(bounds.packets.from, bounds.packets.to);
    const timed = indexes.length > 0 && (since !== undefined || until !== undefined);
    yield { run, indexes: timed ? window.pick(run, indexes) : indexes, bounds };
  }
}

function numberOf(value: unknown): number | undefined {
  if (value === undefined) return undefined;
  if (typeof value === "bigint" || Number.isInteger(value)) {
    return Math.max(Number.MIN_SAFE_INTEGER, Math.min(Number.MAX_SAFE_INTEGER, Number(value)));
  }
  throw invalid(`Cannot use ${String(value)} as a packet or block number in SQL: expected an integer`);
}

function timeOf(value: unknown): bigint | undefined {
  if (value === undefined || typeof value === "bigint") return value;
  const ns = typeof value !== "string" ? undefined : /^-?\d+$/.test(value) ? BigInt(value) : parseTime(value);
  if (ns !== undefined) return ns;
  throw invalid(`Cannot use ${String(value)} as a time in SQL: expected integer nanoseconds, or RFC 3339 text`);
}
