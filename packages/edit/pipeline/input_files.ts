import { BlockCodec, invalid } from "@capseek/codec";
import type { Input } from "@capseek/handlers";
import type { Output } from "@capseek/handlers/sink";
import { openReader, type Reader, readerIfOpen } from "@capseek/reader";
import {
  type EachFile,
  type Head,
  listEach,
  type ListedCapture,
  OpenAhead,
  openForwards,
} from "@capseek/reader/listing";
import type { CopyOptions, EditInput } from "../options.ts";
import { withReaders } from "./inputs.ts";

/** One of the captures that an edit takes one by one. */
export interface InputFile extends Pick<Reader, "name" | "seekable" | "reads"> {
  readonly codec: BlockCodec;
  /** Set if it is closed until it is needed. Otherwise it is open throughout the edit. */
  readonly head?: Head;
  /** `once` promises a single walk from the start. A file that has gone, as in a ring buffer, gets a warning and no reader. */
  open(once?: boolean): Promise<Reader | undefined>;
  /** Call with what `open` gave, when done with it. */
  release(reader: Reader): Promise<void>;
}

/** The captures that the inputs stand for. An open capture of many files stands for those files. */
export async function listInputs(
  inputs: readonly EditInput[],
  options: CopyOptions & { target?: Output; withDamaged?: boolean; whole?: boolean },
): Promise<EachFile> {
  if (!Array.isArray(inputs) || inputs.length === 0) throw invalid("Cannot go on without input: expected an array");
  const given: EditInput[] = [];
  for (const input of inputs) {
    const open = readerIfOpen(input);
    const files = open?.files ? (await open.current(options.signal)).files! : input;
    for (const file of Array.isArray(files) ? files : [files]) given.push(file);
  }
  const signal = AbortSignal.any([options.signal, options.interrupt].filter((signal) => signal !== undefined));
  return await listEach(given as Input[], { ...options, signal, repeats: true });
}

/**
 * Runs `work` on the captures. Local files and objects are opened only when asked for; with `keepOpen` they do not tell
 * their heads. Anything else may not be there to open twice, and stays open. Empty inputs are left out.
 */
export function withInputFiles<Result>(
  { captures, reads, reach }: EachFile,
  options: CopyOptions & { keepOpen?: boolean },
  work: (files: InputFile[], signal: AbortSignal) => Promise<Result>,
): Promise<Result> {
  const { keepOpen, ...given } = options;
  const settings = { ...given, index: undefined, named: true };
  const held = captures.filter(({ head }) => !head);
  const hasOthers = held.length < captures.length;
  return withReaders(held.map(({ input }) => input), { ...settings, hasOthers }, async (readers, signal, places) => {
    const heldOpen = new Map(readers.map((reader, at) => [held[places[at]!], reader]));
    const codec = new BlockCodec(options.plugins);
    // A Set's outgrown tables would keep every closed reader alive until a full collection.
    let opened: Reader[] = [];
    // For any use, and for a single walk from the start.
    const openers = [false, true].map((once) =>
      new OpenAhead(captures.filter(({ head }) => head), (capture: ListedCapture, own) => {
        const open = once && capture.compression ? openForwards : openReader;
        // A look at each file's interfaces must not leave an index beside each.
        return reach(
          capture,
          (path) => open(path, { ...settings, ...own, index: capture.index, signal, writeIndex: false }),
        );
      })
    );
    const release = async (reader: Reader): Promise<void> => {
      if (!opened.includes(reader)) return;
      opened = opened.filter((other) => other !== reader);
      await reader.close();
    };
    const files = captures.flatMap((capture): InputFile | [] => {
      const reader = heldOpen.get(capture);
      if (reader) {
        const { name, seekable, context: { codec } } = reader;
        return { name, seekable, codec, reads: (id) => reader.reads(id), open: () => Promise.resolve(reader), release };
      }
      const open = async (once?: boolean): Promise<Reader | undefined> => {
        const reader = await openers[once ? 1 : 0]!.open(capture);
        if (reader) opened.push(reader);
        return reader;
      };
      const head = keepOpen ? undefined : capture.head;
      return capture.head ? { name: String(capture.input), seekable: true, codec, head, reads, open, release } : [];
    });
    try {
      return await work(files, signal);
    } finally {
      await Promise.all([...opened, ...openers].map((it) => it.close()));
      codec.release();
    }
  });
}

/** Each file's reader in turn. */
export async function* eachReader(files: readonly InputFile[]): AsyncGenerator<Reader, void> {
  for (const file of files) {
    const reader = await file.open();
    try {
      if (reader) yield reader;
    } finally {
      if (reader) await file.release(reader);
    }
  }
}
