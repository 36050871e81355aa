import { type PacketFields, viewOf, type WarningListener } from "@capseek/codec";
import { isUntimed } from "../copy/untimed.ts";
import { type DuplicateWindow, sameAt } from "./duplicate_window.ts";
import { TimeKey } from "./sort/time_key.ts";

/** The most packets in a window, as in editcap. */
export const MAX_WINDOW = 1_000_000;

/** The latest packets' bytes are kept, up to this many. Of earlier ones, the length and 64 bits of hash must agree. */
const KEPT_BYTES = 32 * 2 ** 20;

const OVERFLOW = `The dedupe window holds over ${MAX_WINDOW} packets, so duplicates further apart than that are kept`;
const UNTIMED = "Packets without a time are all kept; to dedupe them, give the window as a number of packets";

/** What is noted of each packet, as numbers of 32 bits and of 64. */
const [FIRST_HASH, SECOND_HASH, LENGTH, BACK, WORDS] = [0, 1, 2, 3, 4];
const [TIME_HIGH, TIME_LOW, PLACE, DOUBLES] = [0, 1, 2, 3];

/** The nanoseconds in one unit of a `TimeKey`'s high half. */
const HIGH_NS = 2 ** 48;

/**
 * A large window: a ring of packets, in which those of one hash and one period of time are chained from the latest back.
 * A period is longer than the window, so a packet's original is in its own period or the one before, in whatever order
 * the times come.
 */
export class HashedPackets implements DuplicateWindow {
  readonly #capacity: number;
  /** In nanoseconds; `undefined` for a window that is a number of packets. */
  readonly #duration: number | undefined;
  readonly #periodNs: number;
  readonly #warn: WarningListener;
  readonly #words: Int32Array;
  readonly #doubles: Float64Array;
  /** For each hash, how many packets had been seen after the latest that has it. */
  readonly #latest: Float64Array;
  readonly #bytes = new Uint8Array(KEPT_BYTES);
  readonly #view = viewOf(this.#bytes);
  /** They differ between processes, so that no capture can be made to collide. */
  readonly #seeds = crypto.getRandomValues(new Int32Array(2));
  readonly #hash = new Int32Array(2);
  readonly #time = new TimeKey().setNs(0n);
  #seen = 0;
  #written = 0;
  readonly #warned = new Set<string>();

  constructor(size: number | bigint, warn: WarningListener) {
    this.#capacity = typeof size === "number" ? size - 1 : MAX_WINDOW;
    this.#duration = typeof size === "number" ? undefined : Number(size);
    this.#periodNs = 2 ** size.toString(2).length;
    this.#warn = warn;
    this.#words = new Int32Array(this.#capacity * WORDS);
    this.#doubles = new Float64Array(this.#capacity * DOUBLES);
    this.#latest = new Float64Array(2 ** Math.ceil(Math.log2(this.#capacity)));
  }

  repeats(fields: PacketFields, ignored: number): boolean {
    const [words, doubles, time, duration] = [this.#words, this.#doubles, this.#time, this.#duration];
    if (duration !== undefined) {
      if (isUntimed(fields)) {
        this.#warnOnce(UNTIMED);
        return false;
      }
      time.read(fields);
    }
    const hash = this.#hashOf(fields.view, fields.dataAt + ignored, fields.capturedLength - ignored);
    const period = (Math.floor(time.high * HIGH_NS / this.#periodNs) | 0) + Math.floor(time.low / this.#periodNs) | 0;
    const mask = this.#latest.length - 1;
    const bucket = hash[0]! + period & mask;
    const previous = this.#latest[bucket]! - 1;
    const found = this.#find(fields, ignored, previous) ||
      (duration !== undefined && this.#find(fields, ignored, this.#latest[bucket - 1 & mask]! - 1));
    const slot = this.#seen % this.#capacity;
    if (this.#seen >= this.#capacity && Math.abs(this.#ageOf(slot)) <= (duration ?? -1)) this.#warnOnce(OVERFLOW);
    words[slot * WORDS + FIRST_HASH] = hash[0]!;
    words[slot * WORDS + SECOND_HASH] = hash[1]!;
    words[slot * WORDS + LENGTH] = fields.capturedLength;
    words[slot * WORDS + BACK] = Math.min(this.#seen - previous, this.#capacity + 1);
    doubles[slot * DOUBLES + TIME_HIGH] = time.high;
    doubles[slot * DOUBLES + TIME_LOW] = time.low;
    doubles[slot * DOUBLES + PLACE] = this.#store(fields);
    this.#latest[bucket] = ++this.#seen;
    return found;
  }

  /** It has copied what it needs already. */
  keep(): void {}

  #warnOnce(message: string): void {
    if (!this.#warned.has(message)) this.#warn({ code: "NOT_EXAMINED", message });
    this.#warned.add(message);
  }

  /** How many nanoseconds the packet at hand is later than one in the ring. */
  #ageOf(slot: number): number {
    const [{ high, low }, doubles] = [this.#time, this.#doubles];
    return (high - doubles[slot * DOUBLES + TIME_HIGH]!) * HIGH_NS + (low - doubles[slot * DOUBLES + TIME_LOW]!);
  }

  #find({ view, dataAt, capturedLength }: PacketFields, ignored: number, latest: number): boolean {
    const [words, doubles, hash, capacity] = [this.#words, this.#doubles, this.#hash, this.#capacity];
    const duration = this.#duration ?? 0;
    const oldest = Math.max(0, this.#seen - capacity);
    for (let number = latest; number >= oldest; number -= words[number % capacity * WORDS + BACK]!) {
      const slot = number % capacity;
      const alike = words[slot * WORDS + FIRST_HASH] === hash[0] && words[slot * WORDS + SECOND_HASH] === hash[1] &&
        words[slot * WORDS + LENGTH] === capturedLength;
      const age = alike ? this.#ageOf(slot) : -1;
      if (age < 0 || age > duration) continue;
      const place = doubles[slot * DOUBLES + PLACE]!;
      const isKept = this.#written - place <= KEPT_BYTES;
      const from = place % KEPT_BYTES + ignored;
      if (!isKept || sameAt(this.#view, from, view, dataAt + ignored, capturedLength - ignored)) return true;
    }
    return false;
  }

  /** Copies a packet's bytes into the ring, and returns how many had been written before them. */
  #store({ data }: PacketFields): number {
    if (data.length > KEPT_BYTES) return -Infinity;
    const left = KEPT_BYTES - this.#written % KEPT_BYTES;
    if (data.length > left) this.#written += left;
    this.#bytes.set(data, this.#written % KEPT_BYTES);
    return (this.#written += data.length) - data.length;
  }

  #hashOf(view: DataView, start: number, length: number): Int32Array {
    let [first, second] = [this.#seeds[0]!, this.#seeds[1]!];
    const end = start + length;
    for (let at = start; at < end;) {
      const whole = at + 4 <= end;
      const word = whole ? view.getInt32(at, true) : view.getUint8(at);
      at += whole ? 4 : 1;
      first = Math.imul(first ^ word, 0x9e3779b1);
      first ^= first >>> 15;
      second = Math.imul(second + word | 0, 0x85ebca6b);
      second ^= second >>> 13;
    }
    this.#hash[0] = first;
    this.#hash[1] = second;
    return this.#hash;
  }
}
