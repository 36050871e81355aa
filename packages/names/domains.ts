import process from "node:process";
import { InvalidSelection, refang, splitList } from "@capseek/codec";

/** The forms in which a domain that was typed may stand in a capture. mDNS has Unicode where the rest has punycode. */
export function formsOf(typed: string): string[] {
  // Text that is copied from a page or a report may bring invisible marks and quotes along.
  const bare = typed.replace(/[\u00ad\u200b\u200e\u200f\u202a-\u202e\u2060\u2066-\u2069]/g, "").trim()
    .replace(/^["'“‘<](.*)["'”’>]$/, "$1");
  const host = refang(bare).replace(/^([a-z][a-z\d+.-]*:)?\/\/([^/?#@]*@)?/i, "").replace(/[/?#].*/s, "")
    .replace(/^([^:]*):\d+$/, "$1").replace(/^\[(.*)\](:\d+)?$/, "$1");
  const name = host.replace(/[。．｡]/g, ".").replace(/^\*?\./, "").replace(/\.$/, "").toLowerCase().normalize("NFC");
  // The name of a service in mDNS is free text.
  if (name === "" || /\.\.|^[.@]|[*\p{Cc}]/u.test(name) || (/[\s"';@|<>]/.test(name) && !name.endsWith(".local"))) {
    const hint = name.includes("*") ? "; a domain takes every name below it, and there are no other wildcards" : "";
    throw new InvalidSelection(`Cannot use "${typed}" as a domain: expected a name such as example.com${hint}`);
  }
  if (!/\P{ASCII}|xn--/u.test(name)) return [name];
  const { domainToASCII, domainToUnicode } = process.getBuiltinModule("node:url");
  // The label that is added keeps a last one of digits from being read as an address.
  return [name, ...[domainToASCII, domainToUnicode].map((spell) => spell(`${name}.a`).slice(0, -2)).filter(Boolean)];
}

/** A name and each domain above it. */
export function* domainsOf(name: string): Generator<string, void> {
  for (let at = 0; at >= 0; at = name.indexOf(".", at) + 1 || -1) yield name.slice(at);
}

/** Some domains, each with all the names below it. */
export class Domains {
  readonly all: ReadonlySet<string>;
  /** The domain, if there is just one. Its ending rules most of an index's names out at little cost. */
  readonly #only: string | undefined;

  /** In each text, a comma means any. */
  constructor(typed: string | readonly string[]) {
    this.all = new Set([typed].flat().flatMap((text) => splitList(String(text))).flatMap(formsOf));
    if (this.all.size === 1) [this.#only] = this.all;
  }

  /** Whether a name from the wire is one of them, or below one. */
  has(name: string): boolean {
    if (this.#only !== undefined && !name.endsWith(this.#only)) return false;
    for (let at = 0; at >= 0; at = name.indexOf(".", at) + 1 || -1) if (this.all.has(name.slice(at))) return true;
    return false;
  }
}
