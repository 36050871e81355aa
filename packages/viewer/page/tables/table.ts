import { type ComponentChild, h } from "preact";
import { useLayoutEffect, useRef } from "preact/hooks";
import type { Status, Table, TableRow } from "../../protocol.ts";
import { type Query, urlOf } from "../api.ts";
import { useLongAnswer } from "../long_answer.ts";
import { button, placeholder } from "../parts.ts";
import { amount, count } from "../text.ts";
import type { Go, View } from "../view.ts";
import { type Column, type TableKind, TABLES } from "./columns.ts";

/** The server sends so many rows at a time. */
const PAGE_ROWS = 200;

interface Props {
  readonly kind: keyof typeof TABLES;
  readonly query: Query;
  readonly status: Status;
  readonly view: View;
  readonly go: Go;
  onChoose(row: TableRow): void;
}

/** The arrow keys move between the rows' buttons, so that Tab need not pass through them all. */
function onKeyDown(event: KeyboardEvent): void {
  const buttons = [...(event.currentTarget as Element).querySelectorAll<HTMLElement>("tbody button")];
  const at = buttons.indexOf(event.target as HTMLElement), last = buttons.length - 1;
  const next =
    { ArrowDown: at + 1, ArrowUp: at - 1, PageDown: at + 15, PageUp: at - 15, Home: 0, End: last }[event.key];
  if (next === undefined) return;
  event.preventDefault();
  buttons[Math.max(0, Math.min(last, next))]?.focus();
}

/** The connections, names, flows or endpoints of the selection. The server sorts them all, and sends one page. */
export function SelectionTable({ kind, query, status, view, go, onChoose }: Props): ComponentChild {
  const { noun, usualSort, columns }: TableKind = TABLES[kind];
  const sort = columns.find((it) => it.sort === view.sort)?.sort ?? usualSort, { reverse } = view;
  const current = Number(view.row ?? 1) - 1, from = current - current % PAGE_ROWS;
  const url = urlOf(kind, { ...query, sort, reverse, from: from || undefined });
  const { data, cover, again } = useLongAnswer<Table>(url, `Listing ${noun}s`, status);
  const frame = useRef<HTMLDivElement>(null);
  // Back leads to the row that was left.
  useLayoutEffect(() => {
    frame.current?.scrollTo(0, 0);
    if (current > from) frame.current?.querySelectorAll<HTMLElement>("tbody button")[current - from]?.focus();
  }, [data]);
  if (!data) return cover;
  const { rows, total, withoutAddress, warnings } = data;
  const without = withoutAddress > 0 ? `${amount(withoutAddress, "packet")} without a decoded IP address. ` : "";
  if (total === 0) {
    const reasons = [without, ...warnings].map((text) => h("span", null, text));
    return cover || placeholder("empty", `No ${noun}s in this selection`, reasons, again);
  }
  const weight = columns.find((it) => it.weight)?.weight, most = Math.max(1, ...rows.map((row) => weight?.(row) ?? 0));
  const heading = ({ title, sort: own, isFigure, descends = isFigure }: Column): ComponentChild => {
    const order = own !== sort ? undefined : !!descends === !reverse ? "descending" : "ascending";
    const onClick = (): void => go({ sort: own, reverse: order && !reverse ? "1" : undefined, row: undefined }, "step");
    return h(
      "th",
      { scope: "col", class: isFigure && "figure", "aria-sort": order },
      own ? button(title, onClick) : title,
    );
  };
  const cell = (row: TableRow, place: number, column: Column, at: number): ComponentChild => {
    const text = column.text(row, view.zone === "local");
    return h(
      "td",
      { class: column.isFigure && "figure", title: text.length > 30 ? text : undefined },
      at === 0
        ? h("button", { type: "button", tabIndex: place === 0 ? 0 : -1 }, text)
        : column.isTrouble?.(row)
        ? h("span", { class: "trouble" }, text)
        : text,
    );
  };
  const listed = rows.length < total ? `${count(Math.min(from + 1, total))} to ${count(from + rows.length)} of ` : "";
  const turn = (label: string, to: number): ComponentChild => {
    const isThere = to >= 0 && to < total;
    return button(label, () => isThere && go({ row: String(to + 1) }, "step"), { "aria-disabled": !isThere });
  };
  const choose = (row: TableRow, place: number): void => {
    go({ row: String(from + place + 1) });
    onChoose(row);
  };
  return [
    h(
      "div",
      { class: "toolbar summary" },
      h("span", null, h("b", null, listed + amount(total, noun)), `. ${without}A row leads to its packets.`),
      again,
      rows.length < total && h(
        "div",
        { class: "group", role: "group", "aria-label": "Pages" },
        ...[turn("Previous rows", Math.min(from, total) - PAGE_ROWS), turn("Next rows", from + PAGE_ROWS)],
      ),
    ),
    warnings.map((text) => h("p", { class: "warning" }, text)),
    h(
      "div",
      { class: "scroller", ref: frame, tabIndex: -1, "data-keys": true, onKeyDown },
      h(
        "table",
        { "aria-label": `${noun}s` },
        h("thead", null, h("tr", null, columns.map(heading), weight && h("th", { scope: "col" }, "Share"))),
        h(
          "tbody",
          null,
          rows.map((row, place) =>
            h(
              "tr",
              { class: columns.some((it) => it.isTrouble?.(row)) && "troubled", onClick: () => choose(row, place) },
              columns.map((column, at) => cell(row, place, column, at)),
              weight && h("td", { class: "share" }, h("div", { style: { width: `${100 * weight(row) / most}%` } })),
            )
          ),
        ),
      ),
    ),
    cover,
  ];
}
