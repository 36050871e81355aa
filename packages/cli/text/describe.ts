import { type Block, type CaptureInterface, linkTypeName } from "@capseek/codec";
import { formatValue, spaced, visible } from "./format.ts";
import type { Cells } from "./line_buffer.ts";

const COLON = 0x3a, DOT = 0x2e;

/** A block's kind in words, or its type number if it is unknown. */
export function blockName(block: Block): string {
  return block.kind === "unknown" ? `type 0x${block.type.toString(16).padStart(8, "0")}` : spaced(block.kind);
}

/** An interface's ID, name and link type. */
export function interfaceName({ id, name, linkType }: CaptureInterface): string {
  return `${id}${name === undefined ? "" : ` (${visible(name)})`}, ${linkTypeName(linkType)}`;
}

/** Each option as a label and a value. */
export function optionFields(
  options: readonly { name: string; code?: number; value: unknown; problem?: string }[],
): [string, string][] {
  return options.map(({ name, code, value, problem }) => [
    name === "unknown" || name === "malformed" ? `option ${code}` : spaced(name),
    formatValue(value) + (problem === undefined ? "" : ` (malformed: ${visible(problem)})`),
  ]);
}

/** Writes a cell with an address and its port, as far as there are any. */
export function writeEndpoint(cells: Cells, address: string | null, port: number | null): void {
  if (address === null || port === null) cells.text(address ?? "");
  else if (isIpv6(address)) cells.text("[").text(address).text("]:").number(port);
  else cells.text(address).text(":").number(port);
  cells.end();
}

/** IPv6 has a colon among its first five characters. Looking at those is quicker than `includes`. */
function isIpv6(address: string): boolean {
  for (let at = 0; at < 5; at++) {
    const code = address.charCodeAt(at);
    if (code === COLON || code === DOT) return code === COLON;
  }
  return false;
}
