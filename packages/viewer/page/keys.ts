/** The keys that press a button wherever the focus is: the first of these that is on the page. */
const SHORTCUTS: Record<string, string[]> = {
  c: ["follow-conversation"],
  s: ["follow-stream", "tab-stream"],
  escape: ["close-packet"],
};

/** The keys that go to a field. */
const FIELDS: Record<string, string> = { "/": "search", g: "jump" };

/** What the arrow keys move in: the list, the table or the stream, whichever is shown. */
export function focusContent(): HTMLElement | undefined {
  const content = document.querySelector<HTMLElement>("[role=tabpanel]:not([inert]) [data-keys]") ?? undefined;
  content?.focus();
  return content;
}

/** Besides those, the keys for moving work wherever nothing else needs them. */
export function onKey(event: KeyboardEvent): void {
  const target = event.target as Element, { key } = event, letter = key.toLowerCase();
  if (document.querySelector("dialog, :popover-open") || event.ctrlKey || event.metaKey || event.altKey) return;
  if (target.closest("input")) return void (key === "Escape" && focusContent());
  if (Object.hasOwn(FIELDS, letter)) {
    const field = document.getElementById(FIELDS[letter]!) as HTMLInputElement;
    event.preventDefault();
    field.select();
    field.focus();
  } else if (Object.hasOwn(SHORTCUTS, letter)) {
    SHORTCUTS[letter]!.map((id) => document.getElementById(id)).find(Boolean)?.click();
  } else if (/^(Arrow(Up|Down)|Page(Up|Down)|Home|End)$/.test(key) && !target.closest("[data-keys], .lower")) {
    event.preventDefault();
    focusContent()?.dispatchEvent(new KeyboardEvent("keydown", { key }));
  }
}
