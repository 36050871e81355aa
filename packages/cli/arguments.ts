import { type Command, InvalidArgumentError } from "commander";
import { decimalToNs, parseTime } from "@capseek/codec";
import { say } from "./terminal.ts";

/** The arguments do not make sense together. The exit status is 2. */
export class UsageError extends Error {}

/** A parser for whole numbers from `min` to `max`. */
export function wholeNumber(min: number, max: number = Number.MAX_SAFE_INTEGER): (text: string) => number {
  return (text) => {
    if (/^\d+$/.test(text) && Number(text) >= min && Number(text) <= max) return Number(text);
    const range = max === Number.MAX_SAFE_INTEGER ? `${min} or more` : `from ${min} to ${max}`;
    throw new InvalidArgumentError(`Expected a whole number, ${range}.`);
  };
}

/** Parses a number that counts from 1, or from -1 at the end. */
export function position(text: string): number {
  if (/^-?\d{1,15}$/.test(text) && Number(text) !== 0) return Number(text);
  throw new InvalidArgumentError("Expected a number that counts from 1, or from -1 at the end.");
}

/** Makes a command warn when an option that holds one value is given several, of which only the last would count. */
export function warnOfRepeats(command: Command): void {
  for (const option of command.options) {
    if (!option.required || option.description.includes("may be repeated")) continue;
    let earlier: string | undefined;
    command.on(`option:${option.name()}`, (text: string) => {
      if ((earlier ?? text) !== text) say(`warning: ${option.long} takes one value, so "${earlier}" is ignored`);
      earlier = text;
    });
  }
}

/** Collects a repeated option. */
export function repeated(text: string, earlier: readonly string[] = []): string[] {
  return [...earlier, text];
}

/** Parses `N`, `A-B` or `A-`. */
export function packetRange(text: string): { from: number; to?: number } {
  const [, first, dash, last] = /^(\d{1,15})(-)?(\d{0,15})$/.exec(text) ?? [];
  const from = Number(first);
  const to = !dash ? from : last ? Number(last) : undefined;
  if (from >= 1 && (to ?? from) >= from) return { from, to };
  throw new InvalidArgumentError("Expected N, A-B or A-, counting from 1, with A not above B.");
}

const UNIT_NS: Record<string, bigint> = {
  ns: 1n,
  us: 1000n,
  ms: 1_000_000n,
  s: 1_000_000_000n,
  m: 60_000_000_000n,
  h: 3_600_000_000_000n,
  d: 86_400_000_000_000n,
};

/** Parses `90`, `90s`, `1.5m` and the like into nanoseconds. */
export function duration(text: string): bigint {
  const [, whole, fraction, unit = "s"] = /^(\d+)(?:\.(\d+))?(ns|us|ms|s|m|h|d)?$/.exec(text) ?? [];
  if (whole !== undefined) return decimalToNs(whole, fraction, UNIT_NS[unit]!);
  throw new InvalidArgumentError("Expected a number with a unit: ns, us, ms, s, m, h or d.");
}

/** Parses RFC 3339 (also with a space, or without a zone for local time), epoch seconds, or `+90s`. */
export function time(text: string): bigint | { afterFirstNs: bigint } {
  if (text.startsWith("+")) return { afterFirstNs: duration(text.slice(1)) };
  if (/^-?\d+(\.\d+)?$/.test(text)) return text.startsWith("-") ? -duration(text.slice(1)) : duration(text);
  const ns = parseTime(text);
  if (ns !== undefined) return ns;
  throw new InvalidArgumentError(
    "Expected a time such as 2026-03-01T12:00:00Z, '2026-03-01 12:00:00.5' (local), 1772366400.5 or +90s.",
  );
}
