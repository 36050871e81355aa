/** Gives the path to the first part of a value that does not have a shape: "" for the value itself, or `undefined`. */
export type Shape = (value: unknown) => string | undefined;

const passing = (test: (value: unknown) => boolean): Shape => (value) => test(value) ? undefined : "";

function firstFlaw(parts: [key: string, value: unknown, shape: Shape | undefined][]): string | undefined {
  for (const [key, value, shape] of parts) {
    const flaw = shape ? shape(value) : "";
    if (flaw !== undefined) return `.${key}${flaw}`;
  }
  return undefined;
}

/** The shapes that a task from the queue is checked against. */
export const is: Record<"text" | "flag" | "integer" | "count" | "big" | "bytes", Shape> & {
  oneOf(...values: unknown[]): Shape;
  either(...shapes: Shape[]): Shape;
  optional(shape: Shape): Shape;
  list(shape: Shape): Shape;
  /** An object with these keys and no others, so that a task cannot bring a setting that its work would pass on. */
  record(shapes: Record<string, Shape>): Shape;
} = {
  text: passing((value) => typeof value === "string"),
  flag: passing((value) => typeof value === "boolean"),
  integer: passing(Number.isSafeInteger),
  count: passing((value) => Number.isSafeInteger(value) && (value as number) >= 0),
  big: passing((value) => typeof value === "bigint"),
  bytes: passing((value) => value instanceof Uint8Array),
  oneOf: (...values) => passing((value) => values.includes(value)),
  either: (...shapes) => passing((value) => shapes.some((shape) => shape(value) === undefined)),
  optional: (shape) => (value) => value === undefined ? undefined : shape(value),
  list: (shape) => (value) => Array.isArray(value) ? firstFlaw(value.map((item, at) => [String(at), item, shape])) : "",
  record: (shapes) => (value) => {
    if (typeof value !== "object" || value === null || Array.isArray(value)) return "";
    const [given, known] = [new Map(Object.entries(value)), new Map(Object.entries(shapes))];
    const keys = new Set([...known.keys(), ...given.keys()]);
    return firstFlaw([...keys].map((key) => [key, given.get(key), known.get(key)]));
  },
};
