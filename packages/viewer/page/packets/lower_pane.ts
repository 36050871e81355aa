import { type ComponentChild, h } from "preact";
import { useLayoutEffect, useState } from "preact/hooks";
import type { PacketDetails } from "../../protocol.ts";
import type { Answer } from "../api.ts";
import { clamp, placeholder, symbolButton } from "../parts.ts";
import { count, timeText } from "../text.ts";
import { PacketPane } from "./packet_pane.ts";

/** The pane's share of the page's height, in percent. */
const [LEAST, USUAL, MOST] = [15, 25, 60];

interface Props {
  readonly packet: Answer<PacketDetails>;
  readonly local: boolean;
  readonly indexed: boolean;
  onConversation(search: string): void;
  onStream(): void;
  onClose(): void;
}

/** The chosen packet below the list, the ways on from it, and the handle that shares the height between the two. */
export function LowerPane({ packet, local, indexed, onConversation, onStream, onClose }: Props): ComponentChild {
  const [share, setShare] = useState(USUAL);
  const { data, error } = packet;
  const step = (label: string, onClick: () => void, title: string): ComponentChild =>
    h(
      "button",
      {
        ...{ type: "button", id: `follow-${label.toLowerCase()}`, onClick, "aria-keyshortcuts": label[0] },
        disabled: !indexed || !(packet.loading || data?.conversation),
        title: data?.conversation ? title : "This packet has no IP addresses",
      },
      label,
      h("kbd", { "aria-hidden": true }, label[0]),
    );
  // A key may be pressed before the packet that has just been chosen has come.
  const [isFollowing, setFollowing] = useState(false);
  useLayoutEffect(() => {
    if (!isFollowing || packet.loading) return;
    setFollowing(false);
    if (data?.conversation) onConversation(data.conversation);
  }, [isFollowing, packet.loading]);
  return h(
    "section",
    { class: "lower", "aria-label": "Packet", style: { height: `${share}vh` } },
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
      { class: "toolbar" },
      h("h2", null, data ? [`Packet ${count(data.number)}`, h("span", null, timeText(data.timeNs, local))] : "Packet"),
      step("Conversation", () => setFollowing(true), "List every packet of its conversation"),
      step("Stream", onStream, "Read what both sides said"),
      symbolButton("×", "Close the packet", onClose, {
        id: "close-packet",
        class: "close",
        "aria-keyshortcuts": "Escape",
      }),
    ),
    error
      ? placeholder("error", error)
      : data
      ? h(PacketPane, { packet: data, indexed })
      : placeholder("loading", "Reading the packet…"),
  );
}
