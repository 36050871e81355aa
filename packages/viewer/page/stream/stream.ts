import { type ComponentChild, h } from "preact";
import { useLayoutEffect, useMemo, useRef, useState } from "preact/hooks";
import type { PacketName, Status, StreamPage } from "../../protocol.ts";
import { type Query, urlOf } from "../api.ts";
import { useLongAnswer } from "../long_answer.ts";
import { button, group, placeholder, symbolButton } from "../parts.ts";
import { count } from "../text.ts";
import type { Go, View } from "../view.ts";
import { Pieces } from "./pieces.ts";

/** A page beyond the end means the last one. */
const LAST_PAGE = "999999999999";

interface Props {
  /** Names the packet whose conversation it is. */
  readonly packet: Query;
  /** The text that the search has looked for. */
  readonly hit: string | undefined;
  readonly status: Status;
  readonly view: View;
  readonly go: Go;
  onPacket(packet: PacketName): void;
}

/** What both sides of a conversation said, a page at a time. */
export function StreamView({ packet, hit, status, view, go, onPacket }: Props): ComponentChild {
  const { side, hex, page: wanted } = view, find = view.find ?? (wanted === undefined && !side ? hit : undefined);
  const match = Number(view.match ?? 0), local = view.zone === "local";
  const frame = useRef<HTMLDivElement>(null);
  const [draft, setDraft] = useState(find ?? "");
  /** The page from which the server is to look for the next match. */
  const [seeking, setSeeking] = useState<number>();
  const [note, setNote] = useState<string>();
  const query = { ...packet, side, find, hex: find && hex, page: seeking ?? wanted, seek: seeking && 1 };
  const doing = seeking ? "Searching the stream" : "Reading the stream";
  const { data, cover, again } = useLongAnswer<StreamPage>(urlOf("stream", query), doing, status);
  const matchCount = Math.max(0, ...data?.pieces.map(({ marks }) => marks.at(-1)?.[2] ?? 0) ?? []);

  useLayoutEffect(() => setDraft(find ?? ""), [find]);
  useLayoutEffect(() => setSeeking(undefined), [wanted, side]);
  useLayoutEffect(() => {
    if (cover || !data) return;
    if (seeking && matchCount > 0) go({ page: String(data.page), match: "1" });
    else if (seeking) setNote(seeking === 1 ? "Not in what was captured" : "No further match");
    else if (wanted === undefined) go({ page: String(data.page), find, match: data.match?.toString() });
    else if (String(data.page) !== wanted) go({ page: String(data.page) });
    setSeeking(undefined);
  }, [data, !cover]);
  useLayoutEffect(() => {
    frame.current?.scrollTo(0, 0);
    const [mark, chosen] = ["mark.current", ".piece.chosen"].map((it) => frame.current?.querySelector(it));
    (mark ?? chosen)?.scrollIntoView({ block: mark ? "center" : "start" });
  }, [data, match, hex]);
  useLayoutEffect(() => {
    if (document.activeElement === document.body) frame.current?.focus();
  }, [data === undefined]);
  const pieces = useMemo(
    () => data && h(Pieces, { pieces: data.pieces, isHex: hex !== undefined, local, match, onPacket }),
    [data, hex, local, match],
  );
  if (!data) return cover;

  const { page, pageCount, protocol, warnings } = data, isLast = page === pageCount;
  const change = (next: View): void => {
    setNote(undefined);
    setSeeking(undefined);
    go({ match: undefined, ...next }, "step");
  };
  const onFind = (event: Event): void => {
    event.preventDefault();
    if (draft !== (find ?? "")) change({ find: draft || undefined });
    if (draft === "") return;
    // After the last match, the search begins again at the start.
    if (draft !== find || note) setSeeking(1);
    else if (match < matchCount) go({ match: String(match + 1) });
    else if (isLast) return setNote("No further match");
    else setSeeking(page + 1);
    setNote(undefined);
  };
  const choice = (label: string, isPressed: boolean, next: View): ComponentChild =>
    button(label, () => change(next), { "aria-pressed": isPressed });
  const turn = (label: string, name: string, to: string | number, isAtEnd: boolean): ComponentChild =>
    symbolButton(label, name, () => !isAtEnd && change({ page: String(to) }), { "aria-disabled": isAtEnd });
  const end = (name: "client" | "server"): ComponentChild =>
    h(
      "span",
      { class: `end ${name}` },
      h("b", null, name === "client" ? "Client " : "Server "),
      h("code", null, data[name]),
      h("a", {
        ...{ href: urlOf("stream-download", { ...packet, side: name }), download: "" },
        "aria-label": `Save what the ${name} sent`,
        title: `Save all that the ${name} sent and was captured. Gaps are left out.`,
      }, "Save"),
      data.pieces.some((it) => it.side === name && it.missingBytes > 0) && " (gaps closed up)",
    );
  const found = note ?? (find && !seeking && `${match > 0 ? `${match} of ` : ""}${count(matchCount)} on this page`);
  return [
    h(
      "div",
      { class: "toolbar" },
      group(
        "Sides",
        choice("Both", !side, { side: undefined, page: undefined }),
        ...["Client", "Server"].map((it) =>
          choice(it, side === it.toLowerCase(), { side: it.toLowerCase(), page: undefined })
        ),
      ),
      group(
        "Form",
        choice("Text", !hex, { hex: undefined, match: view.match }),
        choice("Hex", !!hex, { hex: "1", match: view.match }),
      ),
      h(
        "form",
        { class: "find", onSubmit: onFind },
        h("input", {
          ...{ id: "find", type: "text", value: draft, autocomplete: "off", spellcheck: false },
          placeholder: hex ? "Find bytes such as 0d0a, or text" : "Find in the stream",
          "aria-label": "Find in the stream",
          onInput: (event: Event) => setDraft((event.target as HTMLInputElement).value),
        }),
        h("button", { type: "submit" }, "Find next"),
        h("span", { id: "found", role: "status" }, found),
      ),
      h("span", { id: "page" }, `Page ${count(page)}${pageCount === undefined ? "" : ` of ${count(pageCount)}`}`),
      group(
        "Pages",
        ...[turn("«", "First page", 1, page === 1), turn("‹", "Previous page", page - 1, page === 1)],
        ...[turn("›", "Next page", page + 1, isLast), turn("»", "Last page", LAST_PAGE, isLast)],
      ),
    ),
    h("div", { class: "toolbar ends" }, h("b", null, protocol), end("client"), end("server"), again),
    warnings.map((text) => h("p", { class: "warning" }, text)),
    h(
      "div",
      {
        class: "scroller stream",
        ref: frame,
        role: "group",
        tabIndex: 0,
        "data-keys": true,
        "aria-label": "What was said",
      },
      data.pieces.length > 0 ? pieces : placeholder("empty", `No data from ${side ? `the ${side}` : "either side"}`),
      !isLast && h(
        "p",
        { class: "more" },
        button("Next page", () => {
          change({ page: String(page + 1) });
          frame.current!.focus();
        }),
      ),
    ),
    cover,
  ];
}
