import { CaptureError, checkInteger, PacketFields, type Run } from "@capseek/codec";
import { dissect, Key, Kind, orient, sameKey } from "@capseek/dissect";
import type { FeatureIndex } from "@capseek/index";
import { type Matcher, type Narrowing, type PacketQuery, type Range, type Reader, select } from "@capseek/reader";
import { FlowBloomFilter } from "./flow_bloom_filter.ts";
import { FLOW_INDEX } from "./flow_index.ts";
import { inNetwork, type Network, networkOf } from "./network.ts";
import { SegmentReader } from "./segment.ts";
import { FLOW_FILTERS, FLOW_SEGMENTS } from "./tables.ts";

/** Selects by host, port and flow. One test on a key judges packets and the flow index alike, so the two agree. */
class FlowMatcher implements Matcher {
  readonly narrowing: Narrowing = { feature: FLOW_INDEX, stretch: (index, range) => this.#narrow(index, range) };
  readonly #network: Network | undefined;
  readonly #port: number | undefined;
  readonly #flow: number | undefined;
  readonly #key = new Int32Array(Key.WORDS);
  readonly #picked = new Uint16Array(0x10000);
  #flowKey: Int32Array | undefined;
  /** Which runs of the segment that was last looked at can match. */
  #segment: { index: FeatureIndex; blocks: readonly number[]; marks: Uint8Array } | undefined;

  private constructor({ host, port, flow }: PacketQuery) {
    this.#network = host === undefined ? undefined : networkOf(host);
    this.#port = port === undefined ? undefined : checkInteger("a port", port, 0, 0xffff);
    this.#flow = flow === undefined ? undefined : checkInteger("a flow number", flow, 1);
  }

  /** Looks up the flow that is asked for, where the capture can seek. */
  static async create(selection: PacketQuery, reader: Reader): Promise<FlowMatcher> {
    const matcher = new FlowMatcher(selection);
    const { flow, signal } = selection;
    if (flow !== undefined && reader.seekable) {
      for await (const { run } of select(reader, { from: flow, to: flow, signal })) matcher.#learnFlow(run);
      matcher.atEnd();
    } else if (flow !== undefined && flow > 1) {
      const message = `A stream cannot be looked into in advance, so flow ${flow} is found only from packet ${flow} on`;
      reader.context.warn({ code: "FORWARDS_ONLY", message });
    }
    return matcher;
  }

  /** A stream cannot be looked into beforehand, so there a flow is known only from its packet on. */
  see(run: Run): void {
    if (this.#flow !== undefined && !this.#flowKey) this.#learnFlow(run);
  }

  atEnd(): void {
    if (this.#flow === undefined || this.#flowKey) return;
    throw new CaptureError("NOT_FOUND", `Cannot find flow ${this.#flow}: there is no such packet`);
  }

  pick(run: Run, indexes: Uint16Array): Uint16Array {
    const fields = new PacketFields(run);
    const key = this.#key;
    let count = 0;
    for (let at = 0; at < indexes.length; at++) {
      const { view, dataAt, capturedLength, interface: { linkType } } = fields.load(indexes[at]!);
      dissect(view, dataAt, dataAt + capturedLength, linkType, key);
      if (this.#test(key)) this.#picked[count++] = indexes[at]!;
    }
    return this.#picked.subarray(0, count);
  }

  #test(key: Int32Array): boolean {
    const kind = key[Key.KIND]!;
    const network = this.#network;
    const ports = key[Key.PORTS]!;
    if (kind === 0) return false;
    if (
      this.#port !== undefined &&
      !(kind & Kind.HAS_PORTS && (ports >>> 16 === this.#port || (ports & 0xffff) === this.#port))
    ) {
      return false;
    }
    if (
      network &&
      !(kind & network.kind && (inNetwork(key, Key.SOURCE, network) || inNetwork(key, Key.DESTINATION, network)))
    ) {
      return false;
    }
    if (this.#flow === undefined) return true;
    orient(key);
    return this.#flowKey !== undefined && sameKey(key, this.#flowKey, 0);
  }

  #learnFlow(run: Run): void {
    const index = run.packetIndexes()[this.#flow! - run.start.packet];
    if (index === undefined) return;
    const { view, dataAt, capturedLength, interface: { linkType } } = new PacketFields(run).load(index);
    const key = new Int32Array(Key.WORDS);
    dissect(view, dataAt, dataAt + capturedLength, linkType, key);
    if (key[Key.KIND] === 0) {
      throw new CaptureError(
        "NOT_FOUND",
        `Cannot find flow ${this.#flow}: packet ${this.#flow} is in no IP conversation`,
      );
    }
    orient(key);
    this.#flowKey = key;
  }

  #narrow(index: FeatureIndex, range: Range & { reverse?: boolean }): Range | undefined {
    const step = range.reverse ? -1 : 1;
    const to = Math.min(range.to, index.blockCount);
    for (let block = range.reverse ? to : range.from; block >= range.from && block <= to;) {
      const segment = this.#marksAt(index, block);
      // Blocks that the flow index does not reach yet may all match.
      if (!segment) return { from: range.reverse ? Math.max(range.from, index.end()) : block, to };
      const { blocks, marks } = segment;
      let first = blocks.findLastIndex((start) => start <= block);
      while (marks[first] === 0) first += step;
      if (marks[first] === undefined) {
        block = range.reverse ? blocks[0]! - 1 : blocks.at(-1)!;
        continue;
      }
      let last = first;
      while (marks[last + step] === 1) last += step;
      const found = {
        from: Math.max(range.from, blocks[Math.min(first, last)]!),
        to: Math.min(to, blocks[Math.max(first, last) + 1]! - 1),
      };
      return found.from <= found.to ? found : undefined;
    }
    return undefined;
  }

  #marksAt(index: FeatureIndex, block: number): { blocks: readonly number[]; marks: Uint8Array } | undefined {
    const known = this.#segment;
    if (known?.index === index && block >= known.blocks[0]! && block < known.blocks.at(-1)!) return known;
    const filtered = this.#flowKey && index.rowOf(FLOW_FILTERS, block);
    if (filtered && !new FlowBloomFilter(filtered.filter).mayHave(this.#flowKey!)) {
      return { blocks: [filtered.firstBlock, filtered.firstBlock + filtered.blockCount], marks: new Uint8Array(1) };
    }
    const row = index.rowOf(FLOW_SEGMENTS, block);
    if (!row) return undefined;
    const reader = new SegmentReader(row.data);
    const { blocks } = reader.header;
    const marks = new Uint8Array(blocks.length - 1);
    while (reader.next()) if (this.#test(reader.key)) reader.markRuns(marks);
    this.#segment = { index, blocks, marks };
    return this.#segment;
  }
}

/** The matcher for a selection's `host`, `port` and `flow`, if it has any. */
export async function flowMatchers(query: PacketQuery, reader: Reader): Promise<Matcher[]> {
  const wanted = [query.host, query.port, query.flow].some((value) => value !== undefined);
  return wanted ? [await FlowMatcher.create(query, reader)] : [];
}
