import { type ComponentChild, h } from "preact";
import { useEffect, useRef, useState } from "preact/hooks";
import type { Command } from "../protocol.ts";
import { type Query, urlOf, useAnswer } from "./api.ts";
import { button } from "./parts.ts";

const DAMAGE = "The download has what is listed, and so lacks what follows the damage in a file. " +
  '"capseek repair" saves all that is whole.';

interface Props {
  readonly query: Query;
  /** How many packets the selection has, in words. */
  readonly extent: string;
  readonly hasSecrets: boolean;
  readonly isDamaged: boolean;
  onClose(): void;
}

/** The selection as a file, and the command that writes the same one. */
export function DownloadDialog({ query, extent, hasSecrets, isDamaged, onClose }: Props): ComponentChild {
  const dialog = useRef<HTMLDialogElement>(null);
  const [copied, setCopied] = useState("Copy command");
  const [anonymizes, setAnonymizes] = useState(sessionStorage.getItem("anonymize") === "true"),
    wanted = { ...query, anonymize: anonymizes ? 1 : undefined };
  const { data, error } = useAnswer<Command>(urlOf("command", wanted), { keep: true });
  useEffect(() => dialog.current!.showModal(), []);
  useEffect(() => sessionStorage.setItem("anonymize", String(anonymizes)), [anonymizes]);
  const copy = (): void =>
    void navigator.clipboard.writeText(data!.text).then(() => setCopied("Copied"), () => setCopied("Cannot copy"));
  return h(
    "dialog",
    { ref: dialog, onClose, "aria-labelledby": "download-title" },
    h("h2", { id: "download-title" }, "Download the selection"),
    h("p", null, `${extent}, as pcapng for Wireshark.`),
    h(
      "label",
      null,
      h("input", { type: "checkbox", checked: anonymizes, onChange: () => setAnonymizes(!anonymizes) }),
      "Anonymise for an outsider: replace the addresses, and remove payload, names and secrets",
    ),
    anonymizes && data &&
      h(
        "p",
        { class: "remark" },
        `The key is ${data.keyFile}, which is made if it is missing. Keep it, and never send it along.`,
      ),
    hasSecrets && !anonymizes &&
      h("p", { class: "warning" }, "The capture has decryption secrets, which the file will carry too."),
    isDamaged && h("p", { class: "warning" }, DAMAGE),
    h("p", null, "This command writes the same packets:"),
    h("pre", { class: error && "failure" }, error ?? data?.text ?? "…"),
    h(
      "div",
      { class: "actions" },
      button("Close", () => dialog.current!.close()),
      button(copied, copy, { disabled: !data }),
      data &&
        h("a", { class: "primary", href: urlOf("download", wanted), download: "" }, "Download pcapng"),
    ),
  );
}
