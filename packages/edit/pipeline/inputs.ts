import type { Inputs } from "@capseek/handlers";
import { EmptyInput, type Extensions, openReader, type Reader, readerIfOpen } from "@capseek/reader";
import type { CopyOptions, EditInput } from "../options.ts";

/**
 * Opens the inputs that are not open yet, runs `work`, and closes those again. Their contexts stop at any signal. Empty
 * inputs get no reader, so `places` tells which input each reader is. With `hasOthers`, all of them may be empty.
 */
export async function withReaders<Result>(
  inputs: readonly EditInput[],
  options: CopyOptions & { extensions?: Extensions; named?: boolean; hasOthers?: boolean },
  work: (readers: Reader[], signal: AbortSignal, places: number[]) => Promise<Result>,
): Promise<Result> {
  const interruption = new Interruption(options);
  const settings = { ...options, signal: interruption.signal };
  const readers: Reader[] = [];
  const places: number[] = [];
  const opened: Reader[] = [];
  const empty: EmptyInput[] = [];
  try {
    for (const [place, input] of inputs.entries()) {
      try {
        const lent = (await readerIfOpen(input)?.current())?.lend(settings);
        readers.push(lent ?? await openReader(input as Inputs, settings, options.extensions));
        places.push(place);
        if (!lent) opened.push(readers.at(-1)!);
      } catch (error) {
        // tcpdump creates a file some time before it flushes the header.
        if (error instanceof EmptyInput && (empty.push(error) < inputs.length || options.hasOthers)) continue;
        // A stream that was interrupted before its header is not to blame for having none.
        options.interrupt?.throwIfAborted();
        throw error;
      }
    }
    for (const { inputName } of empty) {
      options.onWarning?.({ code: "EMPTY_INPUT", message: `${inputName} is empty, and is passed over` });
    }
    if (opened.every(({ seekable }) => seekable)) interruption.arm();
    return await work(readers, interruption.signal, places);
  } finally {
    interruption.disarm();
    await Promise.all(opened.map((reader) => reader.close()));
  }
}

/** Joins `signal` and `interrupt`. The latter counts only once it is known that no stream is among the inputs. */
export class Interruption {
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
}
