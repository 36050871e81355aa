import { BlockType } from "../blocks/block_type.ts";
import { simpleCapturedLength } from "../blocks/types/simple_packet.ts";
import { padded } from "../bytes/bytes.ts";
import { joinTicks, ticksToNs } from "../time/clock.ts";
import type { CaptureInterface } from "./interfaces.ts";
import { originalLengthOf } from "../framing/pcap.ts";
import type { Run } from "../framing/run.ts";

const WORD = 0x100000000;

/** A window onto one packet of a run at a time, for loops that must not allocate for each packet. */
export class PacketFields {
  readonly run: Run;
  readonly view: DataView;
  /** Where the block starts in the run's chunk. */
  at = 0;
  type = 0;
  /** Where the packet's data starts in the run's chunk. */
  dataAt = 0;
  capturedLength = 0;
  interface: CaptureInterface;
  readonly #little: boolean;
  readonly #starts: Int32Array;
  readonly #recordHeaderLength: number;
  /** In a pcap record; 0 where that differs from one record to the next. */
  readonly #originalLengthAt: number;
  readonly #ticksPerSecond: number;

  /** The run must hold at least one packet. */
  constructor(run: Run) {
    const { pcap, little, interfaces } = run.section;
    this.run = run;
    this.view = run.chunk.view;
    this.interface = interfaces.get(0);
    this.#little = little;
    this.#starts = run.starts;
    this.#recordHeaderLength = pcap?.recordHeaderLength ?? 0;
    this.#originalLengthAt = !pcap || pcap.lengthsInEitherOrder ? 0 : 20 - pcap.capturedLengthAt;
    this.#ticksPerSecond = pcap?.ticksPerSecond ?? 0;
  }

  /** Moves to the packet that is block `index` of the run. */
  load(index: number): this {
    const { view } = this;
    const little = this.#little;
    const at = this.at = this.#starts[index]!;
    if (this.#recordHeaderLength !== 0) {
      this.type = BlockType.ENHANCED_PACKET;
      this.dataAt = at + this.#recordHeaderLength;
      this.capturedLength = this.#starts[index + 1]! - this.dataAt;
      return this;
    }
    const type = this.type = view.getInt32(at, little);
    if (type === BlockType.SIMPLE_PACKET) return this.#loadSimple();
    const id = type === BlockType.ENHANCED_PACKET ? view.getInt32(at + 8, little) : view.getUint16(at + 8, little);
    if (id !== this.interface.id) this.interface = this.run.section.interfaces.get(id);
    this.dataAt = at + 28;
    this.capturedLength = view.getInt32(at + 20, little);
    return this;
  }

  #loadSimple(): this {
    this.interface = this.run.section.interfaces.get(0);
    this.dataAt = this.at + 12;
    this.capturedLength = simpleCapturedLength(this.originalLength, this.interface.snapLength) | 0;
    return this;
  }

  get originalLength(): number {
    const place = this.#recordHeaderLength !== 0 ? this.#originalLengthAt : this.hasTime ? 24 : 8;
    if (place === 0) return originalLengthOf(this.view, this.at, this.run.section.pcap!);
    return this.view.getUint32(this.at + place, this.#little);
  }

  get hasTime(): boolean {
    return this.type !== BlockType.SIMPLE_PACKET;
  }

  /** The upper 32 bits of the tick count. */
  get ticksHigh(): number {
    if (this.#recordHeaderLength === 0) return this.view.getUint32(this.at + 12, this.#little);
    // Seconds times 10^9 is too large for an exact double; the error is far below the half that rounding removes.
    const seconds = this.view.getUint32(this.at, this.#little);
    const fraction = this.view.getUint32(this.at + 4, this.#little);
    return (seconds * this.#ticksPerSecond + fraction - this.ticksLow) / WORD + 0.5 >>> 0;
  }

  /** The lower 32 bits of the tick count. */
  get ticksLow(): number {
    if (this.#recordHeaderLength === 0) return this.view.getUint32(this.at + 16, this.#little);
    const seconds = this.view.getInt32(this.at, this.#little);
    return Math.imul(seconds, this.#ticksPerSecond) + this.view.getInt32(this.at + 4, this.#little) >>> 0;
  }

  /** One of the two words of the time as it is stored: pcap's seconds and fraction, or the halves of pcapng's tick count. */
  timeWord(place: 0 | 1): number {
    return this.view.getUint32(this.at + (this.#recordHeaderLength === 0 ? 12 : 0) + 4 * place, this.#little);
  }

  get ticks(): bigint | null {
    return this.hasTime ? joinTicks(this.ticksHigh, this.ticksLow) : null;
  }

  get timestampNs(): bigint | null {
    return this.hasTime ? ticksToNs(this.interface, joinTicks(this.ticksHigh, this.ticksLow)) : null;
  }

  get data(): Uint8Array {
    return this.run.chunk.bytes.subarray(this.dataAt, this.dataAt + this.capturedLength);
  }

  /** Whether the block has room for options. */
  get hasOptions(): boolean {
    return this.#recordHeaderLength === 0 && this.hasTime &&
      this.view.getInt32(this.at + 4, this.#little) > 32 + padded(this.capturedLength);
  }

  /** Where the value of the first option with this code starts in the chunk, or -1. A `length` must match too. */
  findOption(code: number, length?: number): number {
    if (!this.hasOptions) return -1;
    const { view } = this;
    const end = this.at + padded(view.getInt32(this.at + 4, this.#little)) - 4;
    for (let at = this.dataAt + padded(this.capturedLength); at + 4 <= end;) {
      const found = view.getUint16(at, this.#little);
      const size = view.getUint16(at + 2, this.#little);
      if (found === 0 || at + 4 + size > end) break;
      if (found === code && (length === undefined || size === length)) return at + 4;
      at += 4 + padded(size);
    }
    return -1;
  }
}
