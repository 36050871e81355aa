import { type BlockPlugin, checkOptions, type OptionNames } from "@capseek/codec";
import type { Inputs } from "@capseek/handlers";
import { type Capture, READ_OPTIONS, readerIfOpen, type ReadOptions } from "@capseek/reader";

/** A capture to edit: one that is open already, and stays so, or anything that can be opened, many files too. */
export type EditInput = Inputs | Capture<unknown>;

/**
 * Settings of every function that writes what it reads.
 *
 * @internal
 */
export interface CopyOptions extends ReadOptions<BlockPlugin> {
  /**
   * What Ctrl-C should do. Streams among the inputs end there, and the output is finished with every whole packet,
   * since they cannot be read again. Without a stream it acts as `signal` does.
   */
  readonly interrupt?: AbortSignal;
  /** Go on although another process has the output open for writing. */
  readonly ignoreWriters?: boolean;
}

/** Settings of every function that makes a new file. A path appears whole or not at all. */
export interface EditOptions extends CopyOptions {
  /** Replace an output that exists. */
  readonly overwrite?: boolean;
  /**
   * Write zstd's seekable format, which can be entered midway but which Wireshark 4.0 cannot read. A path must end in
   * .zst; any other output is compressed because of this.
   */
  readonly seekable?: boolean;
}

/** The names of the settings of every function that writes what it reads. */
export const COPY_OPTIONS: OptionNames<CopyOptions> = { ...READ_OPTIONS, interrupt: true, ignoreWriters: true };

/** The names of the settings of every function that makes a new file. */
export const EDIT_OPTIONS: OptionNames<EditOptions> = { ...COPY_OPTIONS, overwrite: true, seekable: true };

/** An edit's options, checked. Without a listener of its own, it takes that of an input that is open already. */
export function editOptions<Options extends CopyOptions>(
  call: string,
  given: { inputs: readonly EditInput[]; options: Options | undefined },
  known: OptionNames<Options>,
): Options {
  const inputs = Array.isArray(given.inputs) ? given.inputs : [];
  const inherited = inputs.map((input) => readerIfOpen(input)?.context.options.onWarning).find(Boolean);
  const options = checkOptions(call, given.options, known, inherited);
  return { ...options, onWarning: options.onWarning ?? inherited };
}

/** What anonymising has done. An address counts each time that it occurs. */
export interface AnonymizationReport {
  /** IPv4 and IPv6 addresses that were replaced. */
  readonly ipAddressCount: number;
  /** MAC addresses that were replaced. */
  readonly macAddressCount: number;
  /** Options, padding and other fields of packets that were overwritten, since they are not known to be harmless. */
  readonly blankedFieldCount: number;
  /** Packets that were cut. */
  readonly cutPacketCount: number;
  /** The bytes that those have lost. */
  readonly cutBytes: number;
  /** Of those packets, the ones that end before a layer that cannot be rewritten. */
  readonly undecodedPacketCount: number;
  /** Blocks and options of the file that were left out: comments, names, secrets, and what it says of its origin. */
  readonly removedRecordCount: number;
}

/** What was written. */
export interface EditReport {
  /** How many packets were written. */
  readonly packetCount: number;
  /** With `dedupe`, how many were dropped. */
  readonly duplicateCount?: number;
  /** With `anonymize`, what was replaced and cut. */
  readonly anonymized?: AnonymizationReport;
}
