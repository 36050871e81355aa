/// <reference lib="dom" />
import { useLayoutEffect, useState } from "preact/hooks";

/** A request's parameters. Those that are `undefined` are left out. */
export type Query = Record<string, string | number | undefined>;

/** What is known of a request. While it is made again, `data` is still the earlier answer. */
export interface Answer<Data> {
  readonly data?: Data;
  readonly error?: string;
  readonly loading: boolean;
}

export const UNREACHABLE = 'The viewer has ended. Run "capseek view" again, and open the address that it prints.';

/** The address of a route. It has the token, as this script's own does. */
export function urlOf(route: string, query: Query = {}): string {
  const given = Object.entries(query).flatMap(([name, value]) => value === undefined ? [] : [[name, String(value)]]);
  return new URL(`../api/${route}?${new URLSearchParams(given)}`, import.meta.url).href;
}

/** A request that gets no answer is made again after these pauses, and then from time to time. */
const [PAUSES_MS, RETRY_MS] = [[100, 300], 1000];

/** Asks the server. An error's message is fit to show. */
export async function ask<Data>(url: string, signal?: AbortSignal, pauses = PAUSES_MS): Promise<Data> {
  const answer = await fetch(url, { signal }).then(async (it) => ({ status: it.status, text: await it.text() })).catch(
    () => {},
  );
  if (!answer && pauses.length > 0 && !signal?.aborted) {
    await new Promise((resolve) => setTimeout(resolve, pauses[0]));
    return await ask(url, signal, pauses.slice(1));
  }
  if (!answer || answer.status === 403) throw new Error(UNREACHABLE);
  if (answer.status === 431) throw new Error("Cannot search for so much here: the command line takes it as @FILE");
  if (answer.status !== 200) throw new Error(answer.text);
  return JSON.parse(answer.text);
}

interface RequestOptions<Data> {
  /** The request is made again when this changes. */
  readonly version?: unknown;
  readonly delayMs?: number;
  /** How soon to ask again, if at all. */
  again?(data: Data | undefined): number | undefined;
  /** Keep the answer to an earlier address until the new one has come. */
  readonly keep?: boolean;
}

/** The answer to a request, which is dropped as soon as it is no longer wanted. */
export function useAnswer<Data>(url: string | undefined, asking: RequestOptions<Data> = {}): Answer<Data> {
  const [known, setKnown] = useState<{ url?: string; version?: unknown; data?: Data; error?: string }>({});
  const { version } = asking;
  // An ordinary effect would wait for the next frame before it asks.
  useLayoutEffect(() => {
    if (url === undefined) return;
    const stop = new AbortController();
    const load = async (): Promise<void> => {
      const result: typeof known = await ask<Data>(url, stop.signal)
        .then((data) => ({ data }), (error: Error) => ({ error: error.message }));
      if (stop.signal.aborted) return;
      const isPolled = asking.again !== undefined;
      setKnown((before) => ({ ...isPolled && before.url === url && { data: before.data }, ...result, url, version }));
      const wait = asking.again?.(result.data) ?? (result.error === UNREACHABLE ? RETRY_MS : undefined);
      if (wait !== undefined) timer = setTimeout(load, wait);
    };
    let timer = asking.delayMs === undefined ? void load() : setTimeout(load, asking.delayMs);
    return () => {
      stop.abort();
      clearTimeout(timer);
    };
  }, [url, version]);
  if (url === undefined) return { loading: false };
  if (known.url !== url) return { loading: true, data: asking.keep ? known.data : undefined };
  return { data: known.data, error: known.error, loading: known.version !== version };
}
