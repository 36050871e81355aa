import { type ComponentChild, h } from "preact";
import type { PacketName, Piece } from "../../protocol.ts";
import { amount, count, timeText } from "../text.ts";

const LINE = 16;

/** What cannot be shown, or would reorder or hide the text around it. */
const UNSHOWN = /[^\P{Cc}\n\t]|[\p{Cf}\u2028\u2029\ufffd]/gu;

/** Makes the element for a part of a match. */
type Marker = (text: string, match: number) => ComponentChild;

function asText(bytes: Uint8Array, marks: Piece["marks"], mark: Marker): ComponentChild {
  const decoder = new TextDecoder("utf-8", { ignoreBOM: true });
  const text = (from: number, to?: number): string =>
    decoder.decode(bytes.subarray(from, to)).replaceAll("\r\n", "\n").replace(UNSHOWN, "·");
  return [
    marks.map(([from, to, match], at) => [text(marks[at - 1]?.[1] ?? 0, from), mark(text(from, to), match)]),
    text(marks.at(-1)?.[1] ?? 0),
  ];
}

function asHex(bytes: Uint8Array, { marks, offset }: Piece, mark: Marker): ComponentChild {
  const lines: ComponentChild[] = [];
  for (let start = 0; start < bytes.length; start += LINE) {
    const line = Array.from(bytes.subarray(start, start + LINE));
    const near = marks.filter(([from, to]) => from < start + LINE && to > start)
      .map(([from, to, match]) => [Math.max(0, from - start), Math.min(LINE, to - start), match] as const);
    const marked = (texts: string[]): ComponentChild[] => [
      ...near.flatMap(([from, to, match], at) => [
        texts.slice(near[at - 1]?.[1] ?? 0, from).join(""),
        mark(texts.slice(from, to).join(""), match),
      ]),
      texts.slice(near.at(-1)?.[1] ?? 0).join(""),
    ];
    const hex = Array.from(
      { length: LINE },
      (_, at) => (line[at]?.toString(16).padStart(2, "0") ?? "  ") + (at % 8 === 7 ? "  " : " "),
    );
    const text = line.map((byte) => byte >= 0x20 && byte < 0x7f ? String.fromCharCode(byte) : "·");
    const parts = [`${(offset + start).toString(16).padStart(8, "0")}  `, ...marked(hex), ...marked(text), "\n"];
    lines.push(near.length > 0 ? parts : parts.join(""));
  }
  return lines;
}

interface Props {
  readonly pieces: readonly Piece[];
  readonly isHex: boolean;
  readonly local: boolean;
  /** The match that stands out. */
  readonly match: number;
  onPacket(packet: PacketName): void;
}

/** Who said what. Sides and gaps are named in a margin, so that no text from the wire can pass for either. */
export function Pieces({ pieces, isHex, local, match, onPacket }: Props): ComponentChild {
  const mark: Marker = (text, own) => h("mark", { class: own === match && "current" }, text);
  return pieces.map((piece) => {
    const { side, packet, timeNs, offset, missingBytes, marks } = piece;
    const bytes = Uint8Array.from(atob(piece.data), (it) => it.charCodeAt(0));
    const title = `Go to packet ${packet}, at ${timeText(timeNs, local)}. It has this side's byte ${count(offset)}.`;
    return h(
      "div",
      { class: `piece ${side}${piece.isChosen ? " chosen" : ""}` },
      h(
        "div",
        { class: "margin" },
        h("b", null, side === "client" ? "Client →" : "← Server"),
        packet !== null &&
          h(
            "button",
            { type: "button", title, onClick: () => onPacket({ number: packet, identity: piece.identity }) },
            `#${packet}`,
          ),
      ),
      missingBytes > 0
        ? h("p", { class: "gap" }, `Gap: ${amount(missingBytes, "byte")} sent but not captured`)
        : h("pre", null, isHex ? asHex(bytes, piece, mark) : asText(bytes, marks, mark)),
    );
  });
}
