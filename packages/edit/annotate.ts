import {
  builtInCodec,
  CaptureError,
  checkInteger,
  copyOf,
  invalid,
  type Run,
  SECTION_LENGTH_AT,
  START,
  viewOf,
} from "@capseek/codec";
import { type Output, Pacer, pathOf, readPieces } from "@capseek/handlers";
import { stopAtEnding } from "@capseek/index";
import { type Engine, select } from "@capseek/reader";
import {
  EDIT_OPTIONS,
  type EditInput,
  type EditOptions,
  editOptions,
  notAnInput,
  withEngines,
  writeBytes,
} from "./job.ts";
import { createStreamEditor, type HeaderEdit, pcapHasNoComments } from "./stream_editor.ts";

/** What to add. */
export interface AnnotateOptions extends HeaderEdit, EditOptions {
  /** Put the comments on this packet, not on the first section. */
  readonly packet?: number;
  /** Comments for any number of packets, by their numbers. */
  readonly packetComments?: Readonly<Record<number, readonly string[]>>;
}

/** Copies a pcapng capture with comments or a capture target added. Every other byte stays as it is. */
export function annotate(input: EditInput, output: Output, given: AnnotateOptions): Promise<void> {
  const known = { ...EDIT_OPTIONS, comments: true, target: true, packet: true, packetComments: true } as const;
  const options = editOptions("annotate()", { inputs: [input], options: given }, known);
  const { packet, comments = [], target } = options;
  return withEngines([input], options, async (engines, signal) => {
    const engine = engines[0]!;
    if (engine.format === "pcap") throw pcapHasNoComments();
    const pieces = annotated(engine, commentsByPacket(options), options.interrupt);
    const editor = createStreamEditor({ target, comments: packet === undefined ? comments : [] }, {
      limits: options.limits,
    });
    // A path is replaced only at the end, so it may be the input. Callbacks would be emptied first.
    const vet = pathOf(output) === undefined ? notAnInput(engines, "overwrite") : undefined;
    await writeBytes(output, { ...options, vet }, async (buffered) => {
      const [writer, reader] = [editor.writable.getWriter(), editor.readable.getReader()];
      const pacer = new Pacer(signal);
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

/** By how much each section grows. That can be known only where the packets can be looked at beforehand. */
async function growthBySection(engine: Engine, comments: Map<number, string[]>): Promise<Map<number, number>> {
  const growth = new Map<number, number>();
  for (const [number, texts] of comments) {
    let found = false;
    for await (const { run, indexes: [index] } of select(engine, { from: number, to: number })) {
      if (index === undefined) continue;
      const bytes = commented(run, index, texts).length - run.bytesOf(index).length;
      growth.set(run.section.number, (growth.get(run.section.number) ?? 0) + bytes);
      found = true;
    }
    if (!found) throw noSuchPacket(number);
  }
  return growth;
}

function noSuchPacket(number: number): CaptureError {
  return new CaptureError("NOT_FOUND", `Cannot find packet ${number}: the capture ends before it`);
}

/** The input's bytes with the packets' comments added. Damage is copied too, and warned of. */
async function* annotated(
  engine: Engine,
  comments: Map<number, string[]>,
  interrupt: AbortSignal | undefined,
): AsyncGenerator<Uint8Array, void> {
  const growth = engine.source.seekable ? await growthBySection(engine, comments) : undefined;
  const waiting = [...comments.keys()].reverse();
  const scanner = engine.scanner(START, { reuseBuffer: true, stayAtDamage: !engine.source.seekable });
  for (let run; (run = await engine.scan(scanner));) {
    let next = 0;
    if (run.opensSection && run.section.supported) {
      yield grownHeader(run, growth ? growth.get(run.section.number) ?? 0 : waiting.length > 0 ? undefined : 0);
      next = 1;
    }
    while (waiting.length > 0 && waiting.at(-1)! < run.end.packet) {
      const number = waiting.pop()!;
      const index = run.packetIndexes()[number - run.start.packet]!;
      yield run.bytesOf(next, index);
      yield commented(run, index, comments.get(number)!);
      next = index + 1;
    }
    yield run.bytesOf(next, run.count);
  }
  const { stop, position: { offset } } = scanner;
  if (stop?.code === "TORN_TAIL" || waiting.length > 0) engine.report(stop);
  else if (stop && !engine.source.ending) {
    const message = `The damage at offset ${offset} and all after it is copied as it is: ${stop.problem}`;
    engine.warn({ code: "MALFORMED_BLOCK", message, offset });
  }
  // An interrupted stream's packets are worth more than the comment that found no packet, or the part of a block.
  if (interrupt?.aborted && (!stop || stop.code === "TORN_TAIL")) {
    if (waiting.length > 0) engine.warn({ code: "NOT_COPIED", message: noSuchPacket(waiting.at(-1)!).message });
    return;
  }
  if (waiting.length > 0) throw noSuchPacket(waiting.at(-1)!);
  yield* remainder(engine, offset, stop?.code === "TORN_TAIL");
}

/** The input's bytes after its last whole block, whatever they are. */
async function* remainder(engine: Engine, offset: number, knownCut: boolean): AsyncGenerator<Uint8Array, void> {
  const pieces = readPieces(engine.source, offset);
  for (let piece; (piece = (await engine.interruptibly(() => pieces.next())).value); offset += piece.length) {
    yield piece;
  }
  const { ending } = engine.source;
  if (ending && !(ending.cut && knownCut)) engine.report(stopAtEnding(ending, offset));
}

/** The run's section header with its stated length grown, or made unknown if the growth is. */
function grownHeader({ section }: Run, growth: number | undefined): Uint8Array {
  const header = copyOf(section.header);
  const stated = viewOf(header).getBigInt64(SECTION_LENGTH_AT, section.little);
  const length = growth === 0 ? stated : stated < 0n || growth === undefined ? -1n : stated + BigInt(growth);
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
