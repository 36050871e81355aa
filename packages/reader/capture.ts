import type { Block, Compression, Format, Packet } from "@capseek/codec";
import type { Section } from "./cursors/section.ts";
import type { Instant, PacketQuery } from "./select/selection.ts";
import type { Summary, SummaryOptions } from "./summary.ts";

/** A query for batches. */
export interface BatchQuery extends PacketQuery {
  /** Read each batch over the previous one. Faster, but a packet is then valid only until the next batch. */
  readonly reuseBuffer?: boolean;
}

/** What `buildIndex` did. */
export interface IndexReport {
  /** The index file; `undefined` if it is in memory. */
  readonly path: string | undefined;
  /** How much of the capture had to be read: 0 if the index was current. */
  readonly scannedBytes: number;
  /** Whether it has a flow index, which `indexFlows` or the next selection by host, port or flow extends. */
  readonly hasFlows: boolean;
  /** True if it has names too, so that a selection by name reads little. */
  readonly hasNames?: boolean;
  /** True if it has the rows of connections, requests and files, which `indexTables` or the next query extends. */
  readonly hasTables?: boolean;
}

/**
 * A capture that is open for reading. Numbers count from 1 through the whole file, and from -1 at its end; one that
 * is out of range gives `undefined`. Cursors and iterators are independent, and overlapping calls are safe.
 */
export interface Capture<Plugin = never> extends AsyncDisposable {
  /** pcapng or classic pcap. */
  readonly format: Format;
  /** How it is stored, if it is compressed. */
  readonly compression: Compression | undefined;
  /** If not, it reads only forwards, once. */
  readonly seekable: boolean;
  /** Steps forwards; from a fresh cursor, to the first section. */
  nextSection(): Promise<Section<Plugin> | undefined>;
  /** Steps backwards; from a fresh cursor, to the last section. */
  previousSection(): Promise<Section<Plugin> | undefined>;
  /** Moves the cursor to a section. If there is no such section, the cursor stays. */
  seekSection(number: number): Promise<Section<Plugin> | undefined>;
  /** One block, section headers included. */
  block(number: number): Promise<Block<Plugin> | undefined>;
  /** One packet. Once indexed, only its own bytes are read. */
  packet(number: number): Promise<Packet | undefined>;
  /** The first packet in file order whose time is `instant` or later. */
  packetAtTime(instant: Instant): Promise<Packet | undefined>;
  /** Blocks one by one, section headers included. */
  blocks(query?: BlockQuery): AsyncGenerator<Block<Plugin>, void>;
  /** Packets one by one. */
  packets(query?: PacketQuery): AsyncGenerator<Packet, void>;
  /** The same packets in arrays of up to 1024: the fast path. */
  batches(query?: BatchQuery): AsyncGenerator<Packet[], void>;
  /** Counts, times, sections and interfaces, straight from the index. A stream is read to its end for this. */
  summary(options?: SummaryOptions): Promise<Summary>;
  /** Brings the index up to date now, as after the file has grown, and keeps it in a file even for a small capture. */
  buildIndex(options?: { rebuild?: boolean; signal?: AbortSignal }): Promise<IndexReport>;
  /** Frees the file and its index. Work that is under way fails with `CLOSED`. */
  close(): Promise<void>;
}

/** Which blocks are wanted, section headers included. */
export interface BlockQuery {
  /** The lowest block number; -1 is the last block. */
  readonly from?: number;
  /** The highest block number, inclusive; -1 is the last block. */
  readonly to?: number;
  /** Only this section; -1 is the last. */
  readonly section?: number;
  /** Start at the end. */
  readonly reverse?: boolean;
  /** Stop after this many blocks. */
  readonly limit?: number;
  /** Stops the work, which then throws the signal's reason. */
  readonly signal?: AbortSignal;
}
