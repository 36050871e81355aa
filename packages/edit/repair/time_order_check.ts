import { PacketFields, type Run } from "@capseek/codec";
import { isAfter, TimeKey } from "../transforms/sort/time_key.ts";

/** Finds the packets of one file that are earlier than the packet before them. Those without a time are passed over. */
export class TimeOrderCheck {
  /** How many there are. */
  count = 0;
  /** Where the first of them is. */
  firstOffset: number | undefined;
  #opening: { time: TimeKey; offset: number } | undefined;
  readonly #earliest = new TimeKey();
  readonly #last = new TimeKey();
  readonly #time = new TimeKey();

  see(run: Run): void {
    if (run.packetCount === 0) return;
    const fields = new PacketFields(run);
    const indexes = run.packetIndexes();
    const [time, last, earliest] = [this.#time, this.#last, this.#earliest];
    for (let at = 0; at < indexes.length; at++) {
      if (!fields.load(indexes[at]!).hasTime) continue;
      time.read(fields);
      if (!this.#opening) {
        this.#opening = { time: new TimeKey().set(earliest.set(time)), offset: run.offsetOf(indexes[at]!) };
      } else if (isAfter(last.high, last.low, time)) {
        this.count++;
        this.firstOffset ??= run.offsetOf(indexes[at]!);
        if (isAfter(earliest.high, earliest.low, time)) earliest.set(time);
      }
      last.set(time);
    }
  }

  /** Adds where time goes back from one file to the next. As one capture, files are read by their earliest packets. */
  static join(files: readonly TimeOrderCheck[]): void {
    const timed = files.filter((file) => file.#opening)
      .sort((a, b) => a.#earliest.high - b.#earliest.high || a.#earliest.low - b.#earliest.low);
    for (let at = 1; at < timed.length; at++) {
      const [{ high, low }, file] = [timed[at - 1]!.#last, timed[at]!];
      if (!isAfter(high, low, file.#opening!.time)) continue;
      file.count++;
      file.firstOffset = file.#opening!.offset;
    }
  }
}
