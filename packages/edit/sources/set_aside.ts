import { BlockType, PacketFields, type Run, viewOf } from "@capseek/codec";
import type { EventLoopYielder } from "@capseek/handlers";
import { Spill } from "@capseek/handlers/spill";
import type { ReadOptions } from "@capseek/reader";
import { APPLE_PROCESS_BLOCK, RawWriter } from "@capseek/writer";
import type { SectionCopier } from "../copy/section_copier.ts";
import { MergeKey } from "./merge_key.ts";

/** Before each block is a key: its seconds and nanoseconds, its input, and whether the block was left out after all. */
const KEY_BYTES = 8 + 8 + 4 + 4;

/** Enough of a block or a pcap record to tell its length. */
const LENGTH_BYTES = 16;

/** The memory for reading back all that was set aside. */
const BUFFER_BYTES = 4 * 2 ** 20;

/**
 * These blocks go to the output at once, since later blocks refer to them or need them. Statistics are among them so
 * that their running totals stay in order.
 */
const DECLARATIONS = new Set<number>([
  BlockType.SECTION_HEADER,
  BlockType.INTERFACE_DESCRIPTION,
  BlockType.DECRYPTION_SECRETS,
  BlockType.INTERFACE_STATISTICS,
  APPLE_PROCESS_BLOCK,
]);

/**
 * Keeps a merge's blocks in a temporary file, in the form in which they will be written, so that their inputs can be
 * closed early. It then takes part in the merge like one more input, whose key is that of its earliest unwritten block.
 */
export class SetAside extends MergeKey {
  /** Whether all that was set aside has been written. */
  ended = true;
  readonly #output: RawWriter;
  readonly #limits: ReadOptions["limits"];
  readonly #pages = new Uint8Array(BUFFER_BYTES);
  readonly #view = viewOf(this.#pages);
  readonly #spill: Spill;
  #scratch: RawWriter | undefined;
  /** The key of the last block that was set aside. It is defined only between `begin` and `end`. */
  #mergeKey: MergeKey | undefined;

  constructor(output: RawWriter, limits: ReadOptions["limits"]) {
    super(0);
    this.#output = output;
    this.#limits = limits;
    const view = this.#view;
    this.#spill = new Spill(this.#pages, {
      headBytes: KEY_BYTES + LENGTH_BYTES,
      lengthAt: (at) => KEY_BYTES + (view.getUint32(at + 20) === 1 ? 0 : this.#blockLength(at + KEY_BYTES)),
      keyAt: (at) => view.getFloat64(at) + view.getFloat64(at + 8) / 1e9,
      compare: (a, b) =>
        view.getFloat64(a) - view.getFloat64(b) || view.getFloat64(a + 8) - view.getFloat64(b + 8) ||
        view.getUint32(a + 16) - view.getUint32(b + 16),
    });
  }

  /** From here to `end`, `copy` sets blocks aside. */
  async begin(): Promise<void> {
    const { format, byteOrder } = this.#output;
    if (!this.#scratch) {
      // The sink discards the section header, which is flushed before `#mergeKey` is set: the file holds only records.
      const sink = { write: (bytes: Uint8Array) => this.#mergeKey ? this.#spill.append(bytes) : bytes.length };
      this.#scratch = await RawWriter.open(sink, "w", { format, byteOrder, limits: this.#limits });
      this.#scratch.beginPlainSection();
      await this.#scratch.output.flush(false);
    }
    this.#mergeKey = new MergeKey(0);
  }

  /** Copies blocks of an input to the output, or aside. */
  copy({ copier, input }: { copier: SectionCopier; input: number }, run: Run, indexes: Uint16Array): void {
    const mergeKey = this.#mergeKey;
    if (!mergeKey) return copier.copy(run, indexes);
    const { target } = copier;
    const staging = this.#scratch!.section!;
    const { output } = staging;
    [staging.interfaces, staging.pcap] = [target.interfaces, target.pcap];
    const fields = run.packetCount > 0 ? new PacketFields(run) : undefined;
    for (let at = 0; at < indexes.length; at++) {
      const index = indexes[at]!;
      if (run.isPacket(index)) mergeKey.moveToPacket(fields!.load(index));
      else if (DECLARATIONS.has(run.typeOf(index))) {
        copier.copy(run, indexes.subarray(at, at + 1));
        continue;
      }
      const key = output.reserve(KEY_BYTES);
      output.view.setFloat64(key, mergeKey.seconds);
      output.view.setFloat64(key + 8, mergeKey.nanoseconds);
      output.view.setUint32(key + 16, input);
      output.view.setUint32(key + 20, 0);
      const before = output.offset;
      copier.target = staging;
      copier.copy(run, indexes.length === 1 ? indexes : indexes.subarray(at, at + 1));
      copier.target = target;
      if (output.offset === before) output.view.setUint32(key + 20, 1);
    }
  }

  /** Await this before reading over a run that was copied. */
  drained(): Promise<void> {
    return this.#scratch!.output.drained();
  }

  /** Merges the blocks since `begin` with those that are left from before. */
  async end(eventLoop: EventLoopYielder): Promise<void> {
    await this.#scratch!.output.flush(false);
    this.#mergeKey = undefined;
    this.#spill.endRun();
    await this.#spill.merge(() => eventLoop.yieldIfDue());
    this.#next();
  }

  /** Writes blocks for as long as they come before `rival`, until they pass `limit` bytes. Returns how many bytes. */
  writeBefore(rival: MergeKey | undefined, limit: number): number {
    const spill = this.#spill, { output } = this.#output;
    let written = 0;
    do {
      const length = spill.length - KEY_BYTES, at = output.reserve(length);
      spill.read(output.bytes.subarray(at, at + length));
      written += spill.length;
      this.#next();
    } while (!this.ended && written < limit && (!rival || this.precedes(rival)));
    return written;
  }

  /** Frees the temporary file. */
  async close(): Promise<void> {
    try {
      await this.#scratch?.abort(undefined);
    } finally {
      this.#spill.close();
    }
  }

  #next(): void {
    this.ended = !this.#spill.next();
    const view = this.#view, { at } = this.#spill;
    this.seconds = view.getFloat64(at);
    this.nanoseconds = view.getFloat64(at + 8);
    this.input = view.getUint32(at + 16);
  }

  #blockLength(at: number): number {
    const { pcap, byteOrder } = this.#output.section!;
    const stated = this.#view.getUint32(at + (pcap?.capturedLengthAt ?? 4), byteOrder === "little");
    return stated + (pcap?.recordHeaderLength ?? 0);
  }
}
