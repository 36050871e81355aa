import { useEffect, useState } from "preact/hooks";
import type { SearchState, Status } from "../../protocol.ts";
import { type Answer, ask, type Query, urlOf, useAnswer } from "../api.ts";

/** Keeps up with the search for a query, which ends when the page goes on to another. `act` cancels or resumes it. */
export function useSearch(
  query: Query | undefined,
  status: Status,
): Answer<SearchState> & { act(action: string): void } {
  const [actions, setActions] = useState(0);
  const answer = useAnswer<SearchState>(query && urlOf("search", { ...query, generation: status.generation }), {
    version: `${status.version} ${actions}`,
    // While there is no match, the server waits a little for one before it answers.
    again: (search) => search?.state !== "running" ? undefined : search.count === 0 ? 0 : 80,
  });
  const leave = query?.q === undefined ? undefined : urlOf("leave", query);
  useEffect(() => {
    if (leave === undefined) return;
    const onLeave = (): void => void fetch(leave, { keepalive: true }).catch(() => {});
    addEventListener("pagehide", onLeave);
    return () => {
      removeEventListener("pagehide", onLeave);
      onLeave();
    };
  }, [leave]);
  const act = (action: string): void =>
    void ask(urlOf("search", { ...query, action })).catch(() => {}).then(() => setActions((count) => count + 1));
  return { ...answer, act };
}
