import type { Block, ByteOrder, CaptureInterface, Option, SectionHeaderOptions } from "@capseek/codec";

/** One section of a capture, with a cursor of its own over its blocks. The header is not among those. */
export interface Section<Plugin = never> {
  /** Counts from 1. */
  readonly number: number;
  /** Its file, if the capture is a folder, a glob or a list. */
  readonly file?: string;
  /** Where it starts in its (decompressed) file. */
  readonly offset: number;
  /** The order of the bytes in its numbers. */
  readonly byteOrder: ByteOrder;
  /** False for a section of another major version: its content comes as unknown blocks, and it has no packets. */
  readonly supported: boolean;
  /** Its Section Header Block. For pcap, the one that says the same. */
  readonly header: Extract<Block, { kind: "sectionHeader" }>;
  /** Its options, in order and with repeats. */
  readonly options: readonly Option<SectionHeaderOptions>[];
  /** The text of each comment, in order. */
  readonly comments: readonly string[];
  /** Steps forwards; from a fresh cursor, to the first block. */
  nextBlock(): Promise<Block<Plugin> | undefined>;
  /** Steps backwards; from a fresh cursor, to the last block. */
  previousBlock(): Promise<Block<Plugin> | undefined>;
  /** Goes to a block by its number in the file, or -1 for the section's last. For any other, the cursor stays. */
  seekBlock(number: number): Promise<Block<Plugin> | undefined>;
  /** Every interface of the section, late ones too. */
  interfaces(): Promise<CaptureInterface[]>;
}
