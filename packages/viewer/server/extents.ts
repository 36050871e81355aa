import type { Reader } from "@capseek/reader";

/** More runs than this are joined, so that memory does not grow with the capture. */
const MOST_EXTENTS = 2 ** 18;

/** A double holds a time in nanoseconds to within this share of itself. */
const ROUNDING = 2 ** -51;

/** Consecutive packets. Times are rounded outwards; without any, `earliest` is above `latest`. */
export interface Extent {
  firstPacket: number;
  packets: number;
  /** In the file, headers included. */
  bytes: number;
  earliest: number;
  latest: number;
}

const WIDTH = 5;

/** Where in time each run of a capture's packets lies, from the index, kept in memory for quick zooming. */
export class Extents {
  count = 0;
  #values = new Float64Array(1024 * WIDTH);
  #loading: Promise<unknown> = Promise.resolve();

  /** Resolves when all that has been asked for is there. */
  async ready(): Promise<void> {
    await this.#loading;
  }

  /** Reads what the capture has gained. */
  extend(reader: Reader, packetCount: number): void {
    this.#loading = this.#loading.catch(() => {}).then(() => this.#load(reader, packetCount));
    // Whoever awaits `ready` gets the error.
    this.#loading.catch(() => {});
  }

  /** Fills `extent` with one of them. */
  read(at: number, extent: Extent = { firstPacket: 0, packets: 0, bytes: 0, earliest: 0, latest: 0 }): Extent {
    const values = this.#values;
    at *= WIDTH;
    extent.firstPacket = values[at]!;
    extent.packets = values[at + 1]!;
    extent.bytes = values[at + 2]!;
    extent.earliest = values[at + 3]!;
    extent.latest = values[at + 4]!;
    return extent;
  }

  async #load(reader: Reader, packetCount: number): Promise<void> {
    // The last run may have grown, so it is read again.
    let next = Math.max(0, this.count - 1);
    let open: Extent | undefined;
    for await (const batch of reader.extents(this.count === 0 ? 1 : this.read(next).firstPacket)) {
      for (const { firstPacket, packetCount: packets, length, earliestNs, latestNs } of batch) {
        if (open && open.packets >= packetCount / MOST_EXTENTS) [open, next] = [undefined, next + 1];
        open ??= { firstPacket, packets: 0, bytes: 0, earliest: Infinity, latest: -Infinity };
        open.packets += packets;
        open.bytes += length;
        if (earliestNs !== null) {
          const [earliest, latest] = [Number(earliestNs), Number(latestNs)];
          open.earliest = Math.min(open.earliest, earliest - Math.abs(earliest) * ROUNDING);
          open.latest = Math.max(open.latest, latest + Math.abs(latest) * ROUNDING);
        }
        this.#write(next, open);
      }
    }
  }

  #write(at: number, { firstPacket, packets, bytes, earliest, latest }: Extent): void {
    if (at * WIDTH === this.#values.length) {
      const values = new Float64Array(this.#values.length * 2);
      values.set(this.#values);
      this.#values = values;
    }
    this.#values.set([firstPacket, packets, bytes, earliest, latest], at * WIDTH);
    this.count = at + 1;
  }
}
