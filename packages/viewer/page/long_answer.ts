import { type ComponentChild, h } from "preact";
import { useState } from "preact/hooks";
import type { Status, WorkState } from "../protocol.ts";
import { urlOf, useAnswer } from "./api.ts";
import { button, placeholder } from "./parts.ts";

const POLL_MS = 200;

interface LongAnswer<Data> {
  /** The latest answer, which is that to an earlier address while there is a `cover`. */
  readonly data: Data | undefined;
  /** What to show in place of the answer: progress, an error, or that it was cancelled. */
  readonly cover: ComponentChild;
  /** If the capture has grown since, the button that asks again. */
  readonly again: ComponentChild;
}

/** The answer to a request that may take long. It is not asked again as the capture grows, but only if numbers move. */
export function useLongAnswer<Data>(url: string, doing: string, { version, generation }: Status): LongAnswer<Data> {
  const [cancelled, setCancelled] = useState<string>();
  const [asked, setAsked] = useState({ url, version });
  if (asked.url !== url) {
    setAsked({ url, version });
    setCancelled(undefined);
  }
  const [tries, setTries] = useState(0);
  const isCancelled = cancelled === url;
  const { data, error, loading } = useAnswer<Data>(isCancelled ? undefined : url, {
    version: `${generation} ${tries}`,
    keep: true,
  });
  const work = useAnswer<WorkState>(
    loading ? urlOf("progress", { of: url.slice(url.indexOf("/api/") + 5) }) : undefined,
    {
      delayMs: POLL_MS,
      again: () => POLL_MS,
    },
  );
  const retry = (): void => {
    setAsked({ url, version });
    setCancelled(undefined);
    setTries(tries + 1);
  };
  const progress = work.data?.progress;
  const cover = isCancelled ? placeholder("empty", "Cancelled", button("Start again", retry)) : loading
    ? placeholder(
      "loading",
      `${doing}…`,
      h("progress", { "aria-label": doing, ...progress !== undefined && { value: progress } }),
      button("Cancel", () => setCancelled(url)),
    )
    : error && placeholder("error", error, button("Try again", retry));
  return { data, cover, again: asked.version !== version && button("The capture has changed: read again", retry) };
}
