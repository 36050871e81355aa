import { BlockType, PacketFields, padded, type Run, type WarningListener } from "@capseek/codec";
import { EventLoopYielder } from "@capseek/handlers";
import { NO_COPY_LEFT_OUT } from "../copy/adapt_block.ts";
import type { Piece } from "../pipeline/piece.ts";
import type { PartSorter } from "./part_sorter.ts";
import type { PartWriter } from "./part_writer.ts";
import { isStatistics, type Router } from "./routers.ts";
import { isShared, type SourceSection } from "./source_section.ts";

/** The writer passes on ranges of 64 KiB without copying them, so it is waited for at least this often. */
const DRAIN_BYTES = 32_768;

/** What a splitter works with. */
export interface SplitterSetup {
  readonly writer: PartWriter;
  /** Without one, a part ends when it is full. */
  readonly router: Router | undefined;
  /** Puts the blocks in the order of their parts, if the router does not give them in that order. */
  readonly sorter?: PartSorter;
  /** Whether the parts are pcap, which holds nothing but packets. */
  readonly packetsOnly: boolean;
  /** Whether a section may come back after another has begun. */
  readonly interleavesSections: boolean;
  readonly warn: WarningListener;
}

/** Sends each block of the input to the part that it belongs in. */
export class Splitter {
  readonly #setup: SplitterSetup;
  readonly #sections = new Map<number, SourceSection>();

  constructor(setup: SplitterSetup) {
    this.#setup = setup;
  }

  /** Takes the next piece. Await the writer's `drained` before reading over its run. */
  add({ run, indexes, input }: Piece): void {
    const source = this.#sourceOf(run);
    let done = 0;
    for (let at = 0; run.others.length > 0 && at < indexes.length; at++) {
      if (run.isPacket(indexes[at]!)) continue;
      this.#addPackets(source, run, indexes.subarray(done, at), input);
      this.#addOther(source, run, indexes[at]!);
      done = at + 1;
    }
    this.#addPackets(source, run, indexes.subarray(done), input);
  }

  /** Writes all that is still to be written. */
  async finish(signal: AbortSignal): Promise<void> {
    const { writer, sorter } = this.#setup;
    for (const source of this.#sections.values()) source.complete = true;
    const yielder = new EventLoopYielder(signal);
    let drainedAt = 0;
    for (const [part, source, run] of await sorter?.sorted(this.#sections, () => yielder.yieldIfDue()) ?? []) {
      writer.copy(part, source, run, run.blocksNumbered());
      if (writer.offset - drainedAt < DRAIN_BYTES) continue;
      drainedAt = writer.offset;
      await writer.drained();
      await yielder.yieldIfDue();
    }
    await writer.finish();
  }

  #sourceOf({ section }: Run): SourceSection {
    let source = this.#sections.get(section.number);
    if (source) return source;
    if (!this.#setup.sorter && !this.#setup.interleavesSections) this.#sections.clear();
    this.#sections.set(section.number, source = { section, shared: [], sharedBytes: [0], complete: !!section.pcap });
    return source;
  }

  #addPackets(source: SourceSection, run: Run, indexes: Uint16Array, input: number): void {
    if (indexes.length === 0) return;
    const { router } = this.#setup;
    if (!router) return this.#fill(source, run, indexes);
    const fields = new PacketFields(run);
    let part = router.packet(fields, indexes[0]!, input);
    let first = 0;
    for (let at = 1; at < indexes.length; at++) {
      const next = router.packet(fields, indexes[at]!, input);
      if (next === part) continue;
      this.#put(part, source, run, indexes.subarray(first, at));
      part = next;
      first = at;
    }
    this.#put(part, source, run, indexes.subarray(first));
  }

  #addOther(source: SourceSection, run: Run, index: number): void {
    const { router, packetsOnly, warn } = this.#setup;
    const type = run.typeOf(index);
    if (type === BlockType.SECTION_HEADER || type === BlockType.INTERFACE_DESCRIPTION) return;
    if (packetsOnly) {
      warn({ code: "NOT_COPIED", message: "Parts in pcap hold only packets, so the other blocks are left out" });
    } else if (type === BlockType.CUSTOM_NO_COPY) warn({ code: "NOT_COPIED", message: NO_COPY_LEFT_OUT });
    else if (isShared(type)) {
      source.shared.push(run.isolate(index));
      source.sharedBytes.push(source.sharedBytes.at(-1)! + padded(run.bytesOf(index).length));
    } else if (router) {
      const part = router.other(run, index);
      if (part !== undefined) this.#put(part, source, run, Uint16Array.of(index));
    } else if (!isStatistics(run, index)) this.#fill(source, run, Uint16Array.of(index));
  }

  #put(part: number, source: SourceSection, run: Run, indexes: Uint16Array): void {
    const { writer, sorter } = this.#setup;
    if (sorter) sorter.add(part, run, indexes);
    else writer.copy(part, source, run, indexes);
  }

  /** A new part takes one block, whatever its size. */
  #fill(source: SourceSection, run: Run, indexes: Uint16Array): void {
    const { writer, warn } = this.#setup;
    while (indexes.length > 0) {
      const last = writer.parts.length;
      const count = last === 0 ? 0 : writer.fitting(source, run, indexes);
      writer.copy(count > 0 ? last : last + 1, source, run, indexes.subarray(0, count || 1));
      if (count === 0 && writer.isOversized) {
        warn({ code: "NOT_COPIED", message: "Some parts exceed --size, since a packet and its headers alone do" });
      }
      indexes = indexes.subarray(count || 1);
    }
  }
}
