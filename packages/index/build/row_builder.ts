import { Arena, BlockType, builtInCodec, optionValue, type Position, type Run, secretsTypeOf } from "@capseek/codec";
import { warningsIn } from "../scan/run_warnings.ts";
import {
  type ContextRow,
  type Extent,
  type InterfaceRow,
  type RunRow,
  type SectionRow,
  SPAN_RUNS,
  type SpanRow,
  Tables,
  widen,
} from "../storage/schema.ts";
import type { State } from "../storage/state.ts";
import type { Store } from "../storage/store.ts";
import { countAtOnce, countEachPacket, plausibleCount } from "./packet_totals.ts";
import { type RunSummary, summarizeRun } from "./run_summary.ts";

const KEPT_WARNINGS = 100;

/** Rows are saved once they take this much memory: reusing it after a transaction is cheaper than faulting in more. */
export const PENDING_LIMIT = 4 * 2 ** 20;

/** Every section and interface of a capture, in order. */
export interface DescriptionRows {
  readonly sections: readonly SectionRow[];
  readonly interfaces: readonly InterfaceRow[];
}

/** Where a run begins and ends. */
type Span = { readonly start: Position; readonly end: Position };

/** Turns runs into rows, which wait in memory until `save`. */
export class RowBuilder {
  readonly state: State;
  /** Roughly how much memory the waiting rows take. */
  pendingBytes = 0;
  readonly #store: Store | undefined;
  readonly #lengths = new Arena(PENDING_LIMIT);
  #runs: RunRow[] = [];
  #contexts: ContextRow[] = [];
  /** The last section and the last span stay here after a save, since they may still grow. */
  #sections: SectionRow[] = [];
  #spans: SpanRow[] = [];
  readonly #interfaces = new Map<number, InterfaceRow>();

  /** Continues from a saved or an empty state, which is not changed. Without a store, it only adds up, into that state. */
  constructor(store: Store | undefined, state: State) {
    this.#store = store;
    this.state = store ? structuredClone(state) : state;
    if (!store || state.blockCount === 0) return;
    this.#sections.push(store.get(Tables.sections, state.sectionCount));
    this.#spans.push(store.floor(Tables.spans, state.blockCount) ?? store.get(Tables.spans, 1));
  }

  /** Where the last section's header is, in a pcapng capture. */
  get lastSectionAt(): number | undefined {
    return this.state.format === "pcapng" ? this.#sections.at(-1)?.offset : undefined;
  }

  /** The sections and interfaces that are waiting. */
  get descriptionRows(): DescriptionRows {
    return { sections: this.#sections, interfaces: [...this.#interfaces.values()] };
  }

  /** In place of `save`: drops the waiting rows, but for up to `kept` sections and their interfaces. */
  forgetRows(kept: number): void {
    this.#lengths.reset();
    this.#runs.length = this.#contexts.length = 0;
    this.#spans.splice(0, this.#spans.length - 1);
    if (this.#sections.length <= kept) return;
    this.#sections = this.#sections.slice(-1);
    for (const number of this.#interfaces.keys()) {
      if (number < this.#sections[0]!.firstInterface) this.#interfaces.delete(number);
    }
  }

  add(run: Run): void {
    const { state } = this;
    if (run.opensSection) this.#openSection(run);
    for (const index of run.others) this.#addOther(run, index, this.#sections.at(-1)!);
    const summary = summarizeRun(run, this.#lengths, state.packetsInOrder !== false);
    if (!countAtOnce(state.activity, summary)) countEachPacket(state.activity, run);
    this.#addRow(run, summary, run.opensSection);
    if (run.others.length > 0) state.warnings.push(...warningsIn(run).slice(0, KEPT_WARNINGS - state.warnings.length));
  }

  /** Adds a run by what another thread made of it. Returns false if that is not enough, and `add` has to see the run. */
  addSummary(run: Span, summary: RunSummary): boolean {
    const { start, end } = run;
    if (end.block - start.block !== end.packet - start.packet || !countAtOnce(this.state.activity, summary)) {
      return false;
    }
    this.#addRow(run, summary, false);
    return true;
  }

  #addRow(run: Span, summary: RunSummary, opensSection: boolean): void {
    const { state } = this;
    const { start, end } = run;
    const section = this.#sections.at(-1)!;
    const row: RunRow = {
      firstBlock: start.block,
      blockCount: end.block - start.block,
      firstPacket: start.packet,
      packetCount: end.packet - start.packet,
      earliestNs: summary.earliestNs,
      latestNs: summary.latestNs,
      offset: start.offset,
      length: end.offset - start.offset,
      section: section.number,
      interfaceCount: opensSection ? 0 : start.interfaceCount,
      lengths: summary.lengths,
    };
    this.#addPackets(summary, row, section);
    this.#runs.push(row);
    this.pendingBytes += row.lengths.length + 600;

    if ((this.#spans.at(-1)?.runCount ?? SPAN_RUNS) === SPAN_RUNS) this.#spans.push({ ...startOf(run), runCount: 0 });
    const span = this.#spans.at(-1)!;
    span.runCount++;
    section.length += row.length;
    state.length = run.end.offset;
    for (const total of [span, section, state]) {
      total.blockCount += row.blockCount;
      total.packetCount += row.packetCount;
      widen(total, row);
    }
  }

  /** Writes the waiting rows and the state. Call it inside a transaction. */
  save(): void {
    const store = this.#store!;
    for (const row of this.#runs) {
      store.put(Tables.runs, row);
      if (row.packetCount > 0) store.put(Tables.packetRuns, row);
    }
    for (const row of this.#spans) store.put(Tables.spans, row);
    for (const row of this.#sections) store.put(Tables.sections, row);
    for (const row of this.#interfaces.values()) store.put(Tables.interfaces, row);
    for (const row of this.#contexts) store.put(Tables.contexts, row);
    this.state.revision++;
    store.put(Tables.state, { id: 1, json: JSON.stringify(this.state) });
    this.#lengths.reset();
    this.#runs = [];
    this.#contexts = [];
    this.#spans = this.#spans.slice(-1);
    this.#sections = this.#sections.slice(-1);
    this.#interfaces.clear();
    this.pendingBytes = 0;
  }

  #openSection(run: Run): void {
    const { number, offset, header, pcap, interfaces } = run.section;
    const firstInterface = this.state.interfaceCount + 1;
    const row: SectionRow = { number, ...startOf(run), offset, length: 0, firstInterface, interfaceCount: 0, header };
    this.#sections.push(row);
    this.pendingBytes += header.length + 1000;
    this.state.sectionCount = number;
    const running = this.state.runningDrops;
    if (running) {
      for (const [key, count] of Object.values(running.last)) {
        running.earlier[key] = Math.max(running.earlier[key] ?? 0, count);
      }
      running.last = {};
    }
    this.state.format = pcap ? "pcap" : "pcapng";
    if (pcap) this.#declare(interfaces.bytesOf(0), row);
  }

  #declare(description: Uint8Array, section: SectionRow): void {
    const number = ++this.state.interfaceCount;
    section.interfaceCount++;
    this.#interfaces.set(number, {
      number,
      packetCount: 0,
      droppedBetweenPackets: 0,
      droppedInStatistics: null,
      description,
    });
    this.pendingBytes += description.length + 1000;
  }

  #addOther(run: Run, index: number, section: SectionRow): void {
    const type = run.typeOf(index);
    if (!run.section.supported || type === BlockType.SECTION_HEADER) return;
    const bytes = run.bytesOf(index);
    if (type === BlockType.INTERFACE_DESCRIPTION) {
      return this.#declare(run.section.interfaces.bytesOf(section.interfaceCount), section);
    }
    this.#contexts.push({ block: run.start.block + index, type, offset: run.offsetOf(index), length: bytes.length });
    this.pendingBytes += 200;
    const { keyBlocks } = this.state;
    if (type === BlockType.DECRYPTION_SECRETS && keyBlocks) {
      const kind = secretsTypeOf(bytes, run.section.little);
      keyBlocks[kind] = (keyBlocks[kind] ?? 0) + 1;
    }
    if (type !== BlockType.INTERFACE_STATISTICS) return;

    const block = builtInCodec.decode(bytes, run.section.byteOrder);
    if (block.kind !== "interfaceStatistics" || block.interfaceId >= section.interfaceCount) return;
    const drops = [optionValue(block.options, "interfaceDropped"), optionValue(block.options, "osDropped")].map(
      plausibleCount,
    );
    if (drops.every((count) => count === undefined)) return;
    const count = (drops[0] ?? 0) + (drops[1] ?? 0);
    this.#change(section, block.interfaceId, (row) => row.droppedInStatistics = count);
    this.#discountRepeated(block.interfaceId, optionValue(block.options, "startTicks"), count);
  }

  /** Statistics with one start time are of one capture run, as in a ring buffer, so the largest count includes the others. */
  #discountRepeated(id: number, start: bigint | undefined, count: number): void {
    if (!this.state.runningDrops && !(start && count)) return;
    const { earlier, last } = this.state.runningDrops ??= { earlier: {}, last: {} };
    const repeated = (): number => last[id] ? Math.min(earlier[last[id][0]] ?? 0, last[id][1]) : 0;
    this.state.droppedPackets += repeated();
    if (start && count) last[id] = [`${id} ${start}`, count];
    else delete last[id];
    this.state.droppedPackets -= repeated();
  }

  #addPackets({ byInterface, wentBack }: RunSummary, row: RunRow, section: SectionRow): void {
    const { state } = this;
    for (const added of byInterface) {
      state.capturedBytes += added.bytes;
      state.commentedPackets += added.commented;
      this.#change(section, added.id, (totals) => {
        totals.packetCount += added.packets;
        if (added.dropsRecorded) totals.droppedInStatistics ??= 0;
        totals.droppedBetweenPackets = Math.min(totals.droppedBetweenPackets + added.dropped, 2 ** 50);
      });
    }
    const startsEarly = row.earliestNs !== null && state.latestNs !== null &&
      BigInt(row.earliestNs) < BigInt(state.latestNs);
    if (startsEarly || wentBack) state.packetsInOrder = false;
    else if (state.packetsInOrder === state.packetCount) state.packetsInOrder += row.packetCount;
  }

  #change(section: SectionRow, id: number, change: (row: InterfaceRow) => void): void {
    const number = section.firstInterface + id;
    let row = this.#interfaces.get(number);
    if (!row) {
      this.#interfaces.set(number, row = this.#store!.get(Tables.interfaces, number));
      this.pendingBytes += row.description.length + 1000;
    }
    const before = droppedOn(row);
    change(row);
    this.state.droppedPackets += droppedOn(row) - before;
    if (recordsDrops(row)) this.state.dropsRecorded = true;
  }
}

/** Statistics blocks and packets report the same losses, so the larger figure counts, not the sum. */
export function droppedOn(row: InterfaceRow): number {
  return Math.max(row.droppedBetweenPackets, row.droppedInStatistics ?? 0);
}

/** Whether the capture says anything about an interface's drops, be it that there were none. */
export function recordsDrops(row: InterfaceRow): boolean {
  return row.droppedInStatistics !== null || row.droppedBetweenPackets > 0;
}

function startOf(run: Span): Extent {
  const { block, packet } = run.start;
  return { firstBlock: block, blockCount: 0, firstPacket: packet, packetCount: 0, earliestNs: null, latestNs: null };
}
