import { meaningsOf, type Role } from "../field_names.ts";
import { Unreadable } from "../unreadable.ts";
import { type Fields, mayHoldRecord } from "./text.ts";

/** JSON is followed to so many levels. */
const MOST_DEPTH = 32;

/** A search that groups its events gives a field several values. For these, each makes a record of its own. */
const MAY_BE_SEVERAL: readonly Role[] = ["source", "destination", "sourcePort", "destinationPort", "time"];
const MOST_COMBINATIONS = 10_000;

/** The place of such a field, and all its values. */
type List = readonly [at: number, values: readonly string[]];

/** Where JSON begins in a line, before which grep or a logger may have put something; -1 if nowhere. */
export function jsonAt(line: string): number {
  const at = line.search(/(\[\s*)?\{\s*("|$)|^"\{\\"/);
  return at > 0 && line.lastIndexOf("\t", at) > 0 ? -1 : at;
}

/** How many more brackets some JSON opens than it closes. */
export function depthOf(text: string): number {
  const brackets = text.replace(/"[^"\\]*(?:\\.[^"\\]*)*"|[^"[\]{}]+/g, "");
  return brackets.replace(/[^[{]/g, "").length - brackets.replace(/[^\]}]/g, "").length;
}

/** The values of some JSON, which may be a line of an array; `undefined` if it is malformed. */
export function valuesOf(text: string): unknown[] | undefined {
  try {
    return JSON.parse(`[${text.trim().replace(/^\[|[\],]$/g, "")}]`);
  } catch {
    return undefined;
  }
}

/** The fields of an object at any depth, and the objects in its arrays, each of which may be a record itself. */
export function flatten(value: unknown): { fields: Fields; items: unknown[]; lists: List[] } {
  const fields: Fields = [], items: unknown[] = [], lists: List[] = [];
  const add = (value: unknown, path: string, depth: number): void => {
    if (value === null || depth > MOST_DEPTH) return;
    if (typeof value !== "object") fields.push([path, String(value)]);
    else if (!Array.isArray(value)) {
      for (const [key, inner] of Object.entries(value)) add(inner, path ? `${path}.${key}` : key, depth + 1);
    } else if (value.some((item) => typeof item === "object")) { for (const item of value) items.push(item); }
    // Kibana puts every value in an array, and Suricata its VLANs.
    else if (value.length > 0) {
      const isList = value.length > 1 &&
        (meaningsOf(path).some(({ role }) => MAY_BE_SEVERAL.includes(role)) || mayHoldRecord(String(value[0])));
      if (isList) lists.push([fields.length, value.map(String)]);
      fields.push([path, String(value[0])]);
    }
  };
  add(value, "", 0);
  return { fields, items, lists };
}

/** The fields with each choice from their lists. */
export function combinationsOf(fields: Fields, lists: readonly List[]): Fields[] {
  if (lists.reduce((count, [, values]) => count * values.length, 1) > MOST_COMBINATIONS) {
    const paths = lists.map(([at]) => fields[at]![0]).join(", ");
    throw new Unreadable(`it has too many values in ${paths}; give a record for each event`);
  }
  return lists.reduce(
    (all, [at, values]) => all.flatMap((it) => values.map((value) => it.with(at, [it[at]![0], value]))),
    [fields],
  );
}
