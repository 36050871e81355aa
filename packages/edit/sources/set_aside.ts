import { BlockType, PacketFields, type Run, viewOf } from "@capseek/codec";
import type { ReadOptions } from "@capseek/reader";
import { ScratchFile } from "@capseek/reader/listing";
import { APPLE_PROCESS_BLOCK, type RawSection, RawWriter } from "@capseek/writer";
import type { SectionCopier } from "../copy/section_copier.ts";
import { Turn } from "./turn.ts";

/** Before each block is a key: its seconds and nanoseconds, its input, and whether the block was left out after all. */
const KEY_BYTES = 8 + 8 + 4 + 4;

/** Enough of a block or a pcap record to tell its length. */
const LENGTH_BYTES = 12;

/** Other blocks refer to these or need them, so they go to the output at once. Statistics do to keep their totals in order. */
const DECLARATIONS = new Set<number>([
  BlockType.SECTION_HEADER,
  BlockType.INTERFACE_DESCRIPTION,
  BlockType.DECRYPTION_SECRETS,
  BlockType.INTERFACE_STATISTICS,
  APPLE_PROCESS_BLOCK,
]);

/**
 * Takes a merge's blocks, as they are to be written, into a temporary file. Their inputs can then be closed and
 * forgotten long before their turn comes.
 */
export class SetAside {
  readonly #output: RawWriter;
  readonly #limits: ReadOptions["limits"];
  #file: ScratchFile | undefined;
  #scratch: RawWriter | undefined;
  /** Where the group that is being set aside starts; `undefined` between groups. */
  #start: number | undefined;
  #turn = new Turn(0);

  constructor(output: RawWriter, limits: ReadOptions["limits"]) {
    this.#output = output;
    this.#limits = limits;
  }

  /** From here to `end`, `copy` sets blocks aside. */
  async begin(): Promise<void> {
    const { format, byteOrder } = this.#output;
    const file = this.#file ??= new ScratchFile();
    if (!this.#scratch) {
      const sink = { write: (bytes: Uint8Array) => file.append(bytes) };
      this.#scratch = await RawWriter.open(sink, "w", { format, byteOrder, limits: this.#limits });
      this.#scratch.beginPlainSection();
    }
    this.#start = this.#scratch.output.offset;
    this.#turn = new Turn(0);
  }

  /** Copies blocks of an input to the output, or aside. */
  copy({ copier, input }: { copier: SectionCopier; input: number }, run: Run, indexes: Uint16Array): void {
    if (this.#start === undefined) return copier.copy(run, indexes);
    const { target } = copier;
    const staging = this.#scratch!.section!;
    const { output } = staging;
    [staging.interfaces, staging.pcap] = [target.interfaces, target.pcap];
    const fields = run.packetCount > 0 ? new PacketFields(run) : undefined;
    for (let at = 0; at < indexes.length; at++) {
      const index = indexes[at]!;
      if (run.isPacket(index)) this.#turn.moveToPacket(fields!.load(index));
      else if (DECLARATIONS.has(run.typeOf(index))) {
        copier.copy(run, indexes.subarray(at, at + 1));
        continue;
      }
      const key = output.reserve(KEY_BYTES);
      output.view.setFloat64(key, this.#turn.seconds);
      output.view.setFloat64(key + 8, this.#turn.nanoseconds);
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

  /** The blocks since `begin`, to be read back through a buffer of this size. */
  async end(bufferBytes: number): Promise<AsideGroup> {
    const { output } = this.#scratch!;
    await output.flush(false);
    const where = { from: this.#start!, to: output.offset, bufferBytes };
    this.#start = undefined;
    return new AsideGroup(this.#file!, this.#output.section!, where);
  }

  /** Frees the temporary file. */
  async close(): Promise<void> {
    try {
      await this.#scratch?.abort(undefined);
    } finally {
      this.#file?.close();
    }
  }
}

/** Blocks that were set aside together, standing at the next of them. It is made with at least one. */
export class AsideGroup extends Turn {
  readonly #file: ScratchFile;
  readonly #target: RawSection;
  readonly #buffer: Uint8Array;
  readonly #view: DataView;
  readonly #end: number;
  /** Where in the file the next key is, and which part of the file the buffer has. */
  #offset: number;
  #heldFrom = 0;
  #heldTo = 0;
  /** Of the block after that key. */
  #length = 0;

  constructor(file: ScratchFile, target: RawSection, where: { from: number; to: number; bufferBytes: number }) {
    super(0);
    this.#file = file;
    this.#target = target;
    this.#buffer = new Uint8Array(Math.min(where.bufferBytes, where.to - where.from));
    this.#view = viewOf(this.#buffer);
    this.#offset = where.from;
    this.#end = where.to;
    this.#look();
  }

  get ended(): boolean {
    return this.#offset === this.#end;
  }

  /** Writes blocks for as long as they come before `rival`, but about a buffer's worth at most. Returns how much. */
  writeBefore(rival: Turn | undefined): number {
    const { output } = this.#target;
    const start = this.#offset;
    const limit = start + this.#buffer.length;
    do {
      const [from, length] = [this.#offset + KEY_BYTES, this.#length];
      if (from + length <= this.#heldTo) {
        output.put(this.#buffer.subarray(from - this.#heldFrom, from + length - this.#heldFrom));
      } else {
        const at = output.reserve(length);
        this.#file.read(output.bytes.subarray(at, at + length), from);
      }
      this.#offset = from + length;
      if (this.ended) break;
      this.#look();
    } while (this.#offset < limit && (!rival || this.precedes(rival)));
    return this.#offset - start;
  }

  #look(): void {
    if (Math.min(this.#offset + KEY_BYTES + LENGTH_BYTES, this.#end) > this.#heldTo) {
      const held = this.#buffer.subarray(0, this.#end - this.#offset);
      this.#file.read(held, this.#offset);
      [this.#heldFrom, this.#heldTo] = [this.#offset, this.#offset + held.length];
    }
    const [view, at] = [this.#view, this.#offset - this.#heldFrom];
    const { pcap, byteOrder } = this.#target;
    const little = byteOrder === "little";
    this.seconds = view.getFloat64(at);
    this.nanoseconds = view.getFloat64(at + 8);
    this.input = view.getUint32(at + 16);
    this.#length = view.getUint32(at + 20) === 1
      ? 0
      : pcap
      ? pcap.recordHeaderLength + view.getUint32(at + KEY_BYTES + pcap.capturedLengthAt, little)
      : view.getUint32(at + KEY_BYTES + 4, little);
  }
}
