import { type ComponentChild, h } from "preact";
import type { Status } from "../protocol.ts";
import { button } from "./parts.ts";
import type { Go, View } from "./view.ts";

/** Each tab's title, by its name in the page's address. */
function titlesOf({ tables }: Status): Map<string, string> {
  return new Map([["packets", "Packets"], ["stream", "Stream"], ...tables.map((it) => [it.route, it.title] as const)]);
}

/** The tab that a view shows. */
export function tabOf(view: View, status: Status): string {
  return view.tab !== undefined && titlesOf(status).has(view.tab) ? view.tab : "packets";
}

/** The change of the view that shows a tab. Each table has orders of its own. */
export function showing(tab: string): View {
  return { tab: tab === "packets" ? undefined : tab, sort: undefined, reverse: undefined, row: undefined };
}

/** The ways to look at the selection. */
export function Tabs({ status, view, go }: { status: Status; view: View; go: Go }): ComponentChild {
  const tab = tabOf(view, status), titles = titlesOf(status), tabs = [...titles.keys()];
  const onKeyDown = ({ key }: KeyboardEvent): void => {
    const step = { ArrowRight: 1, ArrowLeft: tabs.length - 1 }[key];
    if (!step) return;
    const next = tabs[(tabs.indexOf(tab) + step) % tabs.length]!;
    go(showing(next), "step");
    document.getElementById(`tab-${next}`)!.focus();
  };
  return h(
    "div",
    { role: "tablist", onKeyDown },
    tabs.map((name) =>
      button(titles.get(name)!, () => name !== tab && go(showing(name), "step"), {
        ...{ id: `tab-${name}`, role: "tab", tabIndex: name === tab ? 0 : -1 },
        "aria-selected": name === tab,
      })
    ),
  );
}
