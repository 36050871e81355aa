const MIB = 2 ** 20;

/** The sizes that bound a sort's memory. */
export interface MemoryLimits {
  /** For the blocks that wait in memory. */
  readonly heldBytes: number;
  readonly heldBlocks: number;
  /** For blocks on their way to the output or to the temporary file. */
  readonly outBytes: number;
  /**
   * For reading back the temporary file, shared among its sorted runs. A sort that merges only once, at its end, can
   * leave this out: the held blocks' memory is free by then, and serves.
   */
  readonly mergeBytes?: number;
}

/** With the runtime and the edit's other buffers, this stays well under 200 MB. */
export const DEFAULT_LIMITS: MemoryLimits = {
  heldBytes: 32 * MIB,
  heldBlocks: 2 ** 18,
  outBytes: MIB / 2,
  mergeBytes: 8 * MIB,
};

/** All of a sort's buffers as parts of one, so that a block moves by `copyWithin` and no view is made for it. */
export class Workspace {
  readonly limits: MemoryLimits;
  readonly bytes: Uint8Array;
  readonly view: DataView;
  /** Where each part starts. The held blocks come first. */
  readonly outAt: number;
  readonly mergeAt: number;
  /** The part through which the temporary file is read back. */
  readonly pages: Uint8Array;

  constructor(limits: MemoryLimits) {
    this.limits = limits;
    this.outAt = limits.heldBytes;
    this.mergeAt = this.outAt + limits.outBytes;
    this.bytes = new Uint8Array(this.mergeAt + (limits.mergeBytes ?? 0));
    this.view = new DataView(this.bytes.buffer);
    this.pages = limits.mergeBytes ? this.bytes.subarray(this.mergeAt) : this.bytes.subarray(0, this.outAt);
  }
}

/** A cursor over blocks in time order. Its fields describe the current block. */
export interface SortedBlocks {
  /** Moves to the next block, or at first to the first. False if there is none. */
  next(): boolean;
  readonly high: number;
  readonly low: number;
  /** A number that the sort keeps with the block, to tell where it comes from. */
  readonly tag: number;
  readonly length: number;
  /** Where the block is in the workspace; -1 if only `bytes` can give it. */
  readonly at: number;
  /** A copy of the block. It may be made in `spare`, which saves an allocation. */
  bytes(spare?: Uint8Array): Uint8Array;
}
