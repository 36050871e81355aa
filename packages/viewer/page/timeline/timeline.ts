import { type ComponentChild, h } from "preact";
import { useRef, useState } from "preact/hooks";
import type { Mark, SearchHits, Status, Traffic } from "../../protocol.ts";
import { type Query, urlOf, useAnswer } from "../api.ts";
import { ticksIn } from "./axis.ts";
import { button, clamp, group, placeholder, symbolButton, useSize } from "../parts.ts";
import { amount, duration, size, timeText } from "../text.ts";
import type { Go, View } from "../view.ts";

const PERIOD_PIXELS = 4;

/** Packets stand on the middle line, and bytes on the bottom one. */
const [TOP, MIDDLE, BOTTOM, HEIGHT] = [16, 44, 58, 74];
const NARROWEST = 100n;

/** A pointer that moves less than this has clicked, not dragged. */
const DRAG_PIXELS = 4;

interface Props {
  readonly status: Status;
  readonly view: View;
  readonly go: Go;
  /** The search whose hits are drawn, and how many it has so far. */
  readonly search: { readonly query: Query; readonly count: number } | undefined;
  readonly chosenNs: string | null | undefined;
  onPick(ns: bigint): void;
}

/** Packets and bytes over time. Dragging selects a window, which the rest of the page then keeps to. */
export function Timeline({ status, view, go, search, chosenNs, onPick }: Props): ComponentChild {
  const frame = useRef<HTMLDivElement>(null);
  const { width } = useSize(frame);
  const [pointer, setPointer] = useState<{ x: number; from?: number }>();
  const wheeledAt = useRef(0);
  const local = view.zone === "local";
  const { earliestNs = null, latestNs = null } = status.totals ?? {};
  const [first, last] = [BigInt(earliestNs ?? 0), BigInt(latestNs ?? 0)];
  const margin = last - first < NARROWEST ? NARROWEST : (last - first) / 200n + 1n;
  const whole = [first - margin, last + margin] as const;
  const [since, until] = view.since ? [BigInt(view.since), BigInt(view.until!)] : whole;
  const periods = clamp(Math.floor(width / PERIOD_PIXELS), 1, Math.min(2000, Number(until - since)));
  const canDraw = earliestNs !== null && width > 0;
  const url = canDraw ? urlOf("timeline", { since: String(since), until: String(until), periods }) : undefined;
  const { data: traffic, error, loading } = useAnswer<Traffic>(url, { version: status.version, keep: true });
  const hitsUrl = canDraw && search?.count
    ? urlOf("hits", { ...search.query, from: String(since), to: String(until), periods })
    : undefined;
  const { data: hits } = useAnswer<SearchHits>(hitsUrl, { version: `${status.generation} ${search?.count}` });

  const xOf = (ns: bigint | string): number => Number(BigInt(ns) - since) / Number(until - since) * width;
  const timeAt = (x: number): bigint => since + BigInt(Math.round(x / width * Number(until - since)));
  const show = (from: bigint, to: bigint, kind?: "step"): void => {
    const lacking = to - from < NARROWEST ? NARROWEST - (to - from) : 0n;
    if (to - from >= whole[1] - whole[0]) return go({ since: undefined, until: undefined }, kind);
    const shift = from < whole[0] ? whole[0] - from : to > whole[1] ? whole[1] - to : 0n;
    go({ since: String(from + shift - lacking / 2n), until: String(to + shift + lacking / 2n) }, kind);
  };
  const zoom = (factor: number, x = width / 2, kind?: "step"): void =>
    show(timeAt(x - x * factor), timeAt(x + (width - x) * factor), kind);
  const pan = (share: number): void => show(timeAt(share * width), timeAt((1 + share) * width), "step");
  const xIn = (event: MouseEvent): number =>
    clamp(event.clientX - frame.current!.getBoundingClientRect().left, 0, width);
  const handlers = {
    onPointerDown(event: PointerEvent) {
      if (event.button !== 0) return;
      (event.currentTarget as Element).setPointerCapture(event.pointerId);
      setPointer({ x: xIn(event), from: xIn(event) });
    },
    onPointerMove: (event: PointerEvent) => setPointer((before) => ({ x: xIn(event), from: before?.from })),
    onPointerLeave: () => setPointer(undefined),
    onPointerUp(event: PointerEvent) {
      const [x, from] = [xIn(event), pointer?.from];
      setPointer({ x });
      if (from === undefined) return;
      if (Math.abs(x - from) >= DRAG_PIXELS) show(timeAt(Math.min(x, from)), timeAt(Math.max(x, from)), "step");
      else onPick(timeAt(Math.floor(x / width * periods) * width / periods));
    },
    onWheel(event: WheelEvent) {
      event.preventDefault();
      const pause = event.timeStamp - wheeledAt.current;
      if (event.deltaY === 0 || pause < 80) return;
      wheeledAt.current = event.timeStamp;
      zoom(event.deltaY < 0 ? 0.6 : 1 / 0.6, xIn(event), pause > 1000 ? "step" : undefined);
    },
  };

  const chart = canDraw && h(
    "svg",
    {
      width,
      height: HEIGHT,
      role: "img",
      class: search && "searched",
      "aria-label": "Packets and bytes over time",
      "aria-busy": loading,
      ...handlers,
    },
    ticksIn(since, until, width, local).map(({ ns, label }) =>
      h(
        "g",
        { class: "tick", transform: `translate(${xOf(ns)})` },
        h("line", { y1: TOP, y2: BOTTOM + 5 }),
        xOf(ns) + label.length * 7 < width && h("text", { x: 4, y: HEIGHT - 3 }, label),
      )
    ),
    traffic && [marks(traffic.marks, xOf, width), series(traffic, xOf)],
    hits &&
      h("path", { class: "hits", d: barsOf(hits, hits.packets, xOf, { base: MIDDLE, room: MIDDLE - TOP, least: 6 }) }),
    [MIDDLE, BOTTOM].map((y) => h("line", { class: "base", x2: width, y1: y, y2: y })),
    chosenNs &&
      h("path", { class: "chosen", d: `M${clamp(xOf(chosenNs), -9, width + 9)} ${TOP - 4}V${BOTTOM}l-4 6h8l-4-6` }),
    pointer && h("rect", {
      class: "brush",
      x: Math.min(pointer.x, pointer.from ?? pointer.x),
      width: Math.max(1, Math.abs(pointer.x - (pointer.from ?? pointer.x))),
      height: BOTTOM,
    }),
  );
  const tip = pointer?.from !== undefined
    ? duration(Math.abs(Number(timeAt(pointer.x) - timeAt(pointer.from))))
    : pointer && traffic && !loading &&
      tipAt(traffic, pointer.x, { hits, xOf, width, time: timeText(timeAt(pointer.x), local) });
  const pivot = chosenNs && xOf(chosenNs) >= 0 && xOf(chosenNs) <= width ? xOf(chosenNs) : width / 2;
  const zoomed = view.since !== undefined;
  return h(
    "section",
    { class: "timeline", "aria-label": "Timeline" },
    canDraw && h(
      "div",
      { class: "caption" },
      h("span", { class: "span" }, zoomed ? "Window " : "From ", h("b", null, timeText(zoomed ? since : first, local))),
      h("span", null, duration(Number(zoomed ? until - since : last - first))),
      traffic && legend(traffic, hits),
      group(
        "Window",
        symbolButton("←", "Earlier", () => pan(-0.5), { disabled: !zoomed }),
        symbolButton("−", "Zoom out", () => zoom(3, pivot, "step"), { disabled: !zoomed }),
        symbolButton("+", "Zoom in", () => zoom(1 / 3, pivot, "step"), { title: "Zoom in, or drag on the timeline" }),
        symbolButton("→", "Later", () => pan(0.5), { disabled: !zoomed }),
        button("Whole capture", () => show(...whole, "step"), { disabled: !zoomed }),
      ),
    ),
    h(
      "div",
      { class: "chart", ref: frame },
      error ? placeholder("error", error) : chart || absence(status),
      tip &&
        h("div", {
          class: "tip",
          style: pointer!.x < width / 2 ? { left: `${pointer!.x + 12}px` } : { right: `${width - pointer!.x + 12}px` },
        }, tip),
    ),
  );
}

function absence({ state, progress }: Status): ComponentChild {
  if (state !== "indexing") return placeholder("empty", state === "ready" ? "No packet has a time" : "No timeline");
  const { bytes = 0, totalBytes } = progress ?? {};
  return placeholder(
    "empty",
    `Indexing: ${size(bytes)}${totalBytes ? ` of ${size(totalBytes)}` : ""}`,
    h("progress", { "aria-label": "Indexing", ...totalBytes && { max: totalBytes, value: bytes } }),
    h("span", null, "This happens once. The timeline and the search follow it."),
  );
}

function legend({ since, until, packets, bytes, exact }: Traffic, hits: SearchHits | undefined): ComponentChild {
  const about = exact ? "" : "≈ ";
  return h(
    "span",
    {
      class: "legend",
      title: exact ? "Counted from the packets" : "Estimated from the index; zoom in for exact counts",
    },
    `Peak per ${duration(Number(BigInt(until) - BigInt(since)) / packets.length)}:`,
    h("span", { class: "key packets" }, about + amount(Math.max(...packets), "packet")),
    h("span", { class: "key bytes" }, about + size(Math.max(...bytes))),
    hits && h("span", { class: "key hits" }, amount(Math.max(0, ...hits.packets), "hit")),
  );
}

/** Drawn by their own times, so that the earlier picture stretches into place while the next is fetched. */
function barsOf(
  { since, until }: SearchHits,
  values: readonly number[],
  xOf: (ns: string) => number,
  { base, room, least = 1.5 }: { base: number; room: number; least?: number },
): string {
  const [left, step, most] = [xOf(since), (xOf(until) - xOf(since)) / values.length, Math.max(1, ...values)];
  return values.map((value, at) => {
    const height = Math.max(least, value / most * room);
    return value > 0 ? `M${left + at * step} ${base}v${-height}h${step * 0.8}v${height}z` : "";
  }).join("");
}

function series(traffic: Traffic, xOf: (ns: string) => number): ComponentChild {
  return [
    h("path", { class: "packets", d: barsOf(traffic, traffic.packets, xOf, { base: MIDDLE, room: MIDDLE - TOP }) }),
    h("path", { class: "bytes", d: barsOf(traffic, traffic.bytes, xOf, { base: BOTTOM, room: BOTTOM - MIDDLE - 2 }) }),
  ];
}

function marks(all: readonly Mark[], xOf: (ns: string) => number, width: number): ComponentChild {
  const lines = all.filter(({ kind }) => kind !== "gap").sort((a, b) => xOf(a.startNs) - xOf(b.startNs));
  return [
    all.filter(({ kind }) => kind === "gap").map(({ startNs, endNs }) => {
      const [from, to] = [Math.max(0, xOf(startNs)), Math.min(width, xOf(endNs!))];
      return to > from && h(
        "g",
        { class: "mark gap" },
        h("rect", { x: from, y: TOP, width: Math.max(1, to - from), height: BOTTOM - TOP }),
        to - from > 40 && h("text", { x: (from + to) / 2, y: (TOP + MIDDLE) / 2 + 4 }, "gap"),
      );
    }),
    lines.map(({ kind, label, startNs }, at) => {
      const x = xOf(startNs);
      const room = Math.min(width, at + 1 < lines.length ? xOf(lines[at + 1]!.startNs) : width) - x;
      const [name, fitting] = [label.split(/[/\\]/).at(-1)!, Math.floor((room - 8) / 6.8)];
      // Of lines that crowd together, a stub at the top is enough.
      return h(
        "g",
        { class: `mark ${kind}` },
        h("line", { x1: x, x2: x, y1: 3, y2: room < 12 && lines.length > 20 ? 10 : BOTTOM }),
        fitting >= 6 && h("text", { x: x + 4, y: 11 }, name.length <= fitting ? name : `…${name.slice(1 - fitting)}`),
      );
    }),
  ];
}

function tipAt(
  { packets, bytes, exact, marks }: Traffic,
  x: number,
  { hits, xOf, width, time }: { hits?: SearchHits; xOf(ns: string): number; width: number; time: string },
): ComponentChild {
  const at = Math.min(packets.length - 1, Math.floor(x / width * packets.length));
  const near = marks.filter(({ startNs, endNs = startNs }) => xOf(startNs) - 4 <= x && x <= xOf(endNs) + 4).slice(0, 2);
  const lines = [time, `${exact ? "" : "≈ "}${amount(packets[at]!, "packet")}, ${size(bytes[at]!)}`];
  if (hits) lines.push(amount(hits.packets[at] ?? 0, "hit"));
  return [...lines, ...near.map(({ label }) => label)].map((line) => h("div", null, line));
}
