import { type ComponentChild, h } from "preact";
import { useMemo, useState } from "preact/hooks";
import type { Field, PacketDetails, ProtocolTree } from "../../protocol.ts";
import { urlOf, useAnswer } from "../api.ts";
import { HexDump } from "./hex_dump.ts";

/** tshark takes a third of a second to start, so it is not run for the packets that an arrow key passes over. */
const TREE_DELAY_MS = 200;

/** A line of tshark's tree. Its `name` is the same in the next packet, so what is open stays open. */
interface TreeField extends Field {
  readonly name?: string;
  readonly children?: readonly TreeField[];
}

/**
 * Whether a field lies in the packet. tshark counts the places of what it has inflated or joined from the start of those
 * bytes, and does not say so. `least` is where the field around it begins, or the protocol before it.
 */
function isInPacket(element: Element, bytes: string, least: number): boolean {
  const [offset, length] = [Number(element.getAttribute("pos")), Number(element.getAttribute("size"))];
  const hex = element.getAttribute("unmaskedvalue") ?? element.getAttribute("value") ?? "";
  if (offset < least || hex.length !== 2 * length) return offset >= least;
  return Array.from(bytes.slice(offset, offset + length)).every((byte, at) =>
    byte.charCodeAt(0) === parseInt(hex.slice(2 * at, 2 * at + 2), 16)
  );
}

/** The protocols of a PDML document. It is parsed as data, and none of its elements reaches the page. */
function fieldsIn(parent: Element | null, bytes: string, least = 0): TreeField[] {
  return Array.from(parent?.children ?? []).flatMap((element): TreeField[] => {
    const [name, shown, value, offset, length, hidden] = ["name", "showname", "show", "pos", "size", "hide"]
      .map((it) => element.getAttribute(it) ?? "") as [string, string, string, string, string, string];
    if (hidden || name === "geninfo" || name === "frame") return [];
    if (name === "fake-field-wrapper") return fieldsIn(element, bytes, least);
    const isThere = isInPacket(element, bytes, least), start = Number(length) > 0 ? Number(offset) : least;
    const children = fieldsIn(element, bytes, isThere ? start : Infinity), text = shown || value || name;
    if (isThere && parent!.tagName === "packet") least = start;
    return [{ name: name || text, text, offset: Number(offset), length: isThere ? Number(length) : 0, children }];
  });
}

/** One packet: what the capture says about it, its layers, and its bytes. */
export function PacketPane(
  { packet, indexed }: { packet: PacketDetails; indexed: boolean },
): ComponentChild {
  const { number, identity, facts, comments, layers } = packet;
  const [choice, choose] = useState<{ identity: string; field: Field }>();
  const [opened, setOpened] = useState<readonly string[]>([]);
  const lit = choice?.identity === identity ? choice.field : undefined;
  const tree = useAnswer<ProtocolTree>(indexed ? urlOf("tree", { number, identity }) : undefined, {
    delayMs: TREE_DELAY_MS,
  });
  const pdml = tree.data?.pdml;
  const protocols = useMemo(
    () =>
      pdml
        ? fieldsIn(new DOMParser().parseFromString(pdml, "text/xml").querySelector("packet"), atob(packet.data))
        : [],
    [pdml],
  );
  const list = (fields: readonly TreeField[], label?: string): ComponentChild =>
    h(
      "ul",
      { class: "fields", "aria-label": label },
      fields.map((field) => {
        const { name = "", children = [] } = field;
        const isOpen = children.length > 0 ? opened.includes(name) : undefined;
        const onClick = (): void => {
          choose({ identity, field });
          if (isOpen !== undefined) setOpened(isOpen ? opened.filter((it) => it !== name) : [...opened, name]);
        };
        const state = { "aria-expanded": isOpen, "aria-current": field === lit || undefined };
        return h("li", null, h("button", { type: "button", onClick, ...state }, field.text), isOpen && list(children));
      }),
    );
  const remark = !indexed
    ? "It follows once the index is built."
    : tree.loading
    ? "Asking tshark…"
    : pdml === null
    ? "Install tshark to see every field here."
    : tree.error ?? (protocols.length === 0 && "tshark found nothing to decode.");
  return h(
    "div",
    { class: "packet" },
    h(
      "div",
      { class: "details", role: "group", tabIndex: 0, "aria-label": "Details" },
      comments.map((text) => h("p", { class: "comment" }, text)),
      list(layers, "Layers"),
      h("dl", null, facts.map(([label, value]) => [h("dt", null, label), h("dd", null, value)])),
      h("h3", null, "tshark, on this packet alone"),
      remark ? h("p", { class: "remark" }, remark) : list(protocols, "Protocol tree"),
    ),
    h(HexDump, { packet, lit }),
  );
}
