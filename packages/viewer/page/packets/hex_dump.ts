import { type ComponentChild, h } from "preact";
import { useEffect, useMemo, useRef } from "preact/hooks";
import type { Field, PacketDetails } from "../../protocol.ts";
import { amount, count } from "../text.ts";

const LINE = 16;

/** A packet's bytes, with those of one field lit. */
export function HexDump({ packet, lit }: { packet: PacketDetails; lit: Field | undefined }): ComponentChild {
  const frame = useRef<HTMLDivElement>(null);
  const bytes = useMemo(() => Array.from(atob(packet.data), (it) => it.charCodeAt(0)), [packet]);
  useEffect(() => frame.current!.querySelector("mark")?.scrollIntoView({ block: "nearest" }), [lit]);
  const lineAt = (start: number): ComponentChild => {
    const line = bytes.slice(start, start + LINE);
    const [from, to] = [lit?.offset ?? 0, (lit?.offset ?? 0) + (lit?.length ?? 0)].map((at) => Math.max(0, at - start));
    const marked = (texts: string[]): ComponentChild[] => {
      const inside = texts.slice(from, to).join("");
      const lead = /^ */.exec(inside)![0].slice(0, texts[0]!.length > 1 ? undefined : 0);
      return [
        texts.slice(0, from).join("") + lead,
        inside && h("mark", null, inside.slice(lead.length)),
        texts.slice(to).join(""),
      ];
    };
    const hex = line.map((byte, at) => (at === LINE / 2 ? "  " : " ") + byte.toString(16).padStart(2, "0"));
    const text = line.map((byte) => byte >= 0x20 && byte < 0x7f ? String.fromCharCode(byte) : "·");
    return h(
      "div",
      null,
      h("span", { class: "offset" }, start.toString(16).padStart(4, "0")),
      h("span", { class: "bytes" }, marked(hex)),
      h("span", null, marked(text)),
    );
  };
  return h(
    "div",
    { ref: frame, class: "hex", role: "group", tabIndex: 0, "aria-label": "Bytes" },
    Array.from({ length: Math.ceil(bytes.length / LINE) }, (_, at) => lineAt(at * LINE)),
    bytes.length < packet.capturedLength &&
      h(
        "p",
        null,
        `These are the first ${count(bytes.length)} of ${amount(packet.capturedLength, "byte")}. A download has all.`,
      ),
    bytes.length === 0 && h("p", null, "No bytes were captured."),
  );
}
