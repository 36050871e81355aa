import { type Block, type CaptureInterface, linkTypeName } from "@capseek/codec";
import { formatCount, formatValue, plural, spaced, visible } from "./format.ts";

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

/** An address with its port, if it has one. */
export function endpointText(address: string, port: number | null): string {
  return port === null ? address : address.includes(":") ? `[${address}]:${port}` : `${address}:${port}`;
}

/** What the flow index could not place. A link type that is not decoded may well carry IP. */
export function unmatchedText({ shortPackets, nonIpPackets }: { shortPackets: number; nonIpPackets: number }): string {
  return `${plural(nonIpPackets, "packet")} without decoded IP, ${
    formatCount(shortPackets)
  } too short for addresses or ports`;
}
