import { InvalidSelection, refang, splitList } from "@capseek/codec";

/** The forms in which a domain that was typed may stand in a capture. mDNS has Unicode where the rest has punycode. */
export function formsOf(typed: string): string[] {
  const host = refang(typed).replace(/^[a-z][a-z\d+.-]*:\/\/([^/?#@]*@)?/i, "").replace(/[/?#].*/s, "")
    .replace(/^([^:]*):\d+$/, "$1").replace(/^\[(.*)\](:\d+)?$/, "$1");
  const name = host.replace(/[。．｡]/g, ".").replace(/^\*?\./, "").replace(/\.$/, "").toLowerCase().normalize("NFC");
  if (name === "" || /\.\.|^\.|[*@\p{Cc}]/u.test(name) || (/\s/.test(name) && !name.endsWith(".local"))) {
    const hint = name.includes("*") ? "; a domain takes every name below it, and there are no other wildcards" : "";
    throw new InvalidSelection(`Cannot use "${typed}" as a domain: expected a name such as example.com${hint}`);
  }
  // The label that is added keeps a last one of digits from being read as an address.
  const url = `http://${name}.a`;
  return /\P{ASCII}/u.test(name) && URL.canParse(url) ? [name, new URL(url).hostname.slice(0, -2)] : [name];
}

/** A name and each domain above it. */
export function* domainsOf(name: string): Generator<string, void> {
  for (let at = 0; at >= 0; at = name.indexOf(".", at) + 1 || -1) yield name.slice(at);
}

/** Some domains, each with all the names below it. */
export class Domains {
  readonly all: ReadonlySet<string>;

  /** In each text, a comma means any. */
  constructor(typed: string | readonly string[]) {
    this.all = new Set([typed].flat().flatMap((text) => splitList(String(text))).flatMap(formsOf));
  }

  /** Whether a name from the wire is one of them, or below one. */
  has(name: string): boolean {
    for (let at = 0; at >= 0; at = name.indexOf(".", at) + 1 || -1) if (this.all.has(name.slice(at))) return true;
    return false;
  }
}
