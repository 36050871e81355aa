import { useEffect, useLayoutEffect, useState } from "preact/hooks";
import type { Place, Row } from "../../protocol.ts";
import { type Query, urlOf, useAnswer } from "../api.ts";

/** How the address keeps the list's place. */
export interface KeptTop {
  /** Changes with the list, and when the browser has gone back. */
  readonly visit: string;
  /** The number and the identity of the first row in view. */
  readonly top: string | undefined;
  onTop(top: string | undefined): void;
}

/**
 * Keeps the same packet at the top of the list after Back, a reload, or a turn of the ring. `row` is the one that is there
 * now: `null` if nothing need be kept, and `undefined` until it is known.
 */
export function useKeptTop(
  query: Query,
  kept: KeptTop | undefined,
  row: Row | null | undefined,
  scrollTo: (position: number) => void,
): void {
  const { visit, top } = kept ?? {};
  const [restored, setRestored] = useState<string>();
  const isRestoring = restored !== visit, [number, identity] = top?.split("_") ?? [];
  const { data: place, loading } = useAnswer<Place>(
    isRestoring && top ? urlOf("locate", { ...query, number, identity }) : undefined,
    { version: visit, again: (place) => place?.pending ? 200 : undefined },
  );
  useLayoutEffect(() => {
    if (!isRestoring || loading || place?.pending) return;
    scrollTo(place?.position ?? 0);
    setRestored(visit);
  }, [visit, isRestoring, loading, place]);
  const now = row ? `${row.number}_${row.identity}` : undefined;
  useEffect(() => {
    if (!isRestoring && row !== undefined && now !== top) kept?.onTop(now);
  }, [isRestoring, row === undefined, now]);
}
