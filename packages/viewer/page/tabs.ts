import { type ComponentChild, h } from "preact";
import type { Status } from "../protocol.ts";
import { button } from "./parts.ts";
import type { Go, View } from "./view.ts";

/** Each tab's title, by its name in the page's address. Kindred tables share a tab. */
function titlesOf({ tables }: Status): Map<string, string> {
  const own = tables.filter(({ route, tab }) => route === tab).map(({ route, title }) => [route, title] as const);
  return new Map([["summary", "Summary"], ["packets", "Packets"], ["stream", "Stream"], ...own]);
}

/** The tab or the table that a view shows. */
export function tabOf({ tab = "" }: View, status: Status): string {
  return titlesOf(status).has(tab) || status.tables.some(({ route }) => route === tab) ? tab : "packets";
}

/** The tab that is selected while that is shown. */
export function selectedTab(view: View, status: Status): string {
  return status.tables.find(({ route }) => route === view.tab)?.tab ?? tabOf(view, status);
}

/** The change of the view that shows a tab. Each table has orders of its own. */
export function showing(tab: string): View {
  return { tab, sort: undefined, reverse: undefined, failed: undefined, row: undefined };
}

/** The ways to look at the selection. */
export function Tabs({ status, view, go }: { status: Status; view: View; go: Go }): ComponentChild {
  const tab = selectedTab(view, status), titles = titlesOf(status), tabs = [...titles.keys()];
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
