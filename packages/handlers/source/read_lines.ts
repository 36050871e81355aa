import { CaptureError, decoderForSaved, withoutFiller } from "@capseek/codec";
import { type Input, openSource } from "./open_source.ts";
import { readBytes, readPieces } from "./source.ts";

/** No list or log has a longer line, but a file of another kind may have no line's end at all. */
const LONGEST_LINE = 2 ** 24;

/** Control characters that captures and most other binary files have among their first bytes. */
// deno-lint-ignore no-control-regex
const BINARY_START = /^.{0,64}[\x01-\x08]/s;

/** What grep and jq leave in a file when they are told to use colours. */
// deno-lint-ignore no-control-regex
const COLOUR_CODES = /\x1b\[[\d;]*[mK]/g;

/** A text file's lines in batches, however it was saved or compressed. `onCut` hears why compressed data ends early. */
export async function* readLines(
  input: Input,
  { signal, onOpen, onCut }: { signal?: AbortSignal; onOpen(name: string): void; onCut(problem: string): void },
): AsyncGenerator<string[], void> {
  const source = await openSource(input, { signal });
  try {
    onOpen(source.name);
    const decoder = decoderForSaved(await readBytes(source, 0, 2));
    let rest = "", isFirst = true;
    for await (const piece of readPieces(source)) {
      signal?.throwIfAborted();
      const text = withoutFiller(decoder.decode(piece, { stream: true }));
      const lines = (rest + text).replace(COLOUR_CODES, "").split(/\r*\n|\r(?=[^\r\n])/);
      rest = lines.pop()!;
      if (rest.length > LONGEST_LINE || (isFirst && BINARY_START.test(text))) {
        throw new CaptureError("MALFORMED", `Cannot read ${source.name}: it is not lines of text`);
      }
      isFirst = false;
      yield lines;
    }
    if (source.ending) onCut(source.ending.problem);
    // What is left of a line that was cut may look whole, and mean something else.
    if (rest !== "" && !source.ending?.cut) yield [rest.replace(/\r+$/, "")];
  } finally {
    await source.close();
  }
}
