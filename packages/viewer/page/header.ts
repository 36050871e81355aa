import { type ComponentChild, h } from "preact";
import type { Status } from "../protocol.ts";
import { button, group } from "./parts.ts";
import { amount, size, zoneName } from "./text.ts";
import type { Go, View } from "./view.ts";

interface Props {
  readonly status: Status;
  readonly view: View;
  readonly go: Go;
  readonly onDownload: (() => void) | undefined;
}

/** What is being viewed, and the switches for the whole page. */
export function Header({ status: { name, packetCount, totals }, view, go, onDownload }: Props): ComponentChild {
  const local = view.zone === "local";
  const isDark = view.theme ? view.theme === "dark" : matchMedia("(prefers-color-scheme: dark)").matches;
  const facts = totals && [
    amount(packetCount, "packet"),
    size(totals.length),
    ...totals.fileCount === undefined ? [] : [amount(totals.fileCount, "file")],
    ...totals.goneFileCount > 0 ? [`${amount(totals.goneFileCount, "file")} gone, so packets are renumbered`] : [],
    ...totals.sectionCount > (totals.fileCount ?? 1) ? [amount(totals.sectionCount, "section")] : [],
  ];
  return h(
    "header",
    null,
    h("img", { src: new URL("icon.svg", import.meta.url).href, alt: "capseek", width: 22, height: 22 }),
    h("h1", { title: name }, name),
    h("span", { class: "facts" }, facts?.join(" · ")),
    group(
      "Time zone",
      button("UTC", () => go({ zone: undefined }), { "aria-pressed": !local }),
      button("Local", () => go({ zone: "local" }), { "aria-pressed": local, title: zoneName(true) }),
    ),
    button(isDark ? "Light" : "Dark", () => go({ theme: isDark ? "light" : "dark" }), { title: "Change the colours" }),
    button("Download…", () => onDownload!(), { class: "primary", disabled: !onDownload }),
  );
}
