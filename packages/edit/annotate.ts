import {
  builtInCodec,
  CaptureError,
  checkInteger,
  copyOf,
  invalid,
  type Position,
  type Run,
  SECTION_LENGTH_AT,
  START,
  viewOf,
} from "@capseek/codec";
import { type Output, Pacer, pathOf, readPieces } from "@capseek/handlers";
import { stopAtEnding } from "@capseek/index";
import { type Engine, scanRuns, select } from "@capseek/reader";
import { type EditInput, type EditOptions, notAnInput, withEngines, writeBytes } from "./job.ts";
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
    const pieces = packet === undefined ? rest(engine, START) : withPacketComments(engine, packet, comments);
    const editor = createStreamEditor({ target, comments: packet === undefined ? comments : [] }, options);

    // A path is replaced only at the end, so it may be the input. Callbacks would be emptied first.
    const vet = pathOf(output) === undefined ? notAnInput(engines, "overwrite") : undefined;
    await writeBytes(output, { ...options, vet }, async (buffered) => {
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

/** The input's bytes from a position on, whatever they are. Damage is copied too, and in a file warned of. */
async function* rest(engine: Engine, position: Position): AsyncGenerator<Uint8Array, void> {
  let { offset } = position;
  if (engine.source.seekable) {
    const scanner = engine.scanner(position, { reuseBuffer: true });
    for (let run; (run = await engine.scan(scanner)); offset = run.end.offset) yield run.bytesOf(0, run.count);
    const { stop } = scanner;
    if (stop?.code === "TORN_TAIL") engine.report(stop);
    else if (stop && !engine.source.ending) {
      const message = `The damage at offset ${offset} and all after it is copied as it is: ${stop.problem}`;
      engine.warn({ code: "MALFORMED_BLOCK", message, offset });
    }
  }
  const pieces = readPieces(engine.source, offset);
  for (let piece; (piece = (await engine.interruptibly(() => pieces.next())).value); offset += piece.length) {
    yield piece;
  }
  const { ending } = engine.source;
  const reported = engine.source.seekable && ending?.cut;
  if (ending && !reported) engine.report(stopAtEnding(ending, offset));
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
    yield run.bytesOf(index + 1, run.count);
    return yield* rest(engine, run.end);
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
