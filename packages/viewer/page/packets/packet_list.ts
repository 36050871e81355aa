import { type ComponentChild, h } from "preact";
import { useEffect, useLayoutEffect, useRef, useState } from "preact/hooks";
import type { PacketName, Row, Trouble, Troubles } from "../../protocol.ts";
import { type Query, urlOf, useAnswer } from "../api.ts";
import { clamp, placeholder, useSize } from "../parts.ts";
import { type KeptTop, useKeptTop } from "./kept_top.ts";
import { useRows } from "./row_cache.ts";
import { timeText } from "../text.ts";

/** As in style.css. The titles take one row too. */
const ROW_PIXELS = 20;

/** Browsers cap an element's height, Firefox at 17 million pixels. A longer list's scroll bar only gives its proportion. */
const MOST_PIXELS = 4_000_000;

/** Troubles are not looked for in the rows that a scroll passes over. */
const TROUBLES_DELAY_MS = 80;

const TROUBLES: Record<Trouble, [label: string, title: string]> = {
  "resent": ["Resent", "It repeats bytes, a SYN or a FIN"],
  "gap": ["Gap", "The bytes before it had not been captured"],
  "zero window": ["Zero window", "Its sender can take no more"],
  "reset": ["Reset", "It aborts the connection"],
  "unjudged": ["?", "Its connection's earlier packets lie too far back to tell whether it is resent; --resent tells"],
};

/** The characters of an IPv4 address with its port. */
const LEAST_END = 21;

interface Props {
  readonly query: Query;
  /** Changes when the list is another one. */
  readonly listKey: string;
  readonly total: number;
  /** Whether a search is still adding to that. */
  readonly isCounting: boolean;
  readonly deep: 1 | undefined;
  /** `undefined` until there is an index. */
  readonly kept: KeptTop | undefined;
  /** Rows that have come with the search. */
  readonly firstRows: readonly Row[] | undefined;
  readonly local: boolean;
  readonly chosen: Partial<PacketName> | undefined;
  /** Each new one gets the keys, and is brought into view unless the list `stays`. */
  readonly target: { readonly position: number; readonly stays?: boolean } | undefined;
  /** What to show while there are no rows. */
  readonly absence: ComponentChild;
  onChoose(row: Row): void;
}

/** The packets, of which only the rows in view exist. */
export function PacketList(
  { query, listKey, total, isCounting, deep, kept, firstRows, local, chosen, target, absence, onChoose }: Props,
): ComponentChild {
  const grid = useRef<HTMLDivElement>(null);
  const { height } = useSize(grid);
  const [wantedTop, setTop] = useState(0);
  /** The row that the keys move from. It is `unsettled` until its packet is known and has been chosen. */
  const [cursor, setCursor] = useState<{ position: number; unsettled?: boolean; isAtEnd?: boolean }>();
  const ownScroll = useRef(0);
  const shown = Math.max(1, height / ROW_PIXELS - 1);
  const lastTop = Math.max(0, total - shown);
  const top = Math.min(wantedTop, lastTop);
  const range = Math.min(MOST_PIXELS, lastTop * ROW_PIXELS);
  const [first, last] = [Math.floor(top), Math.min(total - 1, Math.floor(top + shown))];
  const { rowAt, near, error } = useRows(query, { listKey, total, first, last, firstRows });
  const { data: troubles } = useAnswer<Troubles>(
    kept && near[0] &&
      urlOf("troubles", { numbers: near.map(({ number }) => number).join(), identity: near[0].identity, deep }),
    { delayMs: TROUBLES_DELAY_MS, keep: true },
  );
  // Columns only widen, so that they hold still while the list is scrolled.
  const endWidth = useRef(LEAST_END);
  endWidth.current = Math.max(endWidth.current, ...near.flatMap((it) => [it.source.length, it.destination.length]));

  useLayoutEffect(() => {
    setCursor(undefined);
    endWidth.current = LEAST_END;
  }, [listKey]);
  useKeptTop(query, kept, first === 0 && !chosen ? null : rowAt(first), setTop);
  // End means the end of the whole list, so it keeps up with a count.
  useLayoutEffect(() => {
    if (!cursor?.isAtEnd || total === 0) return;
    setCursor({ position: total - 1, unsettled: true, isAtEnd: isCounting });
    setTop(lastTop);
  }, [total, isCounting]);
  useLayoutEffect(() => {
    if (!target) return;
    const { position } = target;
    setCursor({ position });
    if (target.stays) return;
    setTop((at) => position >= at && position + 1 <= at + shown ? at : Math.max(0, position - Math.floor(shown / 3)));
  }, [target]);
  useLayoutEffect(() => {
    const wanted = lastTop === 0 ? 0 : top / lastTop * range;
    if (Math.abs(grid.current!.scrollTop - wanted) < 1) return;
    grid.current!.scrollTop = wanted;
    ownScroll.current = grid.current!.scrollTop;
  }, [top, lastTop]);
  // The pane that opens below the list must not cover the row that opened it.
  useLayoutEffect(() => {
    if (cursor && !target?.stays) setTop((at) => clamp(at, cursor.position + 1 - shown, cursor.position));
  }, [height]);
  const atCursor = cursor && rowAt(cursor.position);
  useEffect(() => {
    if (!cursor?.unsettled || !atCursor || cursor.isAtEnd) return;
    setCursor((now) => now === cursor ? { position: cursor.position } : now);
    onChoose(atCursor);
  }, [cursor, atCursor]);

  const onScroll = (): void => {
    const { scrollTop } = grid.current!;
    if (scrollTop === ownScroll.current) return;
    ownScroll.current = scrollTop;
    setTop(scrollTop >= range - 1 ? lastTop : scrollTop / range * lastTop);
  };
  const onWheel = (event: WheelEvent): void => {
    if (range < MOST_PIXELS || event.ctrlKey) return;
    event.preventDefault();
    const rows = event.deltaY * [1 / ROW_PIXELS, 1, shown][event.deltaMode]!;
    setTop((at) => clamp(Math.min(at, lastTop) + rows, 0, lastTop));
  };
  const onKeyDown = (event: KeyboardEvent): void => {
    const page = Math.floor(shown);
    const steps: Record<string, number> = {
      ArrowDown: 1,
      ArrowUp: -1,
      PageDown: page,
      PageUp: -page,
      Home: -total,
      End: total,
    };
    const step = steps[event.key];
    if (step === undefined || event.altKey || (total === 0 && !isCounting)) return;
    event.preventDefault();
    setCursor((before) => {
      const position = clamp(
        before || Math.abs(step) > 1 ? (before?.position ?? first) + step : Math.ceil(top),
        0,
        total - 1,
      );
      setTop((at) => clamp(at, position + 1 - shown, position));
      return { position, unsettled: true, isAtEnd: event.key === "End" && isCounting };
    });
  };

  const rowFor = (position: number): ComponentChild => {
    const row = rowAt(position);
    return h("div", {
      key: position,
      id: `row-${position}`,
      role: "row",
      class: !row ? "waiting" : /\bRST\b/.test(row.info) ? "reset" : undefined,
      "aria-rowindex": position + 2,
      "aria-selected": cursor?.unsettled
        ? position === cursor.position
        : row !== undefined && row.number === chosen?.number && row.identity === (chosen.identity ?? row.identity),
      // What is clicked is what is seen, whatever has become of its position.
      onClick() {
        setCursor({ position, unsettled: !row });
        if (row) onChoose(row);
      },
    }, row ? cellsOf(row, local, troubles?.[row.identity]) : h("div", { role: "gridcell" }, "…"));
  };
  const titles = ["No.", local ? "Local time" : "Time (UTC)", "Source", "Destination", "Protocol", "Length", "Info"];
  const isInView = cursor && cursor.position >= first && cursor.position <= last;
  return h(
    "section",
    { class: "list", "aria-label": "Packet list" },
    h(
      "div",
      {
        ...{ ref: grid, id: "packets", role: "grid", tabIndex: 0, onScroll, onWheel, onKeyDown },
        "aria-label": "Packets",
        "data-keys": true,
        "aria-rowcount": total + 1,
        "aria-activedescendant": isInView ? `row-${cursor.position}` : undefined,
      },
      h(
        "div",
        { style: { height: `${height + range}px` } },
        h(
          "div",
          { class: "window", style: { height: `${height}px`, "--end": `${endWidth.current}ch` } },
          h(
            "div",
            { role: "row", class: "titles", "aria-rowindex": 1 },
            titles.map((it) => h("div", { role: "columnheader" }, it)),
          ),
          h(
            "div",
            { role: "rowgroup", style: { transform: `translateY(${Math.round((first - top) * ROW_PIXELS)}px)` } },
            Array.from({ length: last - first + 1 }, (_, at) => rowFor(first + at)),
          ),
        ),
      ),
    ),
    total === 0 ? absence : error && placeholder("error", error),
  );
}

/** If an address is too long for its column, it is cut, and not its port. */
function endOf(text: string): ComponentChild {
  const [, address = text, port] = /^(\[.*)(\]:\d+)$/.exec(text) ?? [];
  return h("div", { role: "gridcell", class: "address", title: text }, h("span", null, address), port);
}

function cellsOf(row: Row, local: boolean, troubles: readonly Trouble[] = []): ComponentChild {
  const { number, source, destination, length, info, name, message, comment } = row,
    protocol = row.application ?? row.protocol;
  const cell = (content: ComponentChild, more = {}): ComponentChild => h("div", { role: "gridcell", ...more }, content);
  return [
    cell(number),
    cell(timeText(row.timeNs, local)),
    endOf(source),
    endOf(destination),
    cell(protocol, { "data-protocol": protocol, title: protocol }),
    cell(length),
    cell([
      troubles.map((it) =>
        h("b", { class: it === "unjudged" ? "remark" : "trouble", title: TROUBLES[it][1] }, TROUBLES[it][0])
      ),
      name && h("b", { class: "name", title: name }, name),
      message && h("span", { title: message }, message + (info && ", ")),
      info,
      comment && h("span", { class: "comment", title: comment }, comment),
    ]),
  ];
}
