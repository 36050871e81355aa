import { type CaptureError, checkInteger, invalid, onceEach } from "@capseek/codec";
import { notAnInput, type Output, type SinkOptions } from "@capseek/handlers/sink";
import { type Reader, walk } from "@capseek/reader";
import { readVerbatim } from "@capseek/reader/salvage";
import { EDIT_OPTIONS, type EditInput, type EditOptions, editOptions } from "./options.ts";
import { withReaders } from "./pipeline/inputs.ts";
import { eachHeader, type Piece, wholeRun } from "./pipeline/piece.ts";
import { checkedCopier, openOutput, runEdit, verbatimCopier } from "./pipeline/pipeline.ts";
import { editHeader, type HeaderEdit, pcapHasNoComments } from "./stream_editor.ts";
import { asPcapng } from "./transforms/as_pcapng.ts";
import { commentPackets, correctLengths } from "./transforms/comment_packets.ts";
import { embedSecrets } from "./transforms/embed_secrets.ts";
import { keyLogOf } from "./transforms/key_log.ts";
import { reportingOutput } from "./transforms/report_output.ts";
import { withWritableVersion } from "./transforms/writable_version.ts";

/** What to add. */
export interface AnnotateOptions extends HeaderEdit, EditOptions {
  /** Put the comments on this packet, not on the first section. */
  readonly packet?: number;
  /** Comments for any number of packets, by their numbers. */
  readonly packetComments?: Readonly<Record<number, readonly string[]>>;
  /** The contents of a TLS key log, to embed ahead of the packets of each section. With it, pcap becomes pcapng. */
  readonly secrets?: string | Uint8Array;
}

/** Copies a pcapng capture with comments, keys or a capture target added. */
export async function annotate(input: EditInput, output: Output, options: AnnotateOptions): Promise<void> {
  const known = {
    ...EDIT_OPTIONS,
    comments: true,
    target: true,
    packet: true,
    packetComments: true,
    secrets: true,
  } as const;
  options = editOptions("annotate()", { inputs: [input], options }, known);
  const { packet, comments, target, interrupt, secrets } = options;
  const keyLog = secrets === undefined ? undefined : keyLogOf(secrets, onceEach(options.onWarning));
  await withReaders([input], options, async (readers) => {
    const reader = readers[0]!;
    if (reader.format === "pcap" && !reader.files && !keyLog) throw pcapHasNoComments();
    const byPacket = commentsByPacket(options);
    const forHeader = { target, comments: packet === undefined ? comments : [] };
    // One file may give way to its whole copy. A stream's copy may end early, and converting and decompressing stop at
    // damage. Only a sink that can be set aside leaves the file alone until the end.
    const mayDrop = reader.context.options.allowDamage && (isConverted(reader) || reader.compression);
    const isWhole = reader.seekable && !reader.files && !mayDrop;
    const checkOutput: SinkOptions["checkOutput"] = (sink) => notAnInput(isWhole && sink.setAside ? [] : readers)(sink);
    const writer = await openOutput(output, readers, { ...options, format: "pcapng", checkOutput });
    const onMissing = (error: CaptureError): void => {
      // An interrupted stream's packets are worth more than the comment that found no packet.
      if (!interrupt?.aborted) throw error;
      writer.warn({ code: "NOT_COPIED", message: error.message });
    };
    await runEdit(writer, async () => ({
      source: everyByte(reader, interrupt),
      transforms: [
        ...isConverted(reader) ? [asPcapng()] : [],
        commentPackets(byPacket, onMissing),
        await correctLengths(reader, byPacket),
        eachHeader((header, { section }) => section.number === 1 ? editHeader(header, forHeader) : header),
        eachHeader(withWritableVersion),
        ...keyLog ? embedSecrets(reader, keyLog) : [],
        reportingOutput(writer, options),
      ],
      enter: () => (reader.files ? checkedCopier : verbatimCopier)(writer, { withHeader: true }),
      flushes: !reader.seekable,
      fromStream: !reader.seekable,
    }));
  });
}

function isConverted({ files, format }: Reader): boolean {
  return files !== undefined || format === "pcap";
}

async function* everyByte(reader: Reader, interrupt: AbortSignal | undefined): AsyncGenerator<Piece[], void> {
  // What is not whole blocks would hide the files that follow it, and cannot be converted.
  if (isConverted(reader)) {
    for await (const { run } of walk(reader, {}, { reuseBuffer: true })) {
      yield [wholeRun(run)];
    }
  } else for await (const run of readVerbatim(reader, interrupt)) yield [wholeRun(run)];
}

/** The comments for each packet, in the packets' order. */
function commentsByPacket({ packet, comments = [], packetComments = {} }: AnnotateOptions): Map<number, string[]> {
  const given = Object.entries(packetComments).map(([number, texts]) => [Number(number), texts] as const);
  if ([comments, ...given.map(([, texts]) => texts)].some((texts) => !Array.isArray(texts))) {
    throw invalid("Cannot write comments: expected an array of strings");
  }
  if (packet !== undefined) given.unshift([packet, comments]);
  const byPacket = new Map<number, string[]>();
  for (const [number, texts] of given.sort(([a], [b]) => a - b)) {
    byPacket.set(checkInteger("a packet number", number, 1), [...byPacket.get(number) ?? [], ...texts]);
  }
  return byPacket;
}
