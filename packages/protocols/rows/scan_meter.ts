import type { Reader, Selection } from "@capseek/reader";
import type { Segment } from "@capseek/streams/internal";
import { suitsStoredRows } from "./source.ts";

/** A scan is long once it has followed so many bytes. A small packet is as much work as one of the least size. */
const [LONG_SCAN_BYTES, LEAST_PACKET_BYTES] = [2 ** 28, 256];

/** The open captures whose user has been told of stored tables, or has some. */
const informed = new WeakSet<object>();

export function markInformed({ context }: Reader): void {
  informed.add(context);
}

/** Tells the user once, when a scan has become long, that stored tables would save the next. */
export class ScanMeter {
  readonly #reader: Reader;
  #left: number;

  constructor(reader: Reader, query: Selection) {
    const mayStore = reader.canStoreTables && reader.context.options.writeIndex !== false;
    this.#reader = reader;
    this.#left = mayStore && suitsStoredRows(query) && !query.deep ? LONG_SCAN_BYTES : Infinity;
  }

  add({ frameBytes }: Segment): void {
    if ((this.#left -= Math.max(frameBytes, LEAST_PACKET_BYTES)) > 0) return;
    const { context } = this.#reader;
    this.#left = Infinity;
    if (informed.has(context)) return;
    markInformed(this.#reader);
    const message =
      "This reads the packets. After `index --tables`, such questions are answered from the index at once";
    context.warn({ code: "STORED_TABLES", message });
  }
}
