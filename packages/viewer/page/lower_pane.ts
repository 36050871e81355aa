import { type ComponentChild, h } from "preact";
import { useState } from "preact/hooks";
import type { PacketDetails, Status } from "../protocol.ts";
import type { Answer, Query } from "./api.ts";
import { PacketPane } from "./packet_pane.ts";
import { button, clamp, placeholder } from "./parts.ts";
import { TalkerTable } from "./talkers.ts";
import type { Go, View } from "./view.ts";

const TABS = ["packet", "conversations", "endpoints"] as const;

/** The pane's share of the page's height, in percent. */
const [LEAST, USUAL, MOST] = [15, 34, 60];

interface Props {
  readonly status: Status;
  readonly view: View;
  readonly go: Go;
  readonly query: Query;
  readonly packet: Answer<PacketDetails>;
}

/** The tabs below the list, and the handle that shares the height between the two. */
export function LowerPane({ status, view, go, query, packet }: Props): ComponentChild {
  const [share, setShare] = useState(USUAL);
  const tab = TABS.find((it) => it === view.tab) ?? "packet";
  const indexed = status.state === "ready";
  const show = (name: string): void => go({ tab: name === "packet" ? undefined : name });
  const onKeyDown = ({ key }: KeyboardEvent): void => {
    const step = { ArrowRight: 1, ArrowLeft: TABS.length - 1 }[key];
    if (!step) return;
    const next = TABS[(TABS.indexOf(tab) + step) % TABS.length]!;
    show(next);
    document.getElementById(`tab-${next}`)!.focus();
  };
  const content = (): ComponentChild => {
    if (tab !== "packet") {
      if (!indexed) return placeholder("empty", "This needs the index");
      const key = JSON.stringify([tab, query]);
      return h(TalkerTable, { key, kind: tab, query, version: status.version, onNarrow: (q) => go({ q }, "step") });
    }
    if (packet.error) return placeholder("error", packet.error);
    if (packet.data) return h(PacketPane, { packet: packet.data, local: view.zone === "local", indexed });
    if (packet.loading) return placeholder("loading", "Reading the packet…");
    return placeholder("empty", "No packet is chosen", h("span", null, "Click a row, or use the arrow keys."));
  };
  return h(
    "section",
    { class: "lower", "aria-label": "Packet and statistics", style: { height: `${share}vh` } },
    h("div", {
      ...{ role: "separator", tabIndex: 0, "aria-label": "Height of the lower pane" },
      ...{ "aria-valuenow": Math.round(share), "aria-valuemin": LEAST, "aria-valuemax": MOST },
      onPointerDown: (event: PointerEvent) => (event.currentTarget as Element).setPointerCapture(event.pointerId),
      onPointerMove: ({ buttons, clientY }: PointerEvent) =>
        void (buttons && setShare(clamp(100 - 100 * clientY / innerHeight, LEAST, MOST))),
      onKeyDown: ({ key }: KeyboardEvent) =>
        setShare(clamp(share + ({ ArrowUp: 3, ArrowDown: -3 }[key] ?? 0), LEAST, MOST)),
    }),
    h(
      "div",
      { role: "tablist", onKeyDown },
      TABS.map((name) =>
        button(name[0]!.toUpperCase() + name.slice(1), () => show(name), {
          ...{ id: `tab-${name}`, role: "tab", tabIndex: name === tab ? 0 : -1 },
          "aria-selected": name === tab,
        })
      ),
    ),
    h("div", { role: "tabpanel", "aria-labelledby": `tab-${tab}` }, content()),
  );
}
