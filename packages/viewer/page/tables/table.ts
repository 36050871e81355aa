import { type ComponentChild, h } from "preact";
import { useLayoutEffect, useRef } from "preact/hooks";
import type { Status, TableColumn, TableKind, TablePage, TableRow } from "../../protocol.ts";
import { type Query, urlOf } from "../api.ts";
import { useLongAnswer } from "../long_answer.ts";
import { button, group, placeholder } from "../parts.ts";
import { showing } from "../tabs.ts";
import { amount, count, duration, size, timeText } from "../text.ts";
import type { Go, View } from "../view.ts";

/** The server sends so many rows at a time. */
const PAGE_ROWS = 200;

interface Props {
  readonly kind: TableKind;
  readonly query: Query;
  readonly status: Status;
  readonly view: View;
  readonly go: Go;
  readonly deep: 1 | undefined;
  /** Leads to a search, and in it to a packet or its stream. */
  onChoose(search: string, row?: TableRow, tab?: string): void;
}

const ROW_BUTTONS = "tbody td:first-child button";

const FIGURES = { count, size, duration };

function isFigure({ format }: TableColumn): boolean {
  return format in FIGURES;
}

/** A row's value in each column. */
function valuesOf(row: TableRow, columns: readonly TableColumn[]): (string | number | null)[] {
  const names = [...row.names], figures = [...row.figures];
  return columns.map(({ format }) =>
    (format === "time" ? row.timeNs : (format === "text" ? names : figures).shift()) ?? null
  );
}

function textOf(value: string | number | null, { format, mayBeFault }: TableColumn, local: boolean): string {
  if (format === "time") return timeText(value as string | null, local).replace(/\d{6}$/, "");
  if (format === "text") return value as string;
  return value === null || (mayBeFault && value === 0) ? "" : FIGURES[format](value as number);
}

/** The arrow keys move between the rows' buttons, so that Tab need not pass through them all. */
function onKeyDown(event: KeyboardEvent): void {
  const buttons = [...(event.currentTarget as Element).querySelectorAll<HTMLElement>(ROW_BUTTONS)];
  const at = buttons.findIndex((it) => it.closest("tr") === (event.target as Element).closest("tr")),
    last = buttons.length - 1;
  const next =
    { ArrowDown: at + 1, ArrowUp: at - 1, PageDown: at + 15, PageUp: at - 15, Home: 0, End: last }[event.key];
  if (next === undefined) return;
  event.preventDefault();
  buttons[Math.max(0, Math.min(last, next))]?.focus();
}

/** The switch among the tables that share a tab, and the one for failures. */
function switchesOf({ kind, status, view, go }: Props): ComponentChild {
  const kindred = status.tables.filter(({ tab }) => tab === kind.tab);
  const switchTo = ({ route, title }: TableKind): ComponentChild =>
    button(title, () => go(showing(route), "step"), { id: `table-${route}`, "aria-pressed": route === kind.route });
  const toggle = (): void => go({ failed: view.failed ? undefined : "1", row: undefined }, "step");
  return [
    kindred.length > 1 && group("Tables", ...kindred.map(switchTo)),
    kind.hasFailures && button("Only failures", toggle, { "aria-pressed": view.failed !== undefined }),
  ];
}

/** One table of the selection. The server sorts all its rows, and sends one page. */
export function SelectionTable(props: Props): ComponentChild {
  const { kind, query, status, view, deep, go, onChoose } = props, failed = kind.hasFailures ? view.failed : undefined;
  const { route, noun, usualSort, columns } = kind;
  const sort = columns.find((it) => it.sort === view.sort)?.sort ?? usualSort, { reverse } = view;
  const current = Number(view.row ?? 1) - 1, from = current - current % PAGE_ROWS;
  const url = urlOf(route, { ...query, sort, reverse, failed, from: from || undefined });
  const { data, cover, again } = useLongAnswer<TablePage>(url, `Listing ${noun}s`, status);
  const frame = useRef<HTMLDivElement>(null);
  // Back and reload lead to the place that was left, and to its row.
  const onScroll = (): void => {
    if (frame.current) sessionStorage.setItem("scrolled", JSON.stringify([url, frame.current.scrollTop]));
  };
  useLayoutEffect(() => {
    const [left, top] = JSON.parse(sessionStorage.getItem("scrolled") ?? "[]");
    frame.current?.scrollTo(0, left === url ? top : 0);
    const row = current > from ? frame.current?.querySelectorAll<HTMLElement>(ROW_BUTTONS)[current - from] : undefined;
    row?.focus({ preventScroll: left === url });
  }, [data]);
  const framed = (content: ComponentChild, ...tools: ComponentChild[]): ComponentChild => [
    h("div", { class: "toolbar summary" }, switchesOf(props), ...tools),
    h("div", { class: "content" }, content),
  ];
  if (!data) return framed(cover);
  const { rows, total, withoutAddress, warnings } = data;
  const without = withoutAddress > 0 ? `${amount(withoutAddress, "packet")} without a decoded IP address. ` : "";
  if (total === 0) {
    const reasons = [without, ...warnings].map((text) => h("span", null, text));
    return framed(
      cover || placeholder("empty", `No ${failed ? "failed " : ""}${noun}s in this selection`, reasons, again),
    );
  }
  // The figure that the table is usually sorted by is drawn as a bar too.
  const values = rows.map((row) => valuesOf(row, columns)),
    barAt = columns.findIndex((it) => it.sort === usualSort && isFigure(it));
  const bars = barAt < 0 ? undefined : values.map((row) => Number(row[barAt])), most = Math.max(1, ...bars ?? []);
  const heading = (column: TableColumn): ComponentChild => {
    const { title, sort: own, descends } = column;
    const order = own !== sort ? undefined : !!descends === !reverse ? "descending" : "ascending";
    const onClick = (): void => go({ sort: own, reverse: order && !reverse ? "1" : undefined, row: undefined }, "step");
    return h(
      "th",
      { scope: "col", class: isFigure(column) && "figure", "aria-sort": order },
      own ? button(title, onClick) : title,
    );
  };
  /** Back leads to the row whose button has been pressed. */
  const action = (label: string, place: number, act: () => void, more: object = {}): ComponentChild => {
    const onClick = (event: Event): void => {
      event.stopPropagation();
      go({ row: String(from + place + 1) });
      act();
    };
    return h("button", { type: "button", onClick, ...more }, label);
  };
  const actions = (row: TableRow, place: number): ComponentChild =>
    h(
      "td",
      { class: "ways" },
      action("Stream", place, () => onChoose(row.search, row, "stream")),
      row.sha256 && h("a", {
        ...{ href: urlOf("file-download", { ...row.packet, sha256: row.sha256, deep }), download: "" },
        onClick: (event: Event) => event.stopPropagation(),
        title: "Save it under its SHA-256. It may be harmful.",
      }, "Save"),
    );
  const cell = (row: TableRow, place: number, column: TableColumn, at: number): ComponentChild => {
    const text = textOf(values[place]![at]!, column, view.zone === "local");
    return h(
      "td",
      {
        class: column.isElastic ? "elastic" : isFigure(column) && "figure",
        title: column.isElastic || text.length > 30 ? text : undefined,
      },
      at === 0
        ? h("button", { type: "button", tabIndex: place === 0 ? 0 : -1 }, text)
        : row.searches[at]
        ? action(text, place, () => onChoose(row.searches[at]!), { class: "trouble", title: "List these packets" })
        : row.faults[at]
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
    onChoose(row.search, row);
  };
  const tools = [
    h("span", null, h("b", null, listed + amount(total, noun)), `. ${without}A row leads to its packets.`),
    again,
    rows.length < total &&
    group("Pages", turn("Previous rows", Math.min(from, total) - PAGE_ROWS), turn("Next rows", from + PAGE_ROWS)),
  ];
  return framed([
    warnings.map((text) => h("p", { class: "warning" }, text)),
    h(
      "div",
      { class: "scroller", ref: frame, tabIndex: -1, "data-keys": true, onKeyDown, onScroll },
      h(
        "table",
        { "aria-label": `${noun}s` },
        h(
          "thead",
          null,
          h(
            "tr",
            null,
            columns.map(heading),
            bars && h("th", { scope: "col" }, "Share"),
            rows[0]?.packet && h("th", { scope: "col", class: "ways" }, "Open"),
          ),
        ),
        h(
          "tbody",
          null,
          rows.map((row, place) =>
            h(
              "tr",
              { class: row.faults.includes(true) && "troubled", onClick: () => choose(row, place) },
              columns.map((column, at) => cell(row, place, column, at)),
              bars && h("td", { class: "share" }, h("div", { style: { width: `${100 * bars[place]! / most}%` } })),
              row.packet && actions(row, place),
            )
          ),
        ),
      ),
    ),
    cover,
  ], ...tools);
}
