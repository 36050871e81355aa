import { builtInCodec, type Decoded } from "../blocks/block_codec.ts";
import type { InterfaceDescriptionOptions } from "../blocks/types/interface_description.ts";
import type { ByteOrder } from "../bytes/bytes.ts";
import type { Clock } from "../time/clock.ts";
import { withJson } from "../json.ts";
import { type Option, optionValue } from "../blocks/options.ts";

/** An interface that packets were captured on. Link type, snap length and clock belong to it, never to the file. */
export interface CaptureInterface extends Clock {
  /** Counts from 0 in each section. */
  readonly id: number;
  /** What its packets start with: one of `LinkType`. */
  readonly linkType: number;
  /** 0 means no limit. */
  readonly snapLength: number;
  /** Such as "eth0", if the capture says. */
  readonly name: string | undefined;
  /** Its options, in order and with repeats. */
  readonly options: readonly Option<InterfaceDescriptionOptions>[];
}

/** Decodes an Interface Description Block whose framing has been checked. */
export function decodeInterface(id: number, bytes: Uint8Array, byteOrder: ByteOrder): CaptureInterface {
  const { linkType, snapLength, options } = builtInCodec.decode(bytes, byteOrder) as Decoded<"interfaceDescription">;
  const resolution = optionValue(options, "timestampResolution");
  return withJson({
    id,
    linkType,
    snapLength,
    name: optionValue(options, "name"),
    ticksPerSecond: resolution ? BigInt(resolution.base) ** BigInt(resolution.exponent) : 1_000_000n,
    offsetSeconds: optionValue(options, "timestampOffset") ?? 0n,
    options,
  });
}

/** Interfaces that an index already holds, fetched when they are asked for. */
export interface StoredInterfaces {
  readonly count: number;
  bytesOf(id: number): Uint8Array;
}

const DECODED_LIMIT = 1024;
const PAGE_INTERFACES = 1024;
const NOTHING = new Uint8Array(0);

/** Up to a page of descriptions, end to end. Pages spare a large table from ever being copied to grow. */
interface Page {
  bytes: Uint8Array;
  readonly ends: number[];
}

/** A section's interfaces. They are held as packed bytes, so that a million of them take about 40 MB. */
export class InterfaceTable {
  readonly #byteOrder: ByteOrder;
  readonly #stored: StoredInterfaces | undefined;
  readonly #storedCount: number;
  readonly #pages: Page[] = [];
  readonly #decoded = new Map<number, CaptureInterface>();
  /** How many interfaces are known so far. */
  count: number;
  /** How many bytes of descriptions are held in memory. */
  byteLength = 0;

  constructor(byteOrder: ByteOrder, stored?: StoredInterfaces) {
    this.#byteOrder = byteOrder;
    this.#stored = stored;
    this.count = this.#storedCount = stored?.count ?? 0;
  }

  /** Declares the next interface, and returns its ID. */
  add(bytes: Uint8Array): number {
    if ((this.count - this.#storedCount) % PAGE_INTERFACES === 0) this.#pages.push({ bytes: NOTHING, ends: [0] });
    const page = this.#pages.at(-1)!;
    const start = page.ends.at(-1)!;
    if (start + bytes.length > page.bytes.length) {
      const larger = new Uint8Array(start * 2 + bytes.length);
      larger.set(page.bytes);
      page.bytes = larger;
    }
    page.bytes.set(bytes, start);
    page.ends.push(start + bytes.length);
    this.byteLength += bytes.length;
    return this.count++;
  }

  /** The Interface Description Block of a declared interface. */
  bytesOf(id: number): Uint8Array {
    const at = id - this.#storedCount;
    if (at < 0) return this.#stored!.bytesOf(id);
    const { bytes, ends } = this.#pages[Math.floor(at / PAGE_INTERFACES)]!;
    return bytes.subarray(ends[at % PAGE_INTERFACES], ends[at % PAGE_INTERFACES + 1]);
  }

  /** A declared interface. */
  get(id: number): CaptureInterface {
    let found = this.#decoded.get(id);
    if (!found) {
      if (this.#decoded.size >= DECODED_LIMIT) this.#decoded.clear();
      found = decodeInterface(id, this.bytesOf(id), this.#byteOrder);
      this.#decoded.set(id, found);
    }
    return found;
  }
}
