/** What an entry point lies before. Indexes store these numbers. */
export const EntryKind = { MEMBER: 0, DEFLATE_BLOCK: 1, LZ4_BLOCK: 2 } as const;

/** A place in compressed data where decompressing can begin. */
export interface EntryPoint {
  /** One of `EntryKind`. `MEMBER` is the start of a gzip member or of any frame, or padding before it. */
  readonly kind: number;
  /** The first byte to read. */
  readonly storedOffset: number;
  /** For deflate, how many bits of that byte belong to the block before. For LZ4, the frame's flags and `sizes << 8`. */
  readonly bits: number;
  /** The content just before it, as far back as a match can reach. */
  readonly window: Uint8Array;
}

/** Collects entry points during a pass. Each call comes after all content before that place has been yielded. */
export interface EntryCollector {
  /** Whether a point here would be kept. Asking spares copying a window for each block. */
  wants(storedOffset: number): boolean;
  /** The window need only be valid during the call. */
  add(point: EntryPoint): void;
  /** A member or frame has ended, and any checksum that it has is right. */
  sound(): void;
}

/** How a pass over compressed data goes. */
export interface PassOptions {
  /** Begin here. The checksum of a member or frame that is entered midway is passed over. */
  readonly from?: EntryPoint;
  readonly collector?: EntryCollector;
}

const NO_WINDOW = new Uint8Array(0);

/** Offers the start of a member or frame as an entry point. */
export function offerMember(collector: EntryCollector | undefined, storedOffset: number): void {
  if (collector?.wants(storedOffset)) {
    collector.add({ kind: EntryKind.MEMBER, storedOffset, bits: 0, window: NO_WINDOW });
  }
}
