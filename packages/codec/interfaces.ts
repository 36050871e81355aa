import { builtInCodec, type Decoded } from "./block_codec.ts";
import type { InterfaceDescriptionOptions } from "./blocks/interface_description.ts";
import { type ByteOrder, copyOf } from "./bytes.ts";
import type { Clock } from "./clock.ts";
import { type Option, optionValue } from "./options.ts";

/** An interface that packets were captured on. Link type, snap length and clock belong to it, never to the file. */
export interface CaptureInterface extends Clock {
  /** Counts from 0 in each section. */
  readonly id: number;
  readonly linkType: number;
  /** 0 means no limit. */
  readonly snapLength: number;
  readonly name: string | undefined;
  readonly options: readonly Option<InterfaceDescriptionOptions>[];
}

/** Decodes an Interface Description Block whose framing has been checked. */
export function decodeInterface(id: number, bytes: Uint8Array, byteOrder: ByteOrder): CaptureInterface {
  const { linkType, snapLength, options } = builtInCodec.decode(bytes, byteOrder) as Decoded<"interfaceDescription">;
  const resolution = optionValue(options, "timestampResolution");
  return {
    id,
    linkType,
    snapLength,
    name: optionValue(options, "name"),
    ticksPerSecond: resolution ? BigInt(resolution.base) ** BigInt(resolution.exponent) : 1_000_000n,
    offsetSeconds: optionValue(options, "timestampOffset") ?? 0n,
    options,
  };
}

/** Interfaces that an index already holds, fetched when they are asked for. */
export interface StoredInterfaces {
  readonly count: number;
  bytesOf(id: number): Uint8Array;
}

const DECODED_LIMIT = 4096;
const NOTHING = new Uint8Array(0);

/** A section's interfaces. They are held as packed bytes, so that a million of them take about 25 MB. */
export class InterfaceTable {
  readonly #byteOrder: ByteOrder;
  readonly #stored: StoredInterfaces | undefined;
  readonly #storedCount: number;
  readonly #ends: number[] = [0];
  readonly #decoded = new Map<number, CaptureInterface>();
  #packed = NOTHING;

  constructor(byteOrder: ByteOrder, stored?: StoredInterfaces) {
    this.#byteOrder = byteOrder;
    this.#stored = stored;
    this.#storedCount = stored?.count ?? 0;
  }

  /** How many interfaces are known so far. */
  get count(): number {
    return this.#storedCount + this.#ends.length - 1;
  }

  /** How many bytes of descriptions are held in memory. */
  get byteLength(): number {
    return this.#ends.at(-1)!;
  }

  /** Declares the next interface, and returns its ID. */
  add(bytes: Uint8Array): number {
    const start = this.byteLength;
    if (start + bytes.length > this.#packed.length) {
      const larger = new Uint8Array(start * 2 + bytes.length);
      larger.set(this.#packed);
      this.#packed = larger;
    }
    this.#packed.set(bytes, start);
    this.#ends.push(start + bytes.length);
    return this.count - 1;
  }

  /** The Interface Description Block of a declared interface. */
  bytesOf(id: number): Uint8Array {
    const at = id - this.#storedCount;
    return at < 0 ? this.#stored!.bytesOf(id) : this.#packed.subarray(this.#ends[at], this.#ends[at + 1]);
  }

  /** A declared interface. */
  get(id: number): CaptureInterface {
    let found = this.#decoded.get(id);
    if (!found) {
      if (this.#decoded.size >= DECODED_LIMIT) this.#decoded.clear();
      found = decodeInterface(id, copyOf(this.bytesOf(id)), this.#byteOrder);
      this.#decoded.set(id, found);
    }
    return found;
  }
}
