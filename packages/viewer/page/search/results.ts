import { type ComponentChild, h } from "preact";
import type { SearchState, Status } from "../../protocol.ts";
import { button, placeholder } from "../parts.ts";
import { amount, count } from "../text.ts";

/** How many packets are listed, and whether that is all of them. */
export function extentOf(status: Status, search: SearchState | undefined): string {
  if (status.state === "waiting") return "No packets";
  if (status.state !== "ready") return `The first ${amount(status.packetCount, "packet")}`;
  if (!search) return status.packetCount === 0 ? "No packets" : `All ${amount(status.packetCount, "packet")}`;
  return `${search.state === "done" ? "" : "At least "}${count(search.count)} of ${
    amount(search.packetCount ?? status.packetCount, "packet")
  }`;
}

/** What the selection holds, and how far its search has come. */
export function resultLine(
  status: Status,
  search: SearchState | undefined,
  act: (action: string) => void,
): ComponentChild {
  const percent = `${Math.floor((search?.progress ?? 0) * 100)}%`;
  return [
    search?.state === "running" && [
      h("progress", { value: search.progress, "aria-label": "Searching" }),
      h("span", null, `Searching, ${percent}`),
      button("Cancel", () => act("cancel")),
    ],
    search?.state === "cancelled" && [
      h("span", null, `Cancelled at ${percent}: the rest has not been searched`),
      button("Go on", () => act("resume")),
    ],
    search?.state === "done" && (search.packetCount ?? Infinity) < status.packetCount &&
    button("The capture has grown: search again", () => act("renew")),
    h("span", { id: "extent", role: search?.state === "running" ? undefined : "status" }, extentOf(status, search)),
  ];
}

/** For a search that has found nothing: a file's name or a word is easily taken for a domain, a port or a filter. */
export function asTextButton(q: string | undefined, onSearch: (text: string) => void): ComponentChild {
  return q !== undefined && /^[^\s"'-][^\s"']*$/.test(q) &&
    button(`Search for "${q}" as text`, () => onSearch(`--stream-contains '${q}' --ignore-case`));
}

/** What the list shows while it has no rows. It says "none" only once all has been searched. */
export function absenceOf(
  status: Status,
  search: SearchState | "waiting" | "failed" | undefined,
  instead: ComponentChild,
): ComponentChild {
  if (status.state === "failed") return placeholder("empty", "The capture cannot be read");
  if (status.state === "waiting") {
    return placeholder("empty", "The folder has no capture yet", h("span", null, "It is shown as soon as it has."));
  }
  if (status.state === "indexing") return placeholder("loading", "Reading the first packets…");
  if (search === undefined) return placeholder("empty", "The capture has no packets");
  if (search === "failed") {
    return placeholder("empty", "The search could not be made", h("span", null, "The search field says why."), instead);
  }
  if (search === "waiting" || search.state === "running") return placeholder("loading", "Searching…");
  if (search.state === "cancelled") return placeholder("empty", "Nothing found before the search was cancelled");
  if (search.warnings.length === 0) return placeholder("empty", "No packets in this window");
  const reasons = search.warnings;
  return placeholder(
    "empty",
    "No packet matches",
    reasons.map((text) => h("span", null, text.replace(/^No packet matches: /, "Searched for: "))),
    search.text === undefined && instead,
  );
}
