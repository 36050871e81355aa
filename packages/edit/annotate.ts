import {
  builtInCodec,
  CaptureError,
  checkInteger,
  copyOf,
  invalid,
  type Run,
  SECTION_LENGTH_AT,
  viewOf,
} from "@capseek/codec";
import { type Output, Pacer, readPieces } from "@capseek/handlers";
import { stopAtEnding } from "@capseek/index";
import { type Engine, scanRuns, select } from "@capseek/reader";
import { type EditInput, type EditOptions, withEngines, writeBytes } from "./job.ts";
import { createStreamEditor, type HeaderEdit, pcapHasNoComments } from "./stream_editor.ts";

/** What to add. */
export interface AnnotateOptions extends HeaderEdit, EditOptions {
  /** Put the comments on this packet, not on the first section. */
  readonly packet?: number;
}

/** Copies a pcapng capture with comments or a capture target added. Every other byte stays as it is. */
export function annotate(input: EditInput, output: Output, options: AnnotateOptions): Promise<void> {
  const { packet, comments = [], target } = options;
  return withEngines([input], options, async (engines) => {
    const engine = engines[0]!;
    if (engine.format === "pcap") throw pcapHasNoComments();
    if (!Array.isArray(comments)) throw invalid("Cannot write comments: expected an array of strings");
    if (packet !== undefined) checkInteger("a packet number", packet, 1);
    const pieces = packet === undefined ? rest(engine, 0) : withPacketComments(engine, packet, comments);
    const editor = createStreamEditor({ target, comments: packet === undefined ? comments : [] }, options);

    await writeBytes(output, options, async (buffered) => {
      const [writer, reader] = [editor.writable.getWriter(), editor.readable.getReader()];
      const pacer = new Pacer(options.signal);
      const draining = (async () => {
        for (let piece; (piece = (await reader.read()).value);) {
          buffered.pass(piece);
          await buffered.drained();
          options.onProgress?.({ task: "copy", bytes: buffered.offset, totalBytes: undefined });
        }
      })().catch(async (error) => {
        await reader.cancel(error).catch(() => {});
        throw error;
      });
      const feeding = (async () => {
        for await (const piece of pieces) {
          await writer.write(copyOf(piece));
          await pacer.pause();
        }
        await writer.close();
      })().catch((error) => writer.abort(error).catch(() => {}));
      await Promise.all([feeding, draining]);
    });
  });
}

/** The input's bytes from an offset on, whatever they are: a torn tail is copied too. */
async function* rest(engine: Engine, offset: number): AsyncGenerator<Uint8Array, void> {
  const pieces = readPieces(engine.source, offset);
  for (let piece; (piece = (await engine.interruptibly(() => pieces.next())).value); offset += piece.length) {
    yield piece;
  }
  const { ending } = engine.source;
  engine.report(ending && stopAtEnding(ending, offset));
}

async function* withPacketComments(
  engine: Engine,
  number: number,
  comments: readonly string[],
): AsyncGenerator<Uint8Array, void> {
  // The packet's section grows. Its stated length can be corrected only if the packet can be looked at first.
  let growth: { section: number; bytes: number } | undefined;
  for await (
    const { run, indexes: [index] } of engine.source.seekable ? select(engine, { from: number, to: number }) : []
  ) {
    if (index === undefined) continue;
    growth = { section: run.section.number, bytes: commented(run, index, comments).length - run.bytesOf(index).length };
  }
  for await (const run of engine.source.seekable && !growth ? [] : scanRuns(engine, { reuseBuffer: true })) {
    let first = 0;
    if (run.opensSection && run.section.supported && (!growth || growth.section === run.section.number)) {
      yield grownHeader(run, growth?.bytes);
      first = 1;
    }
    const index = run.packetIndexes()[number - run.start.packet];
    yield run.bytesOf(first, index ?? run.count);
    if (index === undefined) continue;
    yield commented(run, index, comments);
    return yield* rest(engine, run.offsetOf(index + 1));
  }
  throw new CaptureError("NOT_FOUND", `Cannot find packet ${number}: the capture ends before it`);
}

/** The run's section header with its stated length grown, or made unknown if the growth is. */
function grownHeader({ section }: Run, growth: number | undefined): Uint8Array {
  const header = copyOf(section.header);
  const stated = viewOf(header).getBigInt64(SECTION_LENGTH_AT, section.little);
  const length = stated < 0n || growth === undefined ? -1n : stated + BigInt(growth);
  viewOf(header).setBigInt64(SECTION_LENGTH_AT, length, section.little);
  return header;
}

function commented(run: Run, index: number, comments: readonly string[]): Uint8Array {
  const { byteOrder } = run.section;
  const block = builtInCodec.decode(run.bytesOf(index), byteOrder);
  if (block.kind !== "enhancedPacket" && block.kind !== "obsoletePacket") {
    const message = `Cannot comment on packet ${run.packetNumberOf(index)}: a Simple Packet Block has no options`;
    throw new CaptureError("UNSUPPORTED", message, { offset: run.offsetOf(index) });
  }
  const options = [...block.options, ...comments.map((value) => ({ name: "comment", value }))];
  return builtInCodec.encode({ ...block, options }, byteOrder);
}
