import { Buffer } from "node:buffer";
import { checkInteger, InvalidSelection, refang } from "@capseek/codec";
import { describeKey, Key } from "@capseek/dissect";
import { type Host, hostOf, HostSet, networkOf } from "@capseek/flows/internal";
import { communityIdsOf, readCommunityId } from "../community_id.ts";
import { domainsOf, formsOf, isAddress, MOST_TRIED_TERMS } from "../domains.ts";
import type { FileFacts, HashName } from "../files/content.ts";
import { FileText, REQUEST_ROW, RequestText } from "../rows/request_rows.ts";
import type { Row } from "../rows/row.ts";
import type { HashList, SegmentTests } from "../rows/wanted.ts";

/** What an indicator of compromise is. */
export type IndicatorKind = "address" | "network" | "name" | "url" | "hash" | "ja4" | "community-id";

/** An indicator as it was given, and what it is looked up by. */
export interface Indicator {
  readonly text: string;
  readonly kind: IndicatorKind;
  /** For a URL, these are of its host. */
  readonly forms: readonly string[];
  readonly host?: Host;
  readonly path?: string;
}

const HASH_NAMES: Readonly<Record<number, HashName>> = { 32: "md5", 40: "sha1", 64: "sha256" };
const JA4 = /^[tqd][a-z\d]{2}[di]\d{4}[a-z\d]{2}_[\da-f]{12}_[\da-f]{12}$/i;
const SCHEME = /^[a-z][a-z\d+.*-]*:\/\/([^/?#@]*@)?/i;
/** So a server that listens on both families logs an address of IPv4. */
const MAPPED = /^::ffff:(?=[\d.]+\.\d+$)/i;
const MOST_DOT_SEGMENTS = 16;
const NONE: readonly number[] = [];

/** A path and its query in one spelling: with each byte as a character, and without "." and "..". */
function plainPath(path: string): string {
  const bytes = /\P{ASCII}/u.test(path) ? Buffer.from(path).toString("latin1") : path;
  let plain = bytes.replace(/#.*/s, "").replace(/%([\da-f]{2})/gi, (_, hex) => String.fromCharCode(parseInt(hex, 16)));
  for (let left = MOST_DOT_SEGMENTS; left > 0 && plain.includes("./"); left--) {
    plain = plain.replace(/^([^?]*?)(\/[^/?]*\/\.\.|\/\.)\//, "$1/");
  }
  return plain;
}

/** Tells an indicator's kind by its form. It may be defanged. */
export function readIndicator(typed: string): Indicator {
  const text = typed.trim(), plain = refang(text).replace(MAPPED, "");
  const hash = /^(?:(?:md5|sha-?1|sha-?256)[:=] ?)?([\da-f]+)$/i.exec(plain)?.[1];
  if (hash && HASH_NAMES[hash.length]) return { text, kind: "hash", forms: [hash.toLowerCase()] };
  if (JA4.test(plain)) return { text, kind: "ja4", forms: [plain.toLowerCase()] };
  if (/^1:\S{27,}=$/.test(plain)) return { text, kind: "community-id", forms: [readCommunityId(plain)] };
  const [, place = "", path = ""] = /^([^/?#]*)(.*)$/s.exec(plain.replace(SCHEME, ""))!;
  const isHost = /^[\d.]+\.\d+(:\d+)?$|^\[[\da-f]*:|^[\da-f]*:[\da-f]*:/i.test(place) &&
    !/^\d\d?:\d\d:\d\d/.test(place);
  if (isHost && /^\/\d{1,3}$/.test(path) && !SCHEME.test(plain)) {
    return { text, kind: "network", forms: [plain], host: hostOf(plain) };
  }
  const host = isHost ? hostOf(place) : undefined, hasPath = !/^\/?(#|$)/.test(path);
  if (host && !hasPath) return { text, kind: "address", forms: [place.toLowerCase()], host };
  if (
    !host && !/^[^\s:]+[.。]([\p{L}_][\p{L}\p{M}\p{N}_-]*)\.?(:\d+)?$/u.test(place) &&
    !(SCHEME.test(plain) && place !== "")
  ) {
    const expected = hash
      ? "a hash has 32, 40 or 64 digits"
      : "expected an address, a network, a domain, a URL, a hash, a JA4 or a Community ID";
    throw new InvalidSelection(`Cannot use "${text}" as an indicator: ${expected}`);
  }
  const forms = formsOf(place);
  return hasPath
    ? { text, kind: "url", forms, path: plainPath(path.replace(/^\?/, "/?")) }
    : { text, kind: "name", forms };
}

/** The indicators in a text. A comma parts them, except within a URL's path unless an unmistakable one follows. */
export function splitIndicators(text: string): string[] {
  const parts: string[] = [];
  for (const part of text.split(",")) {
    const last = refang(parts.at(-1) ?? ""),
      isInPath = /[^/:]\/[^/]/.test(last) && !/^1:|^[\da-f.:]+\/\d{1,3}$/i.test(last);
    const isOwn = /^\s|^[a-z]+:\/\/|^([\da-f]{32,}|\d+\.\d+\.\d+\.\d+(\/\d+)?)$/i.test(part.replace(/[[\]]/g, ""));
    // Behind a file's name, a dotted word is a domain, unless it is another such file, as in "a.js,b.js".
    const ending = /^[^?]*\/[^/?]*(\.[a-z]\w*)$/i.exec(last)?.[1],
      domain = /^[\w.-]+\.[a-z]{2,}(?=\/|$)/i.exec(refang(part));
    const isDomain = ending !== undefined && domain !== null && !/\.(js|css)$/i.test(domain[0]) &&
      !part.endsWith(ending);
    if (isInPath && !isOwn && !isDomain) parts.push(`${parts.pop()},${part}`);
    else parts.push(part);
  }
  return parts.filter((part) => part.trim() !== "");
}

/** A key that has an address at both ends, if it is one. */
function keyOf(address: string): Int32Array | undefined {
  try {
    const { kind, words } = networkOf(address), key = new Int32Array(Key.WORDS);
    key[Key.KIND] = kind;
    for (const end of [Key.SOURCE, Key.DESTINATION]) key.set(words, end);
    return key;
  } catch (error) {
    if (!(error instanceof InvalidSelection)) throw error;
  }
}

/** A list of indicators of mixed kinds. Each lookup gives places in `all`. */
export class Indicators implements HashList {
  /** Without those that repeat an earlier one. */
  readonly all: Indicator[] = [];
  readonly hashNames: readonly HashName[];
  readonly hasUrls: boolean;
  readonly #kinds: ReadonlySet<IndicatorKind>;
  readonly #places = new Map<string, number[]>();
  readonly #hosts: HostSet;
  /** The same without their ports. */
  #addresses: HostSet | undefined;
  readonly #hostPlaces: number[] = [];
  readonly #seed: number;
  /** What a stored segment is asked for: the forms of all but the networks and Community IDs, and the aliases. */
  readonly #terms: string[];
  /** Whether a row may match without a term: by a URL's address in its key, or by an address that has several spellings. */
  readonly #lacksTerms: boolean;
  /** The addresses that DNS gave, and the URLs whose host was seen in a hello of TLS or QUIC. */
  readonly #near = new Set<number>();

  constructor(typed: string | readonly string[], communitySeed = 0) {
    const seen = new Set<string>();
    for (const indicator of [typed].flat().flatMap((text) => splitIndicators(String(text))).map(readIndicator)) {
      const { kind, forms, host, path = "" } = indicator;
      if (seen.size === seen.add(`${kind} ${forms[0]} ${path}`).size) continue;
      const place = this.all.push(indicator) - 1;
      if (host) this.#hostPlaces.push(place);
      for (const key of new Set(forms.map((form) => `${kind} ${form}`))) {
        if (!this.#places.get(key)?.push(place)) this.#places.set(key, [place]);
      }
    }
    if (this.all.length === 0) throw new InvalidSelection("Cannot select by indicator: the list is empty");
    this.#kinds = new Set(this.all.map(({ kind }) => kind));
    this.hasUrls = this.#kinds.has("url");
    this.hashNames = [
      ...new Set(this.all.flatMap(({ kind, forms }) => kind === "hash" ? HASH_NAMES[forms[0]!.length]! : [])),
    ];
    this.#terms = this.all.flatMap(({ kind, forms }) => kind === "network" || kind === "community-id" ? [] : forms);
    this.#lacksTerms = this.all.some(({ kind, host, forms: [form] }) =>
      kind === "url" ? isAddress(form!) : host !== undefined && !/^[\d.]+$/.test(form!)
    );
    this.#hosts = new HostSet(this.#hostPlaces.map((place) => this.all[place]!.host!));
    this.#seed = checkInteger("a Community ID's seed", communitySeed, 0, 0xffff);
  }

  get needsAliases(): boolean {
    return this.hashNames.some((name) => name !== "sha256");
  }

  addAliases({ sha256, ...others }: FileFacts["hashes"]): void {
    const places = this.ofFile(others);
    if (places.length === 0) return;
    this.#places.set(`hash ${sha256}`, [...new Set([...this.#of("hash", sha256!), ...places])]);
    this.#terms.push(sha256!);
  }

  /** False only if no key in a stored segment passes `ofFlow`. */
  mayHaveFlowIn(segment: SegmentTests): boolean {
    return this.has("community-id") || this.#hosts.mayPass(segment);
  }

  /** False only if no row of a stored segment has, or nearly has, one of them in its texts. */
  mayHaveTextIn(segment: SegmentTests): boolean {
    const terms = this.#terms;
    return this.#lacksTerms || terms.length > MOST_TRIED_TERMS || terms.some((term) => segment.mayHaveTerm(term));
  }

  has(kind: IndicatorKind): boolean {
    return this.#kinds.has(kind);
  }

  /** Its addresses, networks and Community IDs. For ICMP, the key's source must be the sender of `typeAndCode`. */
  ofFlow(key: Int32Array, typeAndCode?: number): readonly number[] {
    const ofHosts = this.#hosts.has(key) ? this.#hosts.placesOf(key).map((at) => this.#hostPlaces[at]!) : NONE;
    return this.has("community-id")
      ? [...ofHosts, ...communityIdsOf(key, this.#seed, typeAndCode).flatMap((id) => this.#of("community-id", id))]
      : ofHosts;
  }

  /** A name matches the domains that it is, or is below. */
  ofName(name: string): readonly number[] {
    return name !== "" && this.has("name") ? [...domainsOf(name)].flatMap((domain) => this.#of("name", domain)) : NONE;
  }

  /** The addresses and networks with the host that a row's request names, as one to a proxy does. Any port matches. */
  ofNamedHost(name: string, row: Row): readonly number[] {
    if (this.#hostPlaces.length === 0 || !isAddress(name)) return NONE;
    const { source, destination } = describeKey(row.key), key = name !== source && name !== destination && keyOf(name);
    if (!key) return NONE;
    this.#addresses ??= new HostSet(this.#hostPlaces.map((place) => ({ ...this.all[place]!.host!, port: undefined })));
    return this.#addresses.placesOf(key).map((at) => this.#hostPlaces[at]!);
  }

  /** The URLs and JA4s that a request has, or the request of a file. A proxy or a forward changes the port, so any does. */
  ofRequest(row: Row): readonly number[] {
    const isRequest = row.kind === REQUEST_ROW, ja4 = isRequest && this.has("ja4") ? row.text(RequestText.JA4) : "";
    if (ja4 !== "") return this.#of("ja4", ja4.toLowerCase());
    const urls = this.#urlsOf(row),
      target = urls.length > 0 && row.text(isRequest ? RequestText.TARGET : FileText.TARGET);
    if (!target) return NONE;
    const sent = plainPath(target.replace(SCHEME, "").replace(/^[^/]*/, ""));
    // Without a query, a URL matches with any; and with a final slash, it matches all below it.
    return urls.filter((place) => {
      const { path = "" } = this.all[place]!;
      return sent === path ||
        (sent.startsWith(path) && !path.includes("?") && (path.endsWith("/") || sent[path.length] === "?"));
    });
  }

  ofFile(hashes: FileFacts["hashes"]): readonly number[] {
    return Object.values(hashes).flatMap((hash) => this.#of("hash", hash));
  }

  /** The URLs whose host a hello of TLS or QUIC names. */
  nearRequest(row: Row): readonly number[] {
    return this.hasUrls && row.kind === REQUEST_ROW && row.text(RequestText.JA4) !== "" ? this.#urlsOf(row) : NONE;
  }

  /** The addresses in an answer of DNS. */
  nearAnswers(answers: readonly string[]): readonly number[] {
    return answers.flatMap((answer) => this.#of("address", answer));
  }

  /** Notes that some were nearly seen, for `hints`. */
  noteNear(places: readonly number[]): void {
    for (const place of places) this.#near.add(place);
  }

  /** Says which indicators were nearly seen, but for those that were `found`. */
  hints(found?: { has(place: number): boolean }): string[] {
    const hint = (kind: IndicatorKind, say: (which: string, form: string) => string): string[] => {
      const [first, ...others] = [...this.#near].filter((place) => this.all[place]!.kind === kind && !found?.has(place))
        .sort((a, b) => a - b);
      const { text, forms } = this.all[first!] ?? {};
      return forms ? [say(text + (others.length > 0 ? ` and ${others.length} more` : ""), forms[0]!)] : [];
    };
    return [
      ...hint(
        "url",
        (which, host) =>
          `The host of ${which} was reached over TLS or QUIC, where a URL cannot be seen: try ${
            isAddress(host) ? "--host" : "--name"
          } ${host}`,
      ),
      ...hint(
        "address",
        (which) =>
          `DNS gave ${which} as an answer, though no conversation followed: \`requests --kind dns\` shows for what`,
      ),
    ];
  }

  /** The URLs with a request's host, which is its name or its server. */
  #urlsOf(row: Row): readonly number[] {
    if (!this.hasUrls) return NONE;
    return [...new Set([row.text(RequestText.NAME), describeKey(row.key).destination])]
      .flatMap((host) => this.#of("url", host));
  }

  #of(kind: IndicatorKind, form: string): readonly number[] {
    return this.#places.get(`${kind} ${form}`) ?? NONE;
  }
}
