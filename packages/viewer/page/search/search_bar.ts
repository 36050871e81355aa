import { type ComponentChild, h } from "preact";
import { useLayoutEffect, useState } from "preact/hooks";
import type { SearchState } from "../../protocol.ts";
import { button, symbolButton } from "../parts.ts";

const HELP = [
  ["10.0.0.7, 10.1.0.0/16, 10.0.0.7:443", "Addresses, networks, or an address with its port"],
  ["example.com, hxxps://example[.]com/a", "A domain or a URL's, in DNS, TLS, QUIC or HTTP"],
  ["password", "Text in a conversation, in either case"],
  ["44d88612fea8a8f36de82e1278abb02f", "A file's hash, a JA4, or a whole feed of indicators"],
  ["1:LQU9qZlK+B5F3KDmev6m5PMibrg=", "A Community ID"],
  ['{"timestamp":…,"src_ip":…}', "Alerts or lines of a log"],
  ["tcp[tcpflags] & tcp-syn != 0", "A tcpdump filter"],
  ["example.com --port 443", "Any selection flags, alone or after those"],
  ["--stream-contains 'GET /'", "Also --body-contains, --contains and --ignore-case"],
  ["--since 14:03 --until 14:05", "Also --last 5m"],
  ["--resent", "TCP packets that were sent again"],
  ["--whole, --deep", "Whole conversations; look inside tunnels"],
];

/** A text field drops line breaks, which part a log's records, so this sign stands for them there. */
const LINE_BREAK = "↵";

const onOneLine = (text: string): string => text.replace(/\r?\n/g, LINE_BREAK);

/** Text is searched as it was sent, and most of HTTP's is compressed. */
function inBodiesButton(flags: string, onSearch: (text: string) => void): ComponentChild {
  const search = (): void => onSearch(flags.replace("--stream-contains", "--body-contains"));
  const title = "Compressed bodies of HTTP hide their text from this search";
  return /^--stream-contains .* --ignore-case$/.test(flags) && button("In decoded bodies", search, { title });
}

function pasteLines(event: ClipboardEvent): void {
  const text = event.clipboardData?.getData("text/plain") ?? "";
  if (!text.includes("\n")) return;
  event.preventDefault();
  // Unlike setting the field's value, this can be undone.
  document.execCommand("insertText", false, onOneLine(text));
}

interface Props {
  readonly search: string;
  /** How the search was understood. */
  readonly meaning: SearchState["meaning"];
  readonly searchError: string | undefined;
  readonly disabled: boolean;
  onSearch(text: string): void;
  onJump(text: string): void;
}

/** The field for selections, and the one for going to a packet or a time. */
export function SearchBar(
  { search, meaning, searchError, disabled, onSearch, onJump }: Props,
): ComponentChild {
  const [draft, setDraft] = useState(search);
  const [place, setPlace] = useState("");
  useLayoutEffect(() => setDraft(search), [search]);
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
          ...field("search", onOneLine(draft), (text) => setDraft(text.replaceAll(LINE_BREAK, "\n"))),
          onPaste: pasteLines,
          placeholder: "Press / and paste an address, a domain, a hash, an alert, a filter, or any text",
          "aria-label": "Search",
          "aria-invalid": searchError !== undefined,
        }),
        h(
          "span",
          { id: "meaning", role: "status", title: meaning?.flags },
          meaning && !searchError && draft.trim() === search.trim() &&
            [h("b", null, meaning.text), !search.startsWith("-") && h("code", null, meaning.flags)],
        ),
        h("button", { type: "submit", disabled }, "Search"),
        meaning && inBodiesButton(meaning.flags, onSearch),
        search && button("Clear", () => onSearch("")),
        symbolButton("?", "How to search", () => {}, { popovertarget: "help" }),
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
          placeholder: "G: packet number or time",
          "aria-label": "Go to a packet number or a time",
        }),
        h("button", { type: "submit", disabled }, "Go"),
      ),
    ),
    h(
      "div",
      { id: "help", popover: "auto" },
      h("h2", null, "Paste what you have"),
      h(
        "dl",
        null,
        HELP.map(([example, meaning]) => [h("dt", null, h("code", null, example)), h("dd", null, meaning)]),
      ),
      h("p", null, "All that is given must hold, within the timeline's window."),
      h(
        "p",
        null,
        "With a packet chosen, ",
        h("kbd", null, "C"),
        " lists its conversation, and ",
        h("kbd", null, "S"),
        " shows its stream. ",
        h("kbd", null, "Esc"),
        " closes it.",
      ),
    ),
  );
}
