import { type ComponentChild, h } from "preact";
import { useState } from "preact/hooks";
import { symbolButton } from "./parts.ts";

interface Props {
  readonly label: string;
  readonly failure?: string;
  readonly warnings: readonly string[];
}

/** One line that can be dismissed. */
export function notice(text: string, onDismiss: () => void, more: Record<string, unknown> = {}): ComponentChild {
  return h("p", { class: "warning", ...more }, h("span", null, text), symbolButton("×", "Dismiss", onDismiss));
}

/** Banners. One that has been dismissed comes back only after it has ceased to hold. */
export function Notices({ label, failure, warnings }: Props): ComponentChild {
  const [dismissed, setDismissed] = useState<readonly string[]>([]);
  const all = failure ? [failure, ...warnings] : warnings, shown = all.filter((text) => !dismissed.includes(text));
  if (dismissed.some((text) => !all.includes(text))) setDismissed(dismissed.filter((text) => all.includes(text)));
  return shown.length > 0 && h(
    "div",
    { class: "notices", role: "group", tabIndex: 0, "aria-label": label },
    shown.map((text) =>
      notice(
        text,
        () => setDismissed([...dismissed, text]),
        text === failure ? { class: "failure", role: "alert" } : {},
      )
    ),
  );
}
