import fs from "node:fs";
import { invalid } from "@capseek/codec";
import { errnoOf, systemError } from "../system/system_error.ts";

/** The settings under one heading. A setting that is indented under `s3 =` has the key `s3.NAME`. */
export type Section = Record<string, string | undefined>;

/** The sections of a config or credentials file by their headings, as botocore reads them with Python's configparser. */
export function readSharedFile(path: string | undefined): Map<string, Section> {
  let text = "";
  try {
    if (path) text = fs.readFileSync(path, "utf8");
  } catch (error) {
    if (!["ENOENT", "ENOTDIR"].includes(errnoOf(error) ?? "")) throw systemError(`read ${path}`, error);
  }
  const sections = new Map<string, Map<string, Section>>();
  let section: Map<string, Section> | undefined;
  let open: { key: string; indent: number; isNested: boolean; values: Section } | undefined;
  for (const [at, whole] of text.replace(/^\ufeff/, "").split(/\r\n?|\n/).entries()) {
    // The line is not quoted, since it may hold a secret.
    const refusal = (problem: string): Error => invalid(`Cannot read line ${at + 1} of ${path}: ${problem}`);
    const [line, indent] = [whole.trim(), whole.search(/\S/)];
    if (/^([#;]|$)/.test(line)) continue;
    if (open && indent > open.indent) {
      const [, key, value] = /^(.*?)\s*=\s*(.*)$/s.exec(line) ?? [];
      if (!open.isNested) open.values[open.key] += `\n${line}`;
      else if (key === undefined) throw refusal("expected NAME = VALUE in a nested setting");
      else open.values[`${open.key}.${key}`] = value;
      continue;
    }
    const heading = /^\[(.+)\]/s.exec(line)?.[1];
    if (heading !== undefined) {
      if (sections.has(heading) && heading !== "DEFAULT") throw refusal("an earlier section has the same heading");
      sections.set(heading, section = sections.get(heading) ?? new Map());
      open = undefined;
      continue;
    }
    const [, name, value] = /^([^=:]+?)\s*[=:]\s*(.*)$/s.exec(line) ?? [];
    if (!section || !name) throw refusal(section ? "expected NAME = VALUE or [SECTION]" : "expected [SECTION]");
    // configparser would take the colon of a URL, or the padding of a token, for the separator that was forgotten.
    if (/\s/.test(name) && !/^[^=:]+[=:]\s/.test(line)) throw refusal("expected NAME = VALUE, with no space in NAME");
    const key = name.toLowerCase();
    if (section.has(key)) throw refusal("its section has that setting already");
    open = { key, indent, isNested: value === "", values: { [key]: value } };
    section.set(key, open.values);
  }
  const defaults = sections.get("DEFAULT") ?? [];
  sections.delete("DEFAULT");
  const flat = (own: Map<string, Section>): Section => Object.assign({}, ...new Map([...defaults, ...own]).values());
  return new Map([...sections].map(([heading, own]) => [heading, flat(own)]));
}

/** The last section that is headed `[KIND NAME]`, where the name may be quoted as in a shell. */
export function sectionNamed(sections: Map<string, Section>, kind: string, name: string): Section | undefined {
  return [...sections].findLast(([heading]) => {
    if (heading === "default") return kind === "profile" && name === heading;
    const word = /^\S+\s+((?:[^\s"'\\]|\\.|'[^']*'|"(?:[^"\\]|\\.)*")+)\s*$/.exec(heading)?.[1];
    const unquoted = word?.replace(
      /\\(.)|'([^']*)'|"((?:[^"\\]|\\.)*)"/g,
      (_, escaped?: string, single?: string, double?: string) =>
        escaped ?? single ?? double!.replace(/\\(["\\])/g, "$1"),
    );
    return heading.startsWith(kind) && unquoted === name;
  })?.[1];
}
