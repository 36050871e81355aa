import process from "node:process";
import { InvalidSelection, refang, splitList, type WarningListener } from "@capseek/codec";

/** A character as a zone file spells it. */
const ESCAPE = /\\(\d{3})/g;

/** A name with such an escape is taken letter for letter, as `names` would list it. */
function exactForm(typed: string): string {
  return typed.trim().toLowerCase().replace(ESCAPE, (escape, digits) => {
    const character = String.fromCharCode(Number(digits));
    return /[ -~]/.test(character) && !".\\".includes(character) ? character.toLowerCase() : escape;
  });
}

/** A name from the wire as text that selects it, even if it looks like a URL, a list or a mistake. */
export function spelledExactly(name: string): string {
  const escape = (character: string): string => `\\${String(character.charCodeAt(0)).padStart(3, "0")}`;
  const spelled = name.replace(/[^\w.\\\P{ASCII}-]/gu, escape);
  // Empty labels are refused unless some character is escaped.
  return /^\.|\.\.|\.$/.test(spelled) ? spelled.replace(/(?<!\\\d{0,2})[\w-]/, escape) : spelled;
}

/** The forms in which a domain that was typed may stand in a capture. mDNS has Unicode where the rest has punycode. */
export function formsOf(typed: string): string[] {
  if (typed.search(ESCAPE) >= 0) return [exactForm(typed)];
  // Text that is copied from a page or a report may bring invisible marks and quotes along.
  const bare = typed.replace(/[\u00ad\u200b\u200e\u200f\u202a-\u202e\u2060\u2066-\u2069]/g, "").trim()
    .replace(/^["'“‘<](.*)["'”’>]$/, "$1");
  const host = refang(bare).replace(/^([a-z][a-z\d+.-]*:)?\/\/([^/?#@]*@)?/i, "").replace(/[/?#].*/s, "")
    .replace(/^([^:]*):\d+$/, "$1").replace(/^\[(.*)\](:\d+)?$/, "$1");
  const name = host.replace(/[。．｡]/g, ".").replace(/^\*?\./, "").replace(/\.$/, "").toLowerCase().normalize("NFC");
  // The name of a service in mDNS is free text.
  if (/^[\d.]+\/\d+$/.test(bare)) {
    throw new InvalidSelection(`Cannot use "${typed}" as a domain: --host takes a network`);
  }
  if (
    name === "" || /\.\.|^[.@]|[*\p{Cc}\ufffd]/u.test(name) || (/[\s"';@|<>[\]]/.test(name) && !name.endsWith(".local"))
  ) {
    const hint = name.includes("*")
      ? "; a domain takes every name below it, and there are no other wildcards"
      : name.includes("\ufffd")
      ? "; it was saved in another encoding than UTF-8 or UTF-16"
      : name !== "" && !name.includes("..") && !name.startsWith("@")
      ? `; if that is just what was on the wire, write '${spelledExactly(bare.toLowerCase())}'`
      : "";
    throw new InvalidSelection(`Cannot use "${typed}" as a domain: expected a name such as example.com${hint}`);
  }
  // What looks like a URL may itself be a name that `names` has listed.
  const forms = /[/?#]/.test(bare) && !bare.includes("//") ? [name, bare.toLowerCase()] : [name];
  if (!/\P{ASCII}|xn--/u.test(name)) return forms;
  const { domainToASCII, domainToUnicode } = process.getBuiltinModule("node:url");
  // The label that is added keeps a last one of digits from being read as an address.
  return [
    ...forms,
    ...[domainToASCII, domainToUnicode].map((spell) => spell(`${name}.a`).slice(0, -2)).filter(Boolean),
  ];
}

/** A name and each domain above it. */
export function* domainsOf(name: string): Generator<string, void> {
  for (let at = 0; at >= 0; at = name.indexOf(".", at) + 1 || -1) yield name.slice(at);
}

/** Whether a name from the wire has the form of an address. */
export const isAddress = (name: string): boolean => /^[\d.]+$|:/.test(name);

/** A longer list passes nearly every Bloom filter, and takes long to try. */
export const MOST_TRIED_TERMS = 10_000;

/** Some domains, each with all the names below it. */
export class Domains {
  readonly all: ReadonlySet<string>;
  /** The domain, if there is just one. A search for it rules most of an index's names out at little cost. */
  readonly #only: string | undefined;

  /** In each text, a comma means any. */
  constructor(typed: string | readonly string[], warn?: WarningListener) {
    const texts = [typed].flat().flatMap((text) => splitList(String(text)));
    this.all = new Set(texts.flatMap(formsOf));
    const url = texts.find((text) => /[^/:]\/[^/"'”’>]/.test(refang(text)));
    if (url !== undefined) {
      const message = `--name takes only the host of "${url}", and ignores the path; --indicator takes a whole URL`;
      warn?.({ code: "FILTER_NOT_APPLICABLE", message });
    }
    const address = [...this.all].find((name) => /^(\d+(\.\d+){3}|[\da-f]*(:[\da-f]*){2,})$/.test(name));
    if (address !== undefined) {
      const message = `--name finds ${address} only where it stands for a name, as in HTTP's Host; ` +
        `--host ${address} selects the packets of that address`;
      warn?.({ code: "FILTER_NOT_APPLICABLE", message });
    }
    if (this.all.size === 1) [this.#only] = this.all;
  }

  /** Of a text with a name on each line, the ascending numbers from 0 of the lines that it has. */
  linesIn(text: string): number[] {
    const lines: number[] = [];
    for (let line = 0, at = 0, next = -1; at <= text.length; line++) {
      if (next < at && (next = text.indexOf(this.#only ?? "", at)) < 0) break;
      const end = (text.indexOf("\n", at) + 1 || text.length + 1) - 1;
      if (next <= end && this.has(text.slice(at, end))) lines.push(line);
      at = end + 1;
    }
    return lines;
  }

  /** False only if a stored segment has none of them. */
  mayBeIn(segment: { mayHaveTerm(term: string): boolean }): boolean {
    return this.all.size > MOST_TRIED_TERMS || [...this.all].some((domain) => segment.mayHaveTerm(domain));
  }

  /** Whether a name from the wire is one of them, or below one. */
  has(name: string): boolean {
    for (let at = 0; at >= 0; at = name.indexOf(".", at) + 1 || -1) if (this.all.has(name.slice(at))) return true;
    return false;
  }
}
