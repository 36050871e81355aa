import { type CaptureInterface, type PacketFields, viewOf, type WarningListener } from "@capseek/codec";
import { type DuplicateWindow, sameAt } from "./dedupe.ts";

/** The most packets in a window, as in editcap. */
export const MAX_WINDOW = 1_000_000;

/** The latest packets' bytes are kept, up to this many. Of earlier ones, the length and 64 bits of hash must agree. */
const KEPT_BYTES = 32 * 2 ** 20;

/** What is noted of each packet, as numbers of 32 bits and of 64. */
const [FIRST_HASH, SECOND_HASH, LENGTH, BACK, WORDS] = [0, 1, 2, 3, 4];
const [TIME, PLACE, DOUBLES] = [0, 1, 2];

/** A large window: a ring of packets, in which those of one hash are chained from the latest back. */
export class HashedPackets implements DuplicateWindow {
  readonly #capacity: number;
  /** In nanoseconds; `undefined` for a window that is a number of packets. */
  readonly #duration: number | undefined;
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
  readonly #clock = new ElapsedTime();
  #seen = 0;
  #written = 0;
  #overflowed = false;

  constructor(size: number | bigint, warn: WarningListener) {
    this.#capacity = typeof size === "number" ? size - 1 : MAX_WINDOW;
    this.#duration = typeof size === "number" ? undefined : Number(size);
    this.#warn = warn;
    this.#words = new Int32Array(this.#capacity * WORDS);
    this.#doubles = new Float64Array(this.#capacity * DOUBLES);
    this.#latest = new Float64Array(2 ** Math.ceil(Math.log2(this.#capacity)));
  }

  repeats(fields: PacketFields): boolean {
    const [words, doubles, hash] = [this.#words, this.#doubles, this.#hashOf(fields)];
    const time = this.#duration === undefined ? 0 : this.#clock.of(fields);
    const bucket = hash[0]! & this.#latest.length - 1;
    const previous = this.#latest[bucket]! - 1;
    const found = this.#find(fields, previous, time);
    const slot = this.#seen % this.#capacity;
    if (this.#seen >= this.#capacity && Math.abs(time - doubles[slot * DOUBLES + TIME]!) <= (this.#duration ?? -1)) {
      this.#warnOfOverflow();
    }
    words[slot * WORDS + FIRST_HASH] = hash[0]!;
    words[slot * WORDS + SECOND_HASH] = hash[1]!;
    words[slot * WORDS + LENGTH] = fields.capturedLength;
    words[slot * WORDS + BACK] = Math.min(this.#seen - previous, this.#capacity + 1);
    doubles[slot * DOUBLES + TIME] = time;
    doubles[slot * DOUBLES + PLACE] = this.#store(fields);
    this.#latest[bucket] = ++this.#seen;
    return found;
  }

  /** It has copied what it needs already. */
  keep(): void {}

  #warnOfOverflow(): void {
    if (this.#overflowed) return;
    this.#overflowed = true;
    const message =
      `The dedupe window holds over ${MAX_WINDOW} packets, so duplicates further apart than that are kept`;
    this.#warn({ code: "NOT_EXAMINED", message });
  }

  #find({ view, dataAt, capturedLength }: PacketFields, latest: number, time: number): boolean {
    const [words, doubles, hash, capacity] = [this.#words, this.#doubles, this.#hash, this.#capacity];
    const duration = this.#duration ?? 0;
    const oldest = Math.max(0, this.#seen - capacity);
    for (let number = latest; number >= oldest; number -= words[number % capacity * WORDS + BACK]!) {
      const slot = number % capacity;
      const age = time - doubles[slot * DOUBLES + TIME]!;
      if (age > duration) return false;
      const alike = words[slot * WORDS + FIRST_HASH] === hash[0] && words[slot * WORDS + SECOND_HASH] === hash[1] &&
        words[slot * WORDS + LENGTH] === capturedLength;
      if (!alike || age < 0) continue;
      const place = doubles[slot * DOUBLES + PLACE]!;
      const isKept = this.#written - place <= KEPT_BYTES;
      if (!isKept || sameAt(this.#view, place % KEPT_BYTES, view, dataAt, capturedLength)) return true;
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

  #hashOf({ view, dataAt, capturedLength }: PacketFields): Int32Array {
    let [first, second] = [this.#seeds[0]!, this.#seeds[1]!];
    const end = dataAt + capturedLength;
    for (let at = dataAt; at < end;) {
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

/** The first packet seen on an interface: its ticks, and its time as `ElapsedTime` gives it. */
interface Origin {
  readonly of: CaptureInterface;
  readonly high: number;
  readonly low: number;
  readonly elapsed: number;
  readonly tickNs: number;
}

/** Nanoseconds since the first packet that it is shown, exact for a hundred days. A packet without a time has the last. */
class ElapsedTime {
  #firstNs: bigint | undefined;
  #last = 0;
  #origin: Origin | undefined;
  readonly #origins = new WeakMap<CaptureInterface, Origin>();

  of(fields: PacketFields): number {
    if (!fields.hasTime) return this.#last;
    const { interface: of, ticksHigh: high, ticksLow: low } = fields;
    if (this.#origin?.of !== of) this.#origin = this.#origins.get(of);
    if (!this.#origin) {
      const elapsed = Number(fields.timestampNs! - (this.#firstNs ??= fields.timestampNs!));
      this.#origins.set(of, this.#origin = { of, high, low, elapsed, tickNs: 1e9 / Number(of.ticksPerSecond) });
    }
    const origin = this.#origin;
    return this.#last = origin.elapsed + ((high - origin.high) * 2 ** 32 + low - origin.low) * origin.tickNs;
  }
}
