import { fromBase64, viewOf } from "@capseek/codec";
import { addressWords, Key, Kind } from "@capseek/dissect";
import { clearSpan, RecordClock } from "@capseek/tables";
import { BYTES, EARLIEST, FIRST, LATEST, PACKETS, REVERSE_BYTES, REVERSE_PACKETS } from "../flow_record.ts";

/**
 * The flow index is a series of segments, each about consecutive runs. A segment is a 32-bit length, a JSON header of
 * that length, and a record for each flow and clock:
 *
 *     u8 flags (kind >> 8, 8 if the first packet went the other way, 16 for a header inside another), u8 protocol, u32 ports, the addresses word by word,
 *     u16 length of the rest, and then as base-128 numbers: clock, first packet, packets, bytes,
 *     earliest ticks (high, low), latest ticks (less the earliest high, low), and the steps between its runs' places.
 */
export interface SegmentHeader {
  /** Each run's first block, and then the block after the last run. */
  readonly blocks: readonly number[];
  /** Flows count their first packet from this one. */
  readonly firstPacket: number;
  /** Ticks a second and offset in seconds. A record's clock 0 means no time, and 1 the first of these. */
  readonly clocks: readonly (readonly [string, string])[];
  readonly shortPackets: number;
  readonly nonIpPackets: number;
  /**
   * In base64, two base-128 numbers for each record that is not of inner headers: the packets and the bytes that its
   * key's destination sent. Version 0.3.0 stored none, and passes over them here.
   */
  readonly reverse?: string;
}

/** The flag for a flow whose key is the reverse of its first packet's. */
export const REVERSED = 8;

/** The flag for a flow of headers that lie inside a tunnel or an ICMP error. */
export const INNER = 16;

/** Writes a whole number in base 128, low digits first, and returns where it ends. */
export function putNumber(bytes: Uint8Array, at: number, value: number): number {
  for (; value > 0x7fffffff; value = Math.floor(value / 128)) bytes[at++] = value & 0x7f | 0x80;
  let rest = value | 0;
  for (; rest > 0x7f; rest >>= 7) bytes[at++] = rest & 0x7f | 0x80;
  bytes[at] = rest;
  return at + 1;
}

/** A copy of a segment, with so many blocks and packets added to its numbers. */
export function shiftedSegment(bytes: Uint8Array, shift: { blocks: number; packets: number }): Uint8Array {
  const { header } = new SegmentReader(bytes);
  const blocks = header.blocks.map((block) => block + shift.blocks);
  const json = new TextEncoder().encode(
    JSON.stringify({ ...header, blocks, firstPacket: header.firstPacket + shift.packets }),
  );
  const records = bytes.subarray(4 + viewOf(bytes).getUint32(0));
  const copy = new Uint8Array(4 + json.length + records.length);
  viewOf(copy).setUint32(0, json.length);
  copy.set(json, 4);
  copy.set(records, 4 + json.length);
  return copy;
}

/** Steps through a segment's records. Each gives its key at once, and the rest only if asked. */
export class SegmentReader {
  readonly header: SegmentHeader;
  /** Of the current record, oriented. */
  readonly key: Int32Array = new Int32Array(Key.WORDS);
  /** The number of the first packet that it covers. */
  readonly firstPacket: number;
  readonly #view: DataView;
  readonly #clocks: RecordClock[];
  readonly #numbers: NumberReader;
  #reverse: NumberReader | undefined;
  #flags = 0;
  /** Where the current record's numbers start. */
  #start = 0;
  #end: number;

  /** `packetsBefore` is added to its packet numbers. */
  constructor(bytes: Uint8Array, packetsBefore = 0) {
    this.#numbers = new NumberReader(bytes);
    this.#view = viewOf(bytes);
    this.#end = 4 + this.#view.getUint32(0);
    this.header = JSON.parse(new TextDecoder().decode(bytes.subarray(4, this.#end)));
    this.firstPacket = packetsBefore + this.header.firstPacket;
    this.#clocks = this.header.clocks.map(([ticks, offset]) =>
      new RecordClock({ ticksPerSecond: BigInt(ticks), offsetSeconds: BigInt(offset) })
    );
  }

  /** Moves to the next record. False after the last. */
  next(): boolean {
    const { key } = this;
    const view = this.#view;
    let at = this.#end;
    if (at >= view.byteLength) return false;
    this.#flags = view.getUint8(at);
    key[Key.KIND] = view.getUint16(at) & (Kind.IPV4 | Kind.IPV6 | Kind.HAS_PORTS | 0xff);
    key[Key.PORTS] = view.getInt32(at + 2);
    at += 6;
    for (let word = 0, words = addressWords(key); word < words; word++, at += 8) {
      key[Key.SOURCE + word] = view.getInt32(at);
      key[Key.DESTINATION + word] = view.getInt32(at + 4);
    }
    this.#start = at + 2;
    this.#end = this.#start + view.getUint16(at);
    return true;
  }

  /** Whether the current record is of inner headers, which only a deep selection sees. */
  get inner(): boolean {
    return (this.#flags & INNER) !== 0;
  }

  /** Whether it tells how much went in each direction. */
  get hasDirections(): boolean {
    return this.header.reverse !== undefined;
  }

  /** Writes the current record's totals into a flow's record. Call it once for each that is not inner, in order. */
  readTotals(totals: Float64Array): void {
    const numbers = this.#numbers, reverse = this.#reverse ??= new NumberReader(fromBase64(this.header.reverse ?? ""));
    numbers.at = this.#start;
    const clock = numbers.next();
    totals[FIRST] = (this.firstPacket + numbers.next()) * 2 + (this.#flags & REVERSED ? 1 : 0);
    totals[PACKETS] = numbers.next();
    totals[BYTES] = numbers.next();
    if (this.hasDirections) {
      totals[REVERSE_PACKETS] = reverse.next();
      totals[REVERSE_BYTES] = reverse.next();
    }
    if (clock === 0) return clearSpan(totals, EARLIEST);
    const high = numbers.next();
    this.#clocks[clock - 1]!.put(totals, EARLIEST, high, numbers.next());
    this.#clocks[clock - 1]!.put(totals, LATEST, high + numbers.next(), numbers.next());
  }

  /** Sets `marks` to 1 at the place of each run that has packets of the current record. */
  markRuns(marks: Uint8Array): void {
    const numbers = this.#numbers;
    numbers.at = this.#start;
    for (let field = 0; field < 8; field++) numbers.next();
    for (let place = 0; numbers.at < this.#end;) marks[place += numbers.next()] = 1;
  }
}

/** Reads what `putNumber` writes. */
class NumberReader {
  at = 0;
  readonly #bytes: Uint8Array;

  constructor(bytes: Uint8Array) {
    this.#bytes = bytes;
  }

  next(): number {
    const bytes = this.#bytes;
    let at = this.at, byte = bytes[at++]!, low = byte & 0x7f;
    // The first four digits fit a small integer, which is much quicker than a double.
    for (let shift = 7; byte >= 0x80 && shift < 28; shift += 7) low |= ((byte = bytes[at++]!) & 0x7f) << shift;
    let value = low;
    for (let scale = 2 ** 28; byte >= 0x80; scale *= 128) value += ((byte = bytes[at++]!) & 0x7f) * scale;
    this.at = at;
    return value;
  }
}
