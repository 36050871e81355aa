import type { CaptureInterface, PacketFields } from "@capseek/codec";
import { RecordClock, TIME_BASE } from "@capseek/tables";
import type { Origin } from "./segment.ts";

/** Reads packets' times. The first of a time's two stored words seldom changes, so its part is worked out only then. */
export class PacketClock {
  #interface: CaptureInterface | undefined;
  #clock: RecordClock | undefined;
  #firstWord = 0;
  /** The time at which the second word is 0, and the nanoseconds of each step of that word, or 0 if those are no whole number. */
  readonly #base = new Float64Array(2);
  #scale = 0;

  /** Gives an origin the time of the packet that `fields` is on. */
  read(fields: PacketFields, origin: Origin): void {
    if (!fields.hasTime) {
      origin.timeHigh = Infinity;
      return;
    }
    const base = this.#base, firstWord = fields.timeWord(0) | 0, secondWord = fields.timeWord(1);
    if (fields.interface !== this.#interface || firstWord !== this.#firstWord || this.#scale === 0) {
      if (fields.interface !== this.#interface) this.#clock = new RecordClock(this.#interface = fields.interface);
      this.#clock!.put(base, 0, fields.ticksHigh, fields.ticksLow);
      this.#firstWord = firstWord;
      base[1]! -= secondWord * (this.#scale = this.#clock!.scale);
    }
    const low = base[1]! + secondWord * this.#scale, carry = low < 0 ? -1 : low >= TIME_BASE ? 1 : 0;
    origin.timeHigh = base[0]! + carry;
    origin.timeLow = low - carry * TIME_BASE;
  }
}
