import { BlockCodec, CaptureError, invalid } from "@capseek/codec";
import type { Input } from "@capseek/handlers";
import type { Output } from "@capseek/handlers/sink";
import { openReader, type Reader, readerIfOpen } from "@capseek/reader";
import {
  type CaptureStart,
  listCaptures,
  type ListedCapture,
  OpenAhead,
  openForwards,
} from "@capseek/reader/each_file";
import type { CopyOptions, EditInput } from "../options.ts";
import { withReaders } from "./inputs.ts";

/** One of the captures that an edit takes one by one. */
export interface InputFile extends Pick<Reader, "name" | "seekable" | "reads"> {
  readonly codec: BlockCodec;
  /** Set if it is closed until it is needed. Otherwise it is open throughout the edit. */
  readonly start?: CaptureStart;
  /** Whether it was found in a folder or by a glob, rather than named. */
  readonly found?: boolean;
  /** `once` promises a single walk from the start. */
  open(once?: boolean): Promise<Reader>;
  /** Call with what `open` gave, when done with it. */
  release(reader: Reader): Promise<void>;
}

/** An input after folders and globs are expanded. */
export type Listed = Omit<ListedCapture, "input"> & { readonly input: EditInput };

/** The captures that each input stands for. An open capture of many files stands for those files. */
export async function listInputs(
  inputs: readonly EditInput[],
  options: CopyOptions & { output?: Output; withWrecks?: boolean },
): Promise<Listed[][]> {
  if (!Array.isArray(inputs) || inputs.length === 0) throw invalid("Cannot go on without input: expected an array");
  const given: EditInput[] = [];
  for (const input of inputs) {
    const open = readerIfOpen(input);
    const files = open?.files ? (await open.current(options.signal)).files! : input;
    for (const file of Array.isArray(files) ? files : [files]) given.push(file);
  }
  if (given.length === 0) throw invalid("Cannot open an empty list of inputs");
  const signal = AbortSignal.any([options.signal, options.interrupt].filter((signal) => signal !== undefined));
  return await listCaptures(given as Input[], { ...options, signal });
}

/** Sorts captures by the times of their first packets. Those without one come last. */
export function byFirstPacket(captures: readonly Listed[]): Listed[] {
  const timed = captures.filter(({ start }) => start?.firstNs !== undefined);
  timed.sort((a, b) => Number(a.start!.firstNs! - b.start!.firstNs!));
  return [...timed, ...captures.filter(({ start }) => start?.firstNs === undefined)];
}

/**
 * Runs `work` on the captures. Local files are opened only when asked for, unless `keepOpen`. Anything else may not be
 * there to open twice, and stays open. Empty inputs are left out.
 */
export function withInputFiles<Result>(
  captures: readonly Listed[],
  options: CopyOptions & { keepOpen?: boolean },
  work: (files: InputFile[], signal: AbortSignal) => Promise<Result>,
): Promise<Result> {
  const { keepOpen, ...given } = options;
  const settings = { ...given, index: undefined, named: true };
  const held = captures.filter(({ start }) => keepOpen || !start);
  const hasOthers = held.length < captures.length;
  return withReaders(held.map(({ input }) => input), { ...settings, hasOthers }, async (readers, signal, places) => {
    const open = new Map(readers.map((reader, at) => [held[places[at]!], reader]));
    const codec = new BlockCodec(options.plugins);
    // A look at each file's interfaces must not leave an index beside each.
    const onDemand = new OnDemand({ ...settings, signal, writeIndex: false }, codec, captures);
    try {
      const files = captures.flatMap((capture) => {
        const reader = open.get(capture);
        return reader ? [heldOpen(reader)] : capture.start ? [new ClosedFile(capture, onDemand)] : [];
      });
      return await work(files, signal);
    } finally {
      await onDemand.close();
      codec.release();
    }
  });
}

/** Each file's reader in turn. One that has gone is left for the edit itself to meet. */
export async function* eachReader(files: readonly InputFile[]): AsyncGenerator<Reader, void> {
  for (const file of files) {
    const reader = await openUnlessGone(file);
    if (!reader) continue;
    try {
      yield reader;
    } finally {
      await file.release(reader);
    }
  }
}

/** Opens a file; `undefined` if it was found in a folder and has been deleted since, as happens in a ring buffer. */
export async function openUnlessGone(file: InputFile, once = false): Promise<Reader | undefined> {
  try {
    return await file.open(once);
  } catch (error) {
    if (file.found && error instanceof CaptureError && error.code === "NOT_FOUND") return undefined;
    throw error;
  }
}

function heldOpen(reader: Reader): InputFile {
  return {
    name: reader.name,
    seekable: reader.seekable,
    codec: reader.context.codec,
    reads: (fileId) => reader.reads(fileId),
    open: () => Promise.resolve(reader),
    release: () => Promise.resolve(),
  };
}

/** What the files that are opened on demand share. */
class OnDemand {
  /** Those that are open now. */
  readonly readers = new Set<Reader>();
  readonly codec: BlockCodec;
  /** For any use, and for a single walk from the start. */
  readonly openers: readonly OpenAhead<Listed, Reader>[];

  constructor(options: CopyOptions, codec: BlockCodec, captures: readonly Listed[]) {
    this.codec = codec;
    const closed = captures.filter(({ start }) => start);
    this.openers = [false, true].map((once) =>
      new OpenAhead(
        closed,
        ({ input, start }, settings): Promise<Reader> =>
          (once && start!.compressed ? openForwards : openReader)(String(input), { ...options, ...settings }),
      )
    );
  }

  async close(): Promise<void> {
    await Promise.all([...this.readers, ...this.openers].map((it) => it.close()));
  }
}

class ClosedFile implements InputFile {
  readonly seekable = true;
  readonly name: string;
  readonly codec: BlockCodec;
  readonly start: CaptureStart | undefined;
  readonly found: boolean;
  readonly #capture: Listed;
  readonly #shared: OnDemand;

  constructor(capture: Listed, shared: OnDemand) {
    const { input, start, found } = capture;
    this.name = String(input);
    this.codec = shared.codec;
    this.start = start;
    this.found = found;
    this.#capture = capture;
    this.#shared = shared;
  }

  reads(fileId: unknown): boolean {
    return fileId === this.#capture.fileId;
  }

  async open(once?: boolean): Promise<Reader> {
    const reader = await this.#shared.openers[once ? 1 : 0]!.open(this.#capture);
    this.#shared.readers.add(reader);
    return reader;
  }

  release(reader: Reader): Promise<void> {
    this.#shared.readers.delete(reader);
    return reader.close();
  }
}
