import {
  CaptureError,
  PacketFields,
  plainSectionHeader,
  type SectionContext,
  type WarningListener,
} from "@capseek/codec";
import { type Handlers, type Input, namesMany, pathOf, sizeAt } from "@capseek/handlers";
import {
  type Extensions,
  firstRun,
  openReader,
  type PacketQuery,
  type Reader,
  readerIfOpen,
  walk,
} from "@capseek/reader";
import type { Head } from "@capseek/reader/listing";
import { RawWriter } from "@capseek/writer";
import { sectionCommentsOf } from "../copy/adapt_block.ts";
import { Secrets } from "../copy/secrets.ts";
import { SectionCopier } from "../copy/section_copier.ts";
import type { CopyOptions, EditInput } from "../options.ts";
import type { InputFile } from "../pipeline/input_files.ts";
import { withReaders } from "../pipeline/inputs.ts";
import type { Piece } from "../pipeline/piece.ts";
import { placesOf } from "./file_places.ts";
import { ScratchInputs } from "./scratch_inputs.ts";
import { selected } from "./selected.ts";

interface Options extends CopyOptions {
  readonly query: PacketQuery;
  readonly extensions: Extensions | undefined;
  /** Hears what is lost as blocks are copied. */
  readonly warn: WarningListener;
}

/** What was selected of one file, as a part of the temporary file. */
interface Part {
  /** The file's place among the inputs. */
  readonly place: number;
  readonly from: number;
  readonly head: Head;
  hasPacket?: boolean;
}

/**
 * Runs `work` on what a query selects of each file. The inputs are queried as one capture, so that numbers, relative
 * times and warnings are those of any other command. That reads file after file, so the result waits in a temporary file.
 */
export async function withSelectedFiles<Result>(
  inputs: readonly EditInput[],
  options: Options,
  work: (files: InputFile[], signal: AbortSignal) => Promise<Result>,
): Promise<Result> {
  const scratch = new ScratchInputs();
  const readers = new Set<Reader>();
  try {
    const { given, hadStream } = await asOneCapture(inputs, scratch, options);
    // The interrupt that ended a stream must not end the work on what was read of it.
    const settings = hadStream ? { ...options, interrupt: undefined } : options;
    return await withReaders(
      [given.length === 1 ? given[0]! : given as Input[]],
      settings,
      async ([opened], signal) => {
        const reader = opened!;
        const { parts, end } = await writeParts(reader, scratch, await placesOf(reader, given), options);
        const { limits, plugins } = options;
        const files = parts.map(({ from, head, place }, at) => ({
          place,
          name: reader.name,
          seekable: true,
          codec: reader.context.codec,
          head,
          reads: (fileId: unknown) => [reader, ...inputs.map(readerIfOpen)].some((one) => one?.reads(fileId)),
          async open(): Promise<Reader> {
            const input = scratch.input(reader.name, from, parts[at + 1]?.from ?? end);
            const part = await openReader(input, { limits, plugins, signal });
            readers.add(part);
            return part;
          },
          release(part: Reader): Promise<void> {
            readers.delete(part);
            return part.close();
          },
        }));
        return await work(files.sort((a, b) => a.place - b.place), signal);
      },
    );
  } finally {
    await Promise.all([...readers].map((reader) => reader.close()));
    scratch.close();
  }
}

/** Streams and captures that are open already cannot be among many files, so copies take their places. */
async function asOneCapture(
  inputs: readonly EditInput[],
  scratch: ScratchInputs,
  options: Options,
): Promise<{ given: readonly EditInput[]; hadStream: boolean }> {
  if (inputs.length === 1) return { given: inputs, hadStream: false };
  const given = (await Promise.all(inputs.map(async (input) => {
    const open = readerIfOpen(input);
    return open?.files ? (await open.current(options.signal)).files! : input;
  }))).flat() as EditInput[];
  const loose = [...given.keys()].filter((at) => isLoose(given[at]!));
  if (loose.length === 0) return { given, hadStream: false };
  const settings = { ...options, named: true, hasOthers: loose.length < given.length };
  return await withReaders(loose.map((at) => given[at]!), settings, async (readers, _, places) => {
    const copies = new Map<number, Handlers>();
    for (const [at, reader] of readers.entries()) {
      const from = scratch.length;
      for await (const { run } of walk(reader, {}, { reuseBuffer: true })) scratch.append(run.bytesOf(0, run.count));
      copies.set(loose[places[at]!]!, scratch.input(reader.name, from, scratch.length));
    }
    return {
      given: given.flatMap((input, at) => loose.includes(at) ? copies.get(at) ?? [] : [input]),
      hadStream: readers.some(({ seekable }) => !seekable),
    };
  });
}

function isLoose(input: EditInput): boolean {
  if (readerIfOpen(input)) return true;
  const path = pathOf(input as Input);
  if (path !== undefined) return !namesMany(path) && sizeAt(path) === undefined;
  return typeof input === "object" && input !== null &&
    (Symbol.asyncIterator in input || ("read" in input && !input.seek));
}

/** Writes each file's selected packets as a pcapng capture of its own. */
async function writeParts(
  reader: Reader,
  scratch: ScratchInputs,
  placeOf: (section: number) => number,
  { query, limits, warn, signal }: Options,
): Promise<{ parts: Part[]; end: number }> {
  const secrets = (await Secrets.of(reader, { signal, warn }))!;
  const base = scratch.length;
  const writer = await RawWriter.open({ write: (bytes) => scratch.append(bytes) }, "w", { format: "pcapng", limits });
  const parts: Part[] = [];
  const begin = (section: SectionContext): SectionCopier => {
    const place = placeOf(section.number);
    if (parts.at(-1)?.place !== place) {
      parts.push({ place, from: base + writer.output.offset, head: { section } });
    }
    const target = writer.beginSection(plainSectionHeader(section.byteOrder, sectionCommentsOf(section)));
    const { codec } = reader.context;
    return new SectionCopier(section, target, { interfaces: "renumber", isIntermediate: true, codec, warn });
  };
  try {
    let first: SectionContext | undefined;
    let copier: SectionCopier | undefined;
    for await (
      const batch of selected(reader, query, {
        lateContext: true,
        secrets,
        onSection: (seen) => first ??= seen,
      })
    ) {
      for (const piece of batch) {
        if (copier?.source.number !== piece.run.section.number) copier = begin(piece.run.section);
        parts[0]!.head.hasSecrets = secrets.count > 0;
        secrets.writeTo(copier.target);
        copier.copy(piece.run, piece.indexes);
        noteStart(parts.at(-1)!, piece);
      }
      await writer.output.drained();
    }
    if (!copier) {
      // Without any packet the output still gets an interface, since libpcap refuses a file without.
      const section = reader.seekable ? (await firstRun(reader))?.section : first;
      if (!section?.supported) {
        throw new CaptureError("UNSUPPORTED", `Cannot merge ${reader.name}: no section of it can be read`);
      }
      const { interfaces } = begin(section);
      if (section.interfaces.count > 0) interfaces.idFor(0);
    }
    if (copier) secrets.writeTo(copier.target);
    await writer.close();
    return { parts, end: scratch.length };
  } catch (error) {
    await writer.abort(error);
    throw error;
  }
}

function noteStart(part: Part, { run, indexes }: Piece): void {
  for (let at = 0; !part.hasPacket && at < indexes.length; at++) {
    const index = indexes[at]!;
    part.hasPacket = run.isPacket(index);
    if (part.hasPacket) part.head.firstNs = new PacketFields(run).load(index).timestampNs;
  }
}
