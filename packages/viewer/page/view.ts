import { useEffect, useState } from "preact/hooks";

// deno-fmt-ignore
const NAMES = [
  "q", "since", "until", "packet", "identity", "top", "tab", "sort", "reverse", "failed", "row", "side", "hex", "page", "find", "match",
  "zone", "theme",
] as const;

/**
 * All that the address bar holds: the search, the window in nanoseconds, the chosen packet, the list's first row, a table's order and row, the
 * place in a stream, and how all is shown.
 */
export type View = Partial<Record<(typeof NAMES)[number], string>>;

const NUMBERS = ["packet", "row", "page", "match"] as const;

/** Changes the view. A "step" is one that Back undoes. */
export type Go = (change: View, kind?: "step") => void;

/** Browsers refuse a page that rewrites its address at every key. */
const REWRITE_MS = 120;

function read(): View {
  const given = new URLSearchParams(location.hash.slice(1));
  const view: View = Object.fromEntries(NAMES.map((name) => [name, given.get(name) || undefined]));
  const isWindow = [view.since, view.until].every((it) => /^-?\d{1,30}$/.test(it ?? "")) &&
    BigInt(view.since!) < BigInt(view.until!);
  return {
    ...view,
    ...!isWindow && { since: undefined, until: undefined },
    ...Object.fromEntries(
      NUMBERS.flatMap((name) => /^[1-9]\d{0,14}$/.test(view[name] ?? "") ? [] : [[name, undefined]]),
    ),
  };
}

let current = read();
let timer: ReturnType<typeof setTimeout> | undefined;

function addressOf(view: View): string {
  const given = NAMES.flatMap((name) => view[name] ? [[name, view[name]]] : []);
  return `${location.pathname}${location.search}${given.length > 0 ? `#${new URLSearchParams(given)}` : ""}`;
}

/** The view, the way to change it, and how often the browser has changed it instead. */
export function useView(): [View, Go, number] {
  const [view, setView] = useState(current);
  const [returns, setReturns] = useState(0);
  useEffect(() => {
    const onReturn = (): void => {
      clearTimeout(timer);
      // These are the user's habits, not places to go back to.
      setView(current = { ...read(), zone: current.zone, theme: current.theme });
      history.replaceState(null, "", addressOf(current));
      setReturns((count) => count + 1);
    };
    addEventListener("popstate", onReturn);
    return () => removeEventListener("popstate", onReturn);
  }, []);
  const go: Go = (change, kind) => {
    const before = addressOf(current);
    const isOtherList = (["q", "since", "until"] as const).some((name) =>
      name in change && change[name] !== current[name]
    );
    setView(current = { ...current, ...isOtherList && { top: undefined }, ...change });
    clearTimeout(timer);
    if (kind !== "step") timer = setTimeout(() => history.replaceState(null, "", addressOf(current)), REWRITE_MS);
    else {
      history.replaceState(null, "", before);
      if (addressOf(current) !== before) history.pushState(null, "", addressOf(current));
    }
  };
  return [view, go, returns];
}
