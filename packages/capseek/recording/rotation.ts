import { builtInCodec, concat, plainSectionHeader, type Run, version, viewOf } from "@capseek/codec";
import type { RunWriter } from "@capseek/edit/split";
import { markOf, type Retention, type RingFiles } from "@capseek/handlers/ring_files";
import { BlockFramer, BYTE_ORDER, type LiveDevice } from "@capseek/libpcap";
import { addCounts, NO_COUNTS, nowNs, statisticsBlock } from "./drops.ts";

/** The statistics that end a file take no more than this, unless they have a comment. */
const STATISTICS_BYTES = 100;

/** Makes a device's packets a stream with one section for each file of a ring, and has that split. */
export class Rotation {
  /** How many packets and files have been written in all. */
  packetCount = 0;
  fileCount = 0;
  readonly #files: RingFiles;
  readonly #write: RunWriter;
  readonly #limit: Required<Retention>;
  readonly #framer = new BlockFramer();
  #runs: Run[] = [];
  #device!: LiveDevice;
  /** The file that is being written, and the device's counts at its start. */
  #file = { length: 0, packetCount: 0, startNs: 0n, endsAt: 0, counts: NO_COUNTS };

  constructor(files: RingFiles, write: RunWriter, limit: Required<Retention>) {
    this.#files = files;
    this.#write = write;
    this.#limit = limit;
  }

  /** Begins the first file of a device that has just been opened. */
  async begin(device: LiveDevice, comment?: string): Promise<void> {
    this.#device = device;
    this.#beginFile(NO_COUNTS, comment);
    await this.#flush();
  }

  /** Writes packets, of which there may be none, until there are `most` in all. A file takes one whatever its size. */
  async add(blocks: Uint8Array, most: number): Promise<void> {
    const view = viewOf(blocks), isLittle = BYTE_ORDER === "little";
    if (performance.now() >= this.#file.endsAt) this.#rotate();
    let start = 0, end = 0;
    for (; end < blocks.length && this.packetCount < most; this.packetCount++) {
      const length = view.getUint32(end + 4, isLittle);
      if (this.#file.packetCount > 0 && !this.#hasRoom(end - start + length)) {
        this.#put(blocks.subarray(start, start = end));
        this.#rotate();
      }
      this.#file.packetCount++;
      end += length;
    }
    this.#put(blocks.subarray(start, end));
    await this.#flush();
  }

  /** Notes the counts so far in the file, so that they outlast a crash. */
  async noteCounts(): Promise<void> {
    if (this.#hasRoom(STATISTICS_BYTES)) this.#putStatistics(this.#device.statistics());
    else this.#rotate();
    await this.#flush();
  }

  /** Ends the file at once, and begins the next. */
  async beginAnew(): Promise<void> {
    this.#rotate();
    await this.#flush();
  }

  /** Ends the device's last file. */
  async end(comment?: string): Promise<void> {
    this.#putStatistics(this.#device.statistics(), comment);
    await this.#flush();
  }

  #hasRoom(length: number): boolean {
    return this.#file.length + length + STATISTICS_BYTES <= this.#limit.bytes;
  }

  #rotate(): void {
    const counts = this.#device.statistics();
    this.#putStatistics(counts);
    this.#beginFile(counts);
  }

  /** Statistics come at once too, so that even a file without packets, or one that is never ended, has its interface. */
  #beginFile(counts: typeof NO_COUNTS, comment?: string): void {
    const header = plainSectionHeader(BYTE_ORDER, [
      { name: "application", value: `capseek ${version} ${markOf(this.#files.plan(++this.fileCount))}` },
      ...comment === undefined ? [] : [{ name: "comment", value: comment }],
    ]);
    this.#file = { length: 0, packetCount: 0, startNs: nowNs(), endsAt: performance.now() + this.#limit.ms, counts };
    this.#put(concat([header, this.#device.description]));
    this.#putStatistics(counts);
  }

  #putStatistics(counts: typeof NO_COUNTS, comment?: string): void {
    const { startNs, packetCount, counts: atStart } = this.#file, own = addCounts(counts, atStart, -1);
    const block = statisticsBlock(this.#device.interface, { ...own, startNs, packetCount, comment });
    this.#put(builtInCodec.encode(block, BYTE_ORDER));
  }

  #put(blocks: Uint8Array): void {
    this.#file.length += blocks.length;
    if (blocks.length > 0) this.#runs.push(...this.#framer.frame(blocks));
  }

  async #flush(): Promise<void> {
    if (this.#runs.length > 0) await this.#write(this.#runs.splice(0));
  }
}
