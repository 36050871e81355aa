import { type ComponentChild, h } from "preact";
import { useState } from "preact/hooks";
import type { Talker, Talkers } from "../protocol.ts";
import { type Query, urlOf, useAnswer } from "./api.ts";
import { button, placeholder } from "./parts.ts";
import { amount, count, size } from "./text.ts";

const TITLES = {
  conversations: [["Source", "Destination", "Protocol"], ["Packets", "Bytes"]],
  endpoints: [["Address"], ["Packets sent", "Bytes sent", "Packets received", "Bytes received"]],
} as const;

interface Props {
  readonly kind: keyof typeof TITLES;
  readonly query: Query;
  /** The capture's. Counting may take long, so it is not done again until the user asks. */
  readonly version: number;
  onNarrow(search: string): void;
}

/** The conversations or the endpoints of the selection, largest first. */
export function TalkerTable({ kind, query, version, onNarrow }: Props): ComponentChild {
  const [counted, setCounted] = useState(version);
  const { data, error, loading } = useAnswer<Talkers>(urlOf(kind, query), { version: counted });
  if (error) return placeholder("error", error);
  if (!data || loading) {
    return placeholder("loading", `Counting ${kind}…`, h("span", null, "A narrower window is quicker."));
  }
  const without = data.withoutAddress > 0
    ? `${amount(data.withoutAddress, "packet")} without a decoded IP address. `
    : "";
  const again = counted !== version && button("The capture has changed: count again", () => setCounted(version));
  if (data.total === 0) return placeholder("empty", `No ${kind} in this selection`, h("span", null, without), again);
  const [names, figures] = TITLES[kind];
  const bytesOf = (row: Talker): number => row.figures.reduce((sum, value, at) => sum + (at % 2) * value, 0);
  const most = Math.max(1, ...data.rows.map(bytesOf));
  const listed = data.rows.length < data.total ? `The largest ${data.rows.length} of ` : "";
  return h(
    "table",
    { class: "talkers" },
    h(
      "caption",
      null,
      `${listed}${amount(data.total, kind.slice(0, -1))}. ${without}Choose one to narrow to it. `,
      again,
    ),
    h(
      "thead",
      null,
      h("tr", null, [
        names.map((title) => h("th", { scope: "col" }, title)),
        figures.map((title) => h("th", { scope: "col", class: "figure" }, title)),
        h("th", { scope: "col" }, "Traffic"),
      ]),
    ),
    h(
      "tbody",
      null,
      data.rows.map((row) =>
        h("tr", { onClick: () => onNarrow(row.search) }, [
          row.names.map((name, at) => h("td", null, at === 0 ? h("button", { type: "button" }, name) : name)),
          row.figures.map((value, at) =>
            h("td", { class: "figure", title: count(value) }, (at % 2 ? size : count)(value))
          ),
          h("td", { class: "share" }, h("div", { style: { width: `${100 * bytesOf(row) / most}%` } })),
        ])
      ),
    ),
  );
}
