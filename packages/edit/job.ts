import { type BlockPlugin, checkOptions, invalid, type OptionNames, type Run } from "@capseek/codec";
import {
  type Input,
  interruptibly,
  openSink,
  openSource,
  type Output,
  readBytes,
  type SinkOptions,
  type Source,
  spooled,
} from "@capseek/handlers";
import {
  type Capture,
  Engine,
  type MatcherFactory,
  OpenCapture,
  READ_OPTIONS,
  type ReadOptions,
} from "@capseek/reader";
import { BufferedOutput, checkingName, type RawWriteOptions, RawWriter } from "@capseek/writer";

/** A capture to edit: one that is open already, and stays so, or anything that can be opened. */
export type EditInput = Input | Capture<unknown>;

/** Settings of every function that writes what it reads. */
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
}

/** The names of the settings of every function that writes what it reads. */
export const COPY_OPTIONS: OptionNames<CopyOptions> = { ...READ_OPTIONS, interrupt: true, ignoreWriters: true };

/** The names of the settings of every function that makes a new file. */
export const EDIT_OPTIONS: OptionNames<EditOptions> = { ...COPY_OPTIONS, overwrite: true };

/** An edit's options, checked. Without a listener of its own, it takes that of an input that is open already. */
export function editOptions<Options extends CopyOptions>(
  call: string,
  given: { inputs: readonly EditInput[]; options: Options | undefined },
  known: OptionNames<Options>,
): Options {
  const inputs = Array.isArray(given.inputs) ? given.inputs : [];
  const inherited = inputs.map((input) => OpenCapture.engineOf(input)?.options.onWarning).find(Boolean);
  const options = checkOptions(call, given.options, known, inherited);
  return { ...options, onWarning: options.onWarning ?? inherited };
}

/** What was written. */
export interface EditReport {
  readonly packetCount: number;
}

/**
 * Opens the inputs that are not open yet, runs `work`, and closes those again. `work` gets the signal to give up at.
 */
export async function withEngines<Result>(
  inputs: readonly EditInput[],
  options: CopyOptions & { matchers?: MatcherFactory; named?: boolean },
  work: (engines: Engine[], signal: AbortSignal) => Promise<Result>,
): Promise<Result> {
  if (!Array.isArray(inputs) || inputs.length === 0) throw invalid("Cannot go on without input: expected an array");
  const giveUp = new Interruption(options);
  const settings = { ...options, signal: giveUp.signal };
  const engines: Engine[] = [];
  const opened: Engine[] = [];
  const empty: string[] = [];
  try {
    for (const [at, input] of inputs.entries()) {
      const given = OpenCapture.engineOf(input);
      if (given) {
        engines.push(given.lend(settings));
        continue;
      }
      const source = await openSource(input as Input, settings);
      // tcpdump creates a file some time before it flushes the header. If all are empty, the last one says so.
      if ((engines.length > 0 || at < inputs.length - 1) && await closeIfEmpty(source)) {
        empty.push(source.name);
        continue;
      }
      const engine = await Engine.open(source, settings, options.matchers).catch((error) => giveUp.instead(error));
      engine.named = options.named ?? false;
      engines.push(engine);
      opened.push(engine);
    }
    for (const name of empty) {
      options.onWarning?.({ code: "EMPTY_INPUT", message: `${name} is empty, and is passed over` });
    }
    if (opened.every(({ source }) => source.seekable)) giveUp.arm();
    return await work(engines, giveUp.signal);
  } finally {
    giveUp.disarm();
    await Promise.all(opened.map((engine) => engine.close()));
  }
}

async function closeIfEmpty(source: Source): Promise<boolean> {
  let keep = false;
  try {
    keep = (await readBytes(source, 0, 1)).length > 0 || source.ending !== undefined;
    return !keep;
  } finally {
    if (!keep) await source.close();
  }
}

/** Joins `signal` and `interrupt`. The latter counts only once it is known that no stream is among the inputs. */
class Interruption {
  readonly signal: AbortSignal;
  readonly #interrupt: AbortSignal | undefined;
  readonly #controller = new AbortController();
  readonly #abort = (): void => this.#controller.abort(this.#interrupt!.reason);

  constructor({ signal, interrupt }: CopyOptions) {
    this.#interrupt = interrupt;
    this.signal = signal ? AbortSignal.any([signal, this.#controller.signal]) : this.#controller.signal;
  }

  arm(): void {
    this.#interrupt?.throwIfAborted();
    this.#interrupt?.addEventListener("abort", this.#abort);
  }

  disarm(): void {
    this.#interrupt?.removeEventListener("abort", this.#abort);
  }

  /** A stream that was interrupted before its header is not to blame for having none. */
  instead(error: unknown): never {
    this.#interrupt?.throwIfAborted();
    throw error;
  }
}

/** Runs `work` on an input that need not start like a capture. Searching needs to go back, so a stream is spooled. */
export async function withSalvageable<Result>(
  input: EditInput,
  options: CopyOptions,
  work: (engine: Engine) => Promise<Result>,
): Promise<Result> {
  const given = OpenCapture.engineOf(input);
  const source = given?.source ?? await openSource(input as Input, options);
  const giveUp = new Interruption(options);
  let copy: Source | undefined;
  let engine: Engine | undefined;
  try {
    if (source.seekable || given) giveUp.arm();
    if (!source.seekable) copy = await interruptibly(source, [giveUp.signal], () => spooled(source));
    // Its warnings would only repeat the findings.
    engine = new Engine(copy ?? source, { ...given?.options, ...options, signal: giveUp.signal, onWarning: undefined });
    return await work(engine);
  } finally {
    giveUp.disarm();
    engine?.codec.release();
    await copy?.close();
    if (!given) await source.close();
  }
}

/** A check that refuses a sink which is one of the inputs. */
export function notAnInput(engines: readonly Engine[], action: string): SinkOptions["vet"] {
  return (sink) => {
    if (sink.fileId === undefined || engines.every(({ source }) => source.fileId !== sink.fileId)) return;
    throw invalid(`Cannot ${action} ${sink.name}: it is itself an input (the same file)`);
  };
}

/** Runs `work` on a writer, and closes it; or undoes what was written if anything fails. */
export async function finishing<Result>(writer: RawWriter, work: () => Promise<Result>): Promise<Result> {
  try {
    const result = await work();
    await writer.close();
    return result;
  } catch (error) {
    await writer.abort(error);
    throw error;
  }
}

/** Opens the new file of `slice` or `merge`. */
export function openOutput(
  output: Output,
  engines: readonly Engine[],
  options: EditOptions & RawWriteOptions & { checkLibpcap?: boolean },
): Promise<RawWriter> {
  const settings = { ...options, atomic: true, vet: notAnInput(engines, "overwrite") };
  return RawWriter.open(output, options.overwrite ? "w" : "c", settings);
}

/** Writes a new file as plain bytes; `vet` may refuse it first. */
export async function writeBytes(
  output: Output,
  options: EditOptions & Pick<SinkOptions, "vet">,
  work: (buffered: BufferedOutput) => Promise<void>,
): Promise<void> {
  const opened = await openSink(output, options.overwrite ? "w" : "c", { ...options, atomic: true });
  const sink = checkingName(opened, output, options.onWarning);
  const buffered = new BufferedOutput(sink);
  try {
    await work(buffered);
    await buffered.flush(true);
  } catch (error) {
    await buffered.abort(error).finally(() => sink.abandon(error));
    throw error;
  }
  await sink.close();
}

/** A function to call with each run that has been dealt with, which reports progress through one input. */
export async function progressOf(
  { source }: Engine,
  options: ReadOptions,
  task: "copy" | "verify" = "copy",
): Promise<(run: Run) => void> {
  const totalBytes = source.seekable && !source.compressed ? (await source.identity()).size : undefined;
  return (run) => options.onProgress?.({ task, bytes: run.end.offset, totalBytes });
}
