import { type ComponentChild, h } from "preact";
import { button } from "./parts.ts";
import type { Go, View } from "./view.ts";

const TITLES = {
  packets: "Packets",
  stream: "Stream",
  connections: "Connections",
  names: "Names",
  conversations: "Flows",
  endpoints: "Endpoints",
} as const;

export type Tab = keyof typeof TITLES;

const TABS = Object.keys(TITLES) as Tab[];

/** The tab that a view shows. */
export function tabOf(view: View): Tab {
  return TABS.find((it) => it === view.tab) ?? "packets";
}

/** The change of the view that shows a tab. Each table has orders of its own. */
export function showing(tab: Tab): View {
  return { tab: tab === "packets" ? undefined : tab, sort: undefined, reverse: undefined, row: undefined };
}

/** The ways to look at the selection. */
export function Tabs({ view, go }: { view: View; go: Go }): ComponentChild {
  const tab = tabOf(view);
  const onKeyDown = ({ key }: KeyboardEvent): void => {
    const step = { ArrowRight: 1, ArrowLeft: TABS.length - 1 }[key];
    if (!step) return;
    const next = TABS[(TABS.indexOf(tab) + step) % TABS.length]!;
    go(showing(next), "step");
    document.getElementById(`tab-${next}`)!.focus();
  };
  return h(
    "div",
    { role: "tablist", onKeyDown },
    TABS.map((name) =>
      button(TITLES[name], () => name !== tab && go(showing(name), "step"), {
        ...{ id: `tab-${name}`, role: "tab", tabIndex: name === tab ? 0 : -1 },
        "aria-selected": name === tab,
      })
    ),
  );
}
