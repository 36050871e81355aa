import { CaptureError, type Run, type Warning } from "@capseek/codec";
import { bucketAddressOf, type Input, namesMany, pathOf } from "@capseek/handlers";
import type { Output } from "@capseek/handlers/sink";
import { ReadContext, readerIfOpen } from "@capseek/reader";
import { OpenAhead } from "@capseek/reader/listing";
import { type Salvage, salvaging } from "@capseek/reader/salvage";
import type { CopyOptions, EditInput } from "../options.ts";
import { listInputs } from "../pipeline/input_files.ts";
import { Interruption } from "../pipeline/inputs.ts";
import { freeBuffer } from "../pipeline/piece.ts";

/** One file to salvage. */
export interface SalvageFile extends Pick<Salvage, "reads" | "walk"> {
  /** Its name, if it is one of many. */
  readonly file?: string;
}

/** The files to salvage, in the listing's order, and the codec for their blocks. */
export interface SalvageFiles extends Pick<ReadContext, "codec"> {
  readonly files: readonly SalvageFile[];
  /** What is wrong with the archives that they are in. */
  readonly archiveDamage?: readonly Warning[];
}

const HOPELESS = ["NOT_A_CAPTURE", "TRUNCATED", "MALFORMED"];

type Options = CopyOptions & { output?: Output };

/** Runs `work` on an input, or on many, that need not start like a capture. */
export async function withSalvage<Result>(
  input: EditInput,
  options: Options,
  work: (salvage: SalvageFiles) => Promise<Result>,
): Promise<Result> {
  const interruption = new Interruption(options);
  const settings = { ...options, allowDamage: true, signal: interruption.signal };
  try {
    if (namesMany(input) || readerIfOpen(input)?.files) return await withMany(input, { settings, interruption }, work);
    const onOpen = (seekable: boolean): void => {
      if (seekable || readerIfOpen(input)) interruption.arm();
    };
    return await salvaging(
      input as Input,
      { ...settings, onOpen },
      (one) => work({ codec: one.context.codec, files: [one] }),
    );
  } finally {
    interruption.disarm();
  }
}

async function withMany<Result>(
  input: EditInput,
  { settings, interruption }: { settings: Options; interruption: Interruption },
  work: (salvage: SalvageFiles) => Promise<Result>,
): Promise<Result> {
  const whole = settings.output !== undefined;
  const archiveDamage: Warning[] = [];
  const onWarning = (warning: Warning): void => {
    if (warning.code === "MALFORMED_BLOCK") archiveDamage.push(warning);
    else settings.onWarning?.(warning);
  };
  const listing = { ...settings, onWarning, withDamaged: true, whole };
  const { captures, reads, reach } = await listInputs([input], listing).catch((error) => {
    archiveDamage.forEach((warning) => settings.onWarning?.(warning));
    throw error;
  });
  const { codec } = new ReadContext({ ...readerIfOpen(input)?.context.options, ...settings });
  const held: Opened[] = [];
  const ahead = new OpenAhead(
    captures,
    (capture, overrides) => reach(capture, (path) => open(path, { ...settings, ...overrides })),
  );
  let hasStream = false;
  try {
    const files: SalvageFile[] = [];
    for (const capture of captures) {
      if (capture.identity) {
        files.push({
          file: String(capture.input),
          reads,
          walk: onDemand(() => ahead.open(capture)),
        });
      } else {
        // A stream cannot be opened again for a second walk.
        held.push(await open(capture.input, { ...settings, onOpen: (seekable) => hasStream ||= !seekable }));
        files.push({ ...held.at(-1)!.salvage, file: nameOf(capture.input, files.length) });
      }
    }
    if (!hasStream) interruption.arm();
    return await work({ codec, files, archiveDamage });
  } finally {
    await Promise.all([...held, ahead].map((it) => it.close()));
    codec.release();
  }
}

/** A URL's credentials and query may hold secrets. */
function nameOf(input: EditInput, place: number): string {
  if (typeof input !== "string" && !(input instanceof URL)) {
    return (input as { name?: string }).name ?? `input ${place + 1}`;
  }
  if ((pathOf(input) ?? bucketAddressOf(input)) !== undefined) return String(input);
  const { origin, pathname } = new URL(input);
  return origin + pathname;
}

/** The walk through a local file or an object, which is open only meanwhile. */
function onDemand(opening: () => Promise<Opened | undefined>): SalvageFile["walk"] {
  return async function* (task) {
    const opened = await opening();
    let last: Run | undefined;
    try {
      for await (const item of opened?.salvage.walk(task) ?? []) {
        if ("run" in item && !item.apart) last = item.run;
        yield item;
      }
      freeBuffer(last);
    } catch (error) {
      // A file in which nothing is whole must not keep the others from being saved.
      if (last || !(error instanceof CaptureError) || !HOPELESS.includes(error.code)) throw error;
      yield { gap: { offset: error.offset ?? 0, length: 0, reason: error.message } };
    } finally {
      await opened?.close();
    }
  };
}

interface Opened {
  readonly salvage: Salvage;
  close(): Promise<void>;
}

/** Opens an input with `salvaging`, and keeps it open until `close` is called. */
function open(input: EditInput, options: Parameters<typeof salvaging>[1]): Promise<Opened> {
  return new Promise((resolve, reject) => {
    const closed: Promise<void> = salvaging(
      input as Input,
      options,
      (salvage) => new Promise<void>((finish) => resolve({ salvage, close: () => (finish(), closed) })),
    );
    closed.catch(reject);
  });
}
