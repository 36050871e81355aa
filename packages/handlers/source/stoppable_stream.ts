import type { Source } from "./source.ts";
import { StreamSource } from "./stream_source.ts";

/** The Ctrl-C that stops us also reaches tcpdump, which then flushes. So a stream ends once it has been this silent. */
const SILENCE_MS = 500;

/** A stream that goes on flowing is read for this long after the stop. */
const LONGEST_DRAIN_MS = 2000;

/** What `pending` gives; or `undefined`, if it keeps us waiting once `stop` is aborted. */
function unlessSilent<Result>(pending: Promise<Result>, stop: AbortSignal): Promise<Result | undefined> {
  return new Promise((resolve, reject) => {
    let timer: ReturnType<typeof setTimeout> | undefined;
    const giveUpSoon = (): void => {
      timer = setTimeout(resolve, SILENCE_MS, undefined);
    };
    if (stop.aborted) giveUpSoon();
    else stop.addEventListener("abort", giveUpSoon);
    pending.finally(() => {
      clearTimeout(timer);
      stop.removeEventListener("abort", giveUpSoon);
    }).then(resolve, reject);
  });
}

/**
 * The source that is being opened. If it is a stream, it ends soon after `stop` is aborted, as if its writer had closed
 * it. Opening a named pipe waits for a writer, and that wait ends by throwing the signal's reason.
 */
export async function stoppable(opening: Promise<Source>, stop: AbortSignal): Promise<Source> {
  const stream = await unlessSilent(opening, stop);
  if (!stream) {
    opening.then((late) => late.close()).catch(() => {});
    throw stop.reason;
  }
  if (stream.seekable) return stream;
  const buffer = new Uint8Array(256 * 1024);
  let offset = 0;
  let deadline = Infinity;
  return new StreamSource(stream.name, {
    async next() {
      if (stop.aborted) deadline = Math.min(deadline, Date.now() + LONGEST_DRAIN_MS);
      const count = Date.now() <= deadline && await unlessSilent(Promise.resolve(stream.read(buffer, offset, 1)), stop);
      if (!count) return undefined;
      offset += count;
      return buffer.subarray(0, count);
    },
    close: () => stream.close(),
  }, stream.fileId);
}
