/** The keys that press a button wherever the focus is: the first of these that is on the page. */
const SHORTCUTS: Record<string, string[]> = { c: ["follow-conversation"], s: ["follow-stream", "tab-stream"] };

/** What the arrow keys move in: the list, the table or the stream, whichever is shown. */
export function focusContent(): HTMLElement | undefined {
  const content = document.querySelector<HTMLElement>("[role=tabpanel]:not([inert]) [data-keys]") ?? undefined;
  content?.focus();
  return content;
}

/** `/` goes to the search, and the keys for moving work wherever nothing else needs them. */
export function onKey(event: KeyboardEvent): void {
  const target = event.target as Element, { key } = event;
  if (target.closest("dialog") || event.ctrlKey || event.metaKey || event.altKey) return;
  if (target.closest("input")) return void (key === "Escape" && focusContent());
  if (key === "/") {
    event.preventDefault();
    (document.getElementById("search") as HTMLInputElement).select();
    document.getElementById("search")!.focus();
  } else if (Object.hasOwn(SHORTCUTS, key)) {
    SHORTCUTS[key]!.map((id) => document.getElementById(id)).find(Boolean)?.click();
  } else if (/^(Arrow(Up|Down)|Page(Up|Down)|Home|End)$/.test(key) && !target.closest("[data-keys], .lower")) {
    event.preventDefault();
    focusContent()?.dispatchEvent(new KeyboardEvent("keydown", { key }));
  }
}
