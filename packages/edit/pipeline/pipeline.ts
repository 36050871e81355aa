import { BlockType, CaptureError, type Run } from "@capseek/codec";
import type { MaybePromise } from "@capseek/handlers";
import { notAnInput, type Output, type SinkOptions } from "@capseek/handlers/sink";
import type { Reader } from "@capseek/reader";
import { type RawWriteOptions, RawWriter } from "@capseek/writer";
import { finishStatistics } from "../copy/statistics_totals.ts";
import type { EditOptions, EditReport } from "../options.ts";
import type { PcapProfile } from "./pcap_profile.ts";
import { type Batches, opensSection, type Piece, type Transform } from "./piece.ts";

/** Writes blocks of one source section. */
export interface BlockCopier {
  copy(run: Run, indexes: Uint16Array): void;
}

/** What an edit is made of. */
export interface Edit {
  readonly source: Batches;
  readonly transforms?: readonly Transform[];
  /**
   * Called with the first piece of each source section, to begin or continue a section of the output. Returns what
   * copies that section's blocks there, or `undefined` to leave them out.
   */
  enter(first: Piece): MaybePromise<BlockCopier | undefined>;
  /** Chooses the header of a new pcap file, once its first packet is known. */
  readonly profile?: PcapProfile;
  /** Hand each batch to the output at once, for whoever is reading it. */
  readonly flushes?: boolean;
  /** Whether an input is a stream. What was read of it cannot be read again, so a failure to read on does not discard it. */
  readonly fromStream?: boolean;
  /** Called after the last piece. */
  finish?(): MaybePromise<void>;
}

/** The one loop of every edit: read, transform, write. It closes the writer, or undoes what was written if anything fails. */
export async function runEdit(writer: RawWriter, prepare: () => MaybePromise<Edit>): Promise<EditReport> {
  let packetCount = 0;
  let readFailure: unknown, isFromStream = false;
  const watching: Transform = async function* (batches) {
    try {
      yield* batches;
    } catch (error) {
      throw readFailure = error;
    }
  };
  try {
    const { source, transforms = [], enter, profile, flushes, fromStream, finish } = await prepare();
    const { libpcap } = writer;
    if (libpcap) libpcap.widens = true;
    const entered: { number: number; copier: BlockCopier | undefined }[] = [];
    isFromStream = fromStream === true;
    for await (const batch of transforms.reduce((batches, transform) => transform(batches), watching(source))) {
      for (const piece of batch) {
        const { run, indexes, input } = piece;
        if (entered[input]?.number !== run.section.number || opensSection(piece)) {
          entered[input] = { number: run.section.number, copier: await enter(piece) };
        }
        const packets = packetsAmong(run, indexes);
        if (libpcap?.widens && hasSimplePacket(run, packets)) libpcap.widens = false;
        if (profile && packets.length > 0) profile.startFor(writer.section!, run, packets[0]!);
        entered[input]!.copier?.copy(run, indexes);
        packetCount += packets.length;
      }
      await (flushes ? writer.output.flush(false) : writer.output.drained());
    }
    await finish?.();
    finishStatistics(writer.section);
    await writer.close();
    return { packetCount };
  } catch (error) {
    const worthKeeping = error === readFailure && error instanceof CaptureError && packetCount > 0;
    const aside = worthKeeping && isFromStream && writer.output.sink.setAside?.();
    if (aside) {
      await writer.close();
      throw new CaptureError(
        error.code,
        `${error.message}. The ${packetCount} packets before it are kept in ${aside}`,
        error,
      );
    }
    // What a pipe has been given cannot be taken back, so it gets every packet before the failure.
    if (worthKeeping && !writer.output.sink.seekable) await writer.output.flush(false).catch(() => {});
    await writer.abort(error);
    throw error;
  }
}

/** Whether any of these packets is a Simple Packet, whose length depends on its interface's snap length. */
export function hasSimplePacket(run: Run, packets: Uint16Array): boolean {
  if (run.section.pcap) return false;
  for (let at = 0; at < packets.length; at++) if (run.typeOf(packets[at]!) === BlockType.SIMPLE_PACKET) return true;
  return false;
}

function packetsAmong(run: Run, indexes: Uint16Array): Uint16Array {
  if (run.others.length === 0) return indexes;
  return indexes.length === run.count ? run.packetIndexes() : indexes.filter((index) => run.isPacket(index));
}

/** Opens a new file, which appears whole or not at all, and is none of the inputs unless `options.checkOutput` allows it. */
export function openOutput(
  output: Output,
  inputs: readonly (Pick<Reader, "reads"> & { readonly seekable?: boolean })[],
  options: EditOptions & RawWriteOptions & Pick<SinkOptions, "checkOutput"> & { checkLibpcap?: boolean },
): Promise<RawWriter> {
  return RawWriter.open(output, options.overwrite ? "w" : "c", {
    checkOutput: notAnInput(inputs),
    checkLibpcap: true,
    mayHoldBack: inputs.every(({ seekable }) => seekable !== false),
    writeBehind: options.jobs !== 1,
    ...options,
    atomic: true,
  });
}

/** Copies blocks byte for byte, with or without the header of their section. */
export function verbatimCopier({ output }: RawWriter, { withHeader }: { withHeader: boolean }): BlockCopier {
  return {
    copy(run, indexes) {
      let first = !withHeader && run.opensSection && indexes[0] === 0 ? 1 : 0;
      for (let at = first; at < indexes.length; at++) {
        if (indexes[at + 1] === indexes[at]! + 1) continue;
        output.putOrPass(run.bytesOf(indexes[first]!, indexes[at]! + 1));
        first = at + 1;
      }
    },
  };
}

/** Copies one section byte for byte, and warns if tcpdump cannot read it after the sections before it. */
export function checkedCopier(writer: RawWriter, options: { withHeader: boolean }): BlockCopier {
  const copier = verbatimCopier(writer, options);
  let seen = 0;
  return {
    copy(run, indexes) {
      const { interfaces, byteOrder } = run.section;
      while (seen < interfaces.count) writer.libpcap?.add(interfaces.get(seen++), byteOrder);
      copier.copy(run, indexes);
    },
  };
}
