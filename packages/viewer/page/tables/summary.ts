import { type ComponentChild, h } from "preact";
import type { Lead, Status, SummaryPage, SummaryPart } from "../../protocol.ts";
import { type Query, urlOf } from "../api.ts";
import { useLongAnswer } from "../long_answer.ts";
import { button } from "../parts.ts";

interface Props {
  readonly query: Query;
  readonly status: Status;
  onLead(lead: Lead): void;
}

const NOTHING =
  "No client has many failed connections, no domain very many names, and no program was seen in plain HTTP.";

/** A first look at the selection, with what is worth a closer one at the top. */
export function SummaryView({ query, status, onLead }: Props): ComponentChild {
  const { data, cover, again } = useLongAnswer<SummaryPage>(urlOf("summary", query), "Summing up", status);
  if (!data) return cover;
  const card = ({ title, isFault, lead, rows }: SummaryPart): ComponentChild =>
    h(
      "section",
      { class: isFault && "troubled" },
      h("h2", null, lead ? button(title, () => onLead(lead)) : title),
      h(
        "dl",
        null,
        rows.map(({ figure, text, lead }) => [
          h("dt", null, figure),
          h("dd", { title: text }, lead ? button(text, () => onLead(lead)) : text),
        ]),
      ),
    );
  return [
    h("div", { class: "toolbar summary" }, h("b", null, data.facts.join(" · ")), again),
    data.warnings.map((text) => h("p", { class: "warning" }, text)),
    h(
      "div",
      { class: "scroller", role: "group", tabIndex: 0, "data-keys": true, "aria-label": "Summary" },
      h("div", { class: "cards" }, data.parts.map(card)),
      h("p", { class: "remark" }, [...data.parts.some((it) => it.isFault) ? [] : [NOTHING], ...data.caveats].join(" ")),
    ),
    cover,
  ];
}
