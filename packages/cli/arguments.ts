import { type Command, InvalidArgumentError } from "commander";
import { say } from "./terminal.ts";

/** The arguments do not make sense together. The exit status is 2. */
export class UsageError extends Error {}

/** The command was stopped by a signal, and has cleaned up. */
export class Interrupted extends Error {
  readonly exitStatus: number;

  constructor(message: string, exitStatus = 1) {
    super(message);
    this.exitStatus = exitStatus;
  }
}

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

/** Applies one of those parsers to an argument that the command has taken for itself. */
export function parsed<Value>(name: string, text: string, parse: (text: string) => Value): Value {
  try {
    return parse(text);
  } catch (error) {
    throw error instanceof InvalidArgumentError
      ? new UsageError(`Cannot use "${text}" as ${name}. ${error.message}`)
      : error;
  }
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

/** Makes a command refuse an empty path, which is what an unset shell variable leaves. */
export function refuseEmptyPaths(command: Command): void {
  for (const name of ["output", "index", "allow", "secrets", "anonymize", "key"]) {
    command.on(`option:${name}`, (text: string) => {
      if (text === "") throw new UsageError(`Cannot use --${name}: its path is empty`);
    });
  }
}

/** Collects a repeated option. */
export function repeated(text: string, earlier: readonly string[] = []): string[] {
  return [...earlier, text];
}
