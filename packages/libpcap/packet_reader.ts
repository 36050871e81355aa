import process from "node:process";
import { BlockType, padded, RUN_BYTES, viewOf } from "@capseek/codec";
import { HOST_IS_LITTLE, type Libpcap, type Pointer } from "./binding.ts";

/** An Enhanced Packet Block has so many bytes before its data, and so many in all besides that. */
const [DATA_AT, BLOCK_BYTES] = [28, 32];

/**
 * Turns the packets that libpcap has into pcapng's blocks, in this machine's byte order. It makes no object for a packet:
 * libpcap gives each at the same address on Linux, so one view of that memory serves for all.
 */
export class PacketReader {
  readonly #libpcap: Libpcap;
  readonly #handle: Pointer;
  readonly #ticksPerSecond: bigint;
  /** The places of the low words of `struct pcap_pkthdr`'s seconds, fraction, captured length and original length. */
  readonly #places: readonly [number, number, number, number];
  /** Where libpcap puts the addresses of a packet's header and data, and what those were before. */
  readonly #addresses = new BigUint64Array(4);
  readonly #words = new Uint32Array(this.#addresses.buffer);
  readonly #outputs = [0, 8].map((at) => new Uint8Array(this.#addresses.buffer, at, 8));
  #header: DataView = new DataView(new ArrayBuffer(0));
  #data: Uint8Array = new Uint8Array(0);
  #buffer: Uint8Array = new Uint8Array(2 * RUN_BYTES);
  /** A second, and its start in ticks as two words. */
  #clock = { seconds: -1, high: 0, low: 0 };
  /** Whether reading has failed behind the packets that it last gave. */
  hasFailed = false;

  constructor(libpcap: Libpcap, handle: Pointer, nanoseconds: boolean) {
    const long = libpcap.koffi.sizeof("long"), lowWord = HOST_IS_LITTLE ? 0 : long - 4;
    this.#libpcap = libpcap;
    this.#handle = handle;
    this.#ticksPerSecond = nanoseconds ? 1_000_000_000n : 1_000_000n;
    this.#places = [lowWord, process.platform === "darwin" ? long : long + lowWord, 2 * long, 2 * long + 4];
  }

  /** The packets that are waiting, up to about a run's bytes. They are valid until the next call, which never blocks. */
  read(): Uint8Array {
    const next = this.#libpcap.bound("next"), [headerOutput, dataOutput] = this.#outputs;
    let end = 0, view = viewOf(this.#buffer);
    for (let status; end < RUN_BYTES && (status = next(this.#handle, headerOutput, dataOutput) as number) !== 0;) {
      this.hasFailed = status < 0;
      if (this.hasFailed) break;
      if (this.#hasMoved(0)) this.#header = viewOf(this.#viewAt(0, this.#places[3] + 4));
      const captured = this.#header.getUint32(this.#places[2], HOST_IS_LITTLE), length = BLOCK_BYTES + padded(captured);
      if (this.#hasMoved(1) || captured > this.#data.length) this.#data = this.#viewAt(1, captured);
      if (end + length > this.#buffer.length) view = this.#grow(end + length);
      this.#putBlock(view, end, length, captured);
      end += length;
    }
    return this.#buffer.subarray(0, end);
  }

  #putBlock(view: DataView, at: number, length: number, captured: number): void {
    const header = this.#header, places = this.#places, seconds = header.getUint32(places[0], HOST_IS_LITTLE);
    if (seconds !== this.#clock.seconds) {
      const ticks = BigInt(seconds) * this.#ticksPerSecond;
      this.#clock = { seconds, high: Number(ticks >> 32n), low: Number(ticks & 0xffffffffn) };
    }
    const low = this.#clock.low + header.getUint32(places[1], HOST_IS_LITTLE);
    view.setUint32(at + length - 8, 0);
    view.setUint32(at, BlockType.ENHANCED_PACKET, HOST_IS_LITTLE);
    view.setUint32(at + 4, length, HOST_IS_LITTLE);
    view.setUint32(at + 8, 0);
    view.setUint32(at + 12, this.#clock.high + Math.floor(low / 2 ** 32), HOST_IS_LITTLE);
    view.setUint32(at + 16, low, HOST_IS_LITTLE);
    view.setUint32(at + 20, captured, HOST_IS_LITTLE);
    view.setUint32(at + 24, header.getUint32(places[3], HOST_IS_LITTLE), HOST_IS_LITTLE);
    this.#buffer.set(captured === this.#data.length ? this.#data : this.#data.subarray(0, captured), at + DATA_AT);
    view.setUint32(at + length - 4, length, HOST_IS_LITTLE);
  }

  /** Whether one of the two addresses is another than its view was made for. */
  #hasMoved(which: number): boolean {
    const words = this.#words, at = 2 * which;
    return words[at] !== words[at + 4] || words[at + 1] !== words[at + 5];
  }

  #viewAt(which: number, length: number): Uint8Array {
    const address = this.#addresses[which + 2] = this.#addresses[which]!;
    return length === 0 ? new Uint8Array(0) : new Uint8Array(this.#libpcap.koffi.view(address, length));
  }

  #grow(length: number): DataView {
    const larger = new Uint8Array(length + RUN_BYTES);
    larger.set(this.#buffer);
    return viewOf(this.#buffer = larger);
  }
}
