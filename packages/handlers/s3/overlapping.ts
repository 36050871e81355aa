/** Enough requests at once to hide a distant server's latency, and few enough to hold their answers in memory. */
export const OVERLAP = 16;

/** Does `work` for each item, several at once. The first failure stops the rest, and is thrown once they have ended. */
export async function overlapping<Item, Result>(
  items: readonly Item[],
  work: (item: Item, signal: AbortSignal) => Promise<Result>,
  { signal }: { signal?: AbortSignal } = {},
): Promise<Result[]> {
  const failing = new AbortController();
  const either = signal ? AbortSignal.any([signal, failing.signal]) : failing.signal;
  const results = new Array<Result>(items.length);
  let next = 0;
  const lane = async (): Promise<void> => {
    try {
      for (let at; !either.aborted && (at = next++) < items.length;) results[at] = await work(items[at]!, either);
    } catch (error) {
      failing.abort(error);
    }
  };
  await Promise.all(items.slice(0, OVERLAP).map(lane));
  either.throwIfAborted();
  return results;
}
