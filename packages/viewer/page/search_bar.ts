import { type ComponentChild, h } from "preact";
import { useEffect, useState } from "preact/hooks";
import { button } from "./parts.ts";

const HELP = [
  ["--host 10.0.0.7,10.1.0.0/16", "From or to any of these"],
  ["--port 80,8000-8100", "TCP, UDP or SCTP"],
  ["--flow 47", "The conversation of packet 47"],
  ["--deep", "Look inside tunnels and fragments too"],
  ["--contains 'GET /'", "Also --contains-hex and --ignore-case"],
  ["--since 14:03 --until 14:05", "Also --last 5m"],
  ["--packets 1-10,20", "Also --section and --interface"],
  ["tcp[tcpflags] & tcp-syn != 0", "Without a flag: a tcpdump filter, or an address"],
];

interface Props {
  readonly search: string;
  readonly searchError: string | undefined;
  /** What came of the last jump, if that needs saying. */
  readonly jumpNote: string | undefined;
  readonly disabled: boolean;
  onSearch(text: string): void;
  onJump(text: string): void;
}

/** The field for selections, and the one for going to a packet or a time. */
export function SearchBar({ search, searchError, jumpNote, disabled, onSearch, onJump }: Props): ComponentChild {
  const [draft, setDraft] = useState(search);
  const [place, setPlace] = useState("");
  useEffect(() => setDraft(search), [search]);
  const field = (id: string, value: string, set: (text: string) => void) => ({
    ...{
      id,
      value,
      disabled,
      type: "text",
      autocomplete: "off",
      spellcheck: false,
      "aria-describedby": `${id}-note`,
    } as const,
    onInput: (event: Event) => set((event.target as HTMLInputElement).value),
    onKeyDown: ({ key }: KeyboardEvent) => void (key === "Escape" && document.getElementById("packets")!.focus()),
  });
  const submitting = (action: () => void) => (event: Event): void => {
    event.preventDefault();
    action();
  };
  return h(
    "div",
    { class: "bar" },
    h(
      "form",
      { role: "search", class: "search", onSubmit: submitting(() => onSearch(draft.trim())) },
      h(
        "div",
        null,
        h("input", {
          ...field("search", draft, setDraft),
          placeholder: "Press / to search: --host 10.0.0.7 --port 443, --contains text, or a tcpdump filter",
          "aria-label": "Search",
          "aria-invalid": searchError !== undefined,
        }),
        h("button", { type: "submit", disabled }, "Search"),
        search && button("Clear", () => onSearch("")),
        h(
          "button",
          { type: "button", popovertarget: "help", "aria-label": "How to search", title: "How to search" },
          "?",
        ),
      ),
      h("p", { id: "search-note", role: "alert", class: "failure" }, searchError),
    ),
    h(
      "form",
      { class: "jump", onSubmit: submitting(() => place.trim() && onJump(place.trim())) },
      h(
        "div",
        null,
        h("input", {
          ...field("jump", place, setPlace),
          placeholder: "Packet number or time",
          "aria-label": "Go to a packet number or a time",
        }),
        h("button", { type: "submit", disabled }, "Go"),
      ),
      h("p", { id: "jump-note", role: "status" }, jumpNote),
    ),
    h(
      "div",
      { id: "help", popover: "auto" },
      h("h2", null, "Search with the command line's selections"),
      h(
        "dl",
        null,
        HELP.map(([example, meaning]) => [h("dt", null, h("code", null, example)), h("dd", null, meaning)]),
      ),
      h("p", null, "All that is given must hold, within the timeline's window."),
    ),
  );
}
