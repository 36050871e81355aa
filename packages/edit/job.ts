import { type BlockPlugin, invalid, type Run } from "@capseek/codec";
import {
  type Input,
  interruptibly,
  openSink,
  openSource,
  type Output,
  type SinkOptions,
  type Source,
  spooled,
} from "@capseek/handlers";
import { type Capture, Engine, type MatcherFactory, OpenCapture, openCapture, type ReadOptions } from "@capseek/reader";
import { BufferedOutput, type RawWriteOptions, RawWriter } from "@capseek/writer";

/** A capture to edit: one that is open already, and stays so, or anything that can be opened. */
export type EditInput = Input | Capture<unknown>;

/** Settings of every function that makes a new file. A path appears whole or not at all. */
export interface EditOptions extends ReadOptions<BlockPlugin> {
  /** Replace an output that exists. */
  readonly overwrite?: boolean;
}

/** What was written. */
export interface EditReport {
  readonly packetCount: number;
}

/** Opens the inputs that are not open yet, runs `work`, and closes those again. */
export async function withEngines<Result>(
  inputs: readonly EditInput[],
  options: ReadOptions & { matchers?: MatcherFactory; named?: boolean },
  work: (engines: Engine[]) => Promise<Result>,
): Promise<Result> {
  if (!Array.isArray(inputs) || inputs.length === 0) throw invalid("Cannot go on without input: expected an array");
  const engines: Engine[] = [];
  const opened: Engine[] = [];
  try {
    for (const input of inputs) {
      const given = OpenCapture.engineOf(input);
      const engine = given ?? OpenCapture.engineOf(await openCapture(input as Input, options, options.matchers))!;
      engines.push(engine);
      if (given) continue;
      opened.push(engine);
      engine.named = options.named ?? false;
    }
    return await work(engines);
  } finally {
    await Promise.all(opened.map((engine) => engine.close()));
  }
}

/** Runs `work` on an input that need not start like a capture. Searching needs to go back, so a stream is spooled. */
export async function withSalvageable<Result>(
  input: EditInput,
  options: ReadOptions,
  work: (engine: Engine) => Promise<Result>,
): Promise<Result> {
  const given = OpenCapture.engineOf(input);
  const source = given?.source ?? await openSource(input as Input, options);
  let copy: Source | undefined;
  let engine: Engine | undefined;
  try {
    if (!source.seekable) copy = await interruptibly(source, [options.signal], () => spooled(source));
    // Its warnings would only repeat the findings.
    engine = new Engine(copy ?? source, { ...given?.options, ...options, onWarning: undefined });
    return await work(engine);
  } finally {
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
  const sink = await openSink(output, options.overwrite ? "w" : "c", { atomic: true, vet: options.vet });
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
