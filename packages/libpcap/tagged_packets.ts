import { LinkType, type PacketFields, viewOf } from "@capseek/codec";
import { type BpfFunction, CUT_OFF } from "./bpf.ts";

const [IPV4, ARP, IPV6, PPPOE_SESSION, MACSEC, MAX_LENGTH] = [0x0800, 0x0806, 0x86dd, 0x8864, 0x88e5, 1500];
const isVlan = (type: number): boolean => type === 0x8100 || type === 0x88a8 || type === 0x9100;
const isMpls = (type: number): boolean => type === 0x8847 || type === 0x8848;

/** A header between the link layer's and the packet. */
interface Tag {
  /** What a warning calls it. */
  readonly name: string;
  /** The word with which libpcap steps over it, if there is one. */
  readonly keyword?: string;
}

const VLAN: Tag = { name: "a VLAN tag", keyword: "vlan" };
const MPLS: Tag = { name: "an MPLS label", keyword: "mpls" };
const PPPOE: Tag = { name: "a PPPoE header", keyword: "pppoes" };
const MULTICAST_MPLS: Tag = { name: "a multicast MPLS label" };
const PSEUDOWIRE: Tag = { name: "a pseudowire" };
const SIGNED: Tag = { name: "a MACsec header" };
const SNAP: Tag = { name: "a SNAP header" };
const ISL: Tag = { name: "an ISL header" };

/** By EtherType, the headers of a fixed length that end with the next type, which may be that of an inner frame. */
const FIXED_TAGS = new Map<number, readonly [Tag, length: number]>([
  [0x8100, [VLAN, 4]],
  [0x88a8, [VLAN, 4]],
  [0x9100, [VLAN, 4]],
  [0x9200, [{ name: "a VLAN tag of type 0x9200" }, 4]],
  [0x8926, [{ name: "a VN-Tag" }, 6]],
  [0x893f, [{ name: "an E-Tag" }, 8]],
  [0x892f, [{ name: "an HSR tag" }, 6]],
  [0x8909, [{ name: "Cisco metadata" }, 8]],
  [0x8903, [{ name: "a FabricPath header" }, 16]],
  [0x88e7, [{ name: "a PBB header" }, 18]],
]);

/** What a `Misjudged` has counted, as plain JSON. */
type MisjudgedCounters = readonly [count: number, tags: readonly string[], rewrites: readonly [string, number][]];

/** The same for the packets that were missed, and for those that were taken. */
export type TaggedCounters = readonly [missed: MisjudgedCounters, taken: MisjudgedCounters];

/** The packets that a filter has misjudged in one direction. */
class Misjudged {
  count = 0;
  readonly #tags = new Set<string>();
  /** By the words that the expression lacks, such as "vlan and ". */
  readonly #rewrites = new Map<string, number>();

  /** libpcap refuses `vlan` and `mpls` on Linux's cooked captures, so only Ethernet has a rewrite. */
  add(tags: readonly Tag[], onEthernet: boolean): void {
    this.count++;
    for (const { name } of tags) this.#tags.add(name);
    if (!onEthernet || !tags.every(({ keyword }) => keyword)) return;
    const lacking = tags.reduce((words, { keyword }) => `${words}${keyword} and `, "");
    this.#rewrites.set(lacking, (this.#rewrites.get(lacking) ?? 0) + 1);
  }

  get counters(): MisjudgedCounters {
    return [this.count, [...this.#tags], [...this.#rewrites]];
  }

  addCounters([count, tags, rewrites]: MisjudgedCounters): void {
    this.count += count;
    for (const name of tags) this.#tags.add(name);
    for (const [lacking, more] of rewrites) this.#rewrites.set(lacking, (this.#rewrites.get(lacking) ?? 0) + more);
  }

  /** The count, the cause and the remedy. `outcome` is what the packets would do without their tags. */
  describe(outcome: string, expression: string): string {
    const [commonest] = [...this.#rewrites].sort(([, a], [, b]) => b - a);
    const rewrite = commonest ? `write "${commonest[0]}(${expression})" for them, or ` : "";
    return `${this.count} ${this.count === 1 ? "packet" : "packets"} that would ${outcome} but for ` +
      `${[...this.#tags].join(" or ")}: ${rewrite}use --host and --port, which look past those`;
  }
}

/** Where a link layer has its EtherType, and where its payload starts. */
export interface LinkHeader {
  readonly typeAt: number;
  readonly length: number;
}

/** The link layers that tags may follow. */
export const TAGGABLE_LINKS: ReadonlyMap<number, LinkHeader> = new Map([
  [LinkType.ETHERNET, { typeAt: 12, length: 14 }],
  [LinkType.LINUX_SLL, { typeAt: 14, length: 16 }],
  [LinkType.LINUX_SLL2, { typeAt: 0, length: 20 }],
]);

/** Rules out nearly all packets without tags, with a single load. */
export function mayBeTagged(fields: PacketFields, link: LinkHeader): boolean {
  if (fields.capturedLength < link.length) return false;
  const type = fields.view.getUint16(fields.dataAt + link.typeAt);
  return type !== IPV4 && type !== IPV6;
}

/**
 * Counts the packets that a filter rejects, or takes, only because it does not look past their tags. It tells by
 * running the filter again, on a copy without those that the expression does not name.
 */
export class TaggedPackets {
  /** How many VLAN tags the expression steps over, and so must keep. */
  readonly #vlanCount: number;
  /** The other types that it steps over or tests by number. */
  readonly #namedTypes: Set<number>;
  readonly #namesLlc: boolean;
  /** Whether it reads a frame past its addresses by offset, and so may well mean the tags. */
  readonly #readsTags: boolean;
  #missed = new Misjudged();
  #taken = new Misjudged();
  #copy = new Uint8Array(0);
  #copyView = viewOf(this.#copy);

  constructor(expression: string) {
    this.#vlanCount = expression.match(/\bvlan\b/g)?.length ?? 0;
    this.#namedTypes = new Set(expression.match(/\b0x[\da-f]{4}\b|(?<=\bproto\s+)\d{5}\b/gi)?.map(Number));
    if (/\bmpls\b/.test(expression)) this.#namedTypes.add(0x8847);
    if (/\bpppoes\b/.test(expression)) this.#namedTypes.add(PPPOE_SESSION);
    this.#namesLlc = /\bllc\b/.test(expression);
    this.#readsTags = /\b(ether|link)\s*\[(?!\s*(\d|1[01])\s*[:\]])/.test(expression);
  }

  /** Looks at a packet that `program` has judged. Returns its verdict without the tags, if there are any. */
  examine(
    fields: PacketFields,
    link: LinkHeader,
    { program, matched }: { program: BpfFunction; matched: boolean },
  ): number | undefined {
    if (matched && this.#readsTags) return undefined;
    const { view, dataAt, capturedLength, originalLength } = fields;
    const word = (at: number): number => at + 2 <= capturedLength ? view.getUint16(dataAt + at) : 0;
    const onEthernet = fields.interface.linkType === LinkType.ETHERNET;
    let { typeAt, length: kept } = link;
    for (let tags = 0; isVlan(word(typeAt)); tags++, kept += 4) {
      if (tags >= this.#vlanCount && !this.#namedTypes.has(word(typeAt))) break;
      typeAt = kept + 2;
    }
    const { tags, type, payloadAt } = this.#lookPast(word, { type: word(typeAt), payloadAt: kept, onEthernet });
    if (tags.length === 0 || payloadAt > capturedLength) return undefined;

    if (this.#copy.length < capturedLength) this.#copyView = viewOf(this.#copy = new Uint8Array(capturedLength));
    // Moving the link header up to the payload is cheaper than moving the payload down.
    const start = payloadAt - kept;
    this.#copy.set(fields.data);
    this.#copy.copyWithin(start, 0, kept);
    this.#copyView.setUint16(start + typeAt, type);
    const verdict = program(this.#copyView, start, capturedLength - start, originalLength);
    // The copy keeps the original length for the sake of `len`, so it seems cut even if the packet is whole.
    if (verdict === CUT_OFF && capturedLength < originalLength) return CUT_OFF;
    if (verdict > 0 !== matched) (matched ? this.#taken : this.#missed).add(tags, onEthernet);
    return Math.max(verdict, 0);
  }

  /** Steps over the tags that the expression does not name. `word` reads the packet, and gives 0 past its end. */
  #lookPast(
    word: (at: number) => number,
    { type, payloadAt, onEthernet }: { type: number; payloadAt: number; onEthernet: boolean },
  ): { tags: Tag[]; type: number; payloadAt: number } {
    const tags: Tag[] = [];
    const step = (tag: Tag, length: number, next = word(payloadAt + length - 2)): void => {
      tags.push(tag);
      payloadAt += length;
      type = next;
    };
    if (onEthernet && type <= MAX_LENGTH && word(0) === 0x0100 && word(2) === 0x0c00 && word(4) >> 8 === 0) {
      step(ISL, 26);
    }
    while (!this.#namedTypes.has(type)) {
      const fixed = FIXED_TAGS.get(type);
      const first = word(payloadAt);
      if (fixed) step(...fixed);
      else if (type === MACSEC && (first & 0x0c00) === 0) step(SIGNED, first & 0x2000 ? 16 : 8);
      else if (type === PPPOE_SESSION && word(payloadAt + 6) === 0x21) step(PPPOE, 8, IPV4);
      else if (type === PPPOE_SESSION && word(payloadAt + 6) === 0x57) step(PPPOE, 8, IPV6);
      else if (isMpls(type) && (first !== 0 || word(payloadAt + 2) !== 0)) {
        const label = type === 0x8847 ? MPLS : MULTICAST_MPLS;
        const version = word(payloadAt + 4) >> 12;
        if ((word(payloadAt + 2) & 0x100) === 0) step(label, 4, type);
        else if (version === 4 || version === 6) step(label, 4, version === 4 ? IPV4 : IPV6);
        else if (version === 0) step(PSEUDOWIRE, 22);
        else break;
      } else if (
        type <= MAX_LENGTH && !this.#namesLlc && first === 0xaaaa && word(payloadAt + 2) === 0x0300 &&
        [IPV4, IPV6, ARP].includes(word(payloadAt + 6))
      ) step(SNAP, 8);
      else break;
    }
    return { tags, type, payloadAt };
  }

  /** Gives up what has been counted; `undefined` if that is nothing. */
  takeCounters(): TaggedCounters | undefined {
    if (this.#missed.count + this.#taken.count === 0) return undefined;
    const counters = [this.#missed.counters, this.#taken.counters] as const;
    [this.#missed, this.#taken] = [new Misjudged(), new Misjudged()];
    return counters;
  }

  addCounters([missed, taken]: TaggedCounters): void {
    this.#missed.addCounters(missed);
    this.#taken.addCounters(taken);
  }

  /** What there is to say about the packets counted since the last call. */
  takeSentences(expression: string): string[] {
    const [missed, taken] = [this.#missed, this.#taken];
    [this.#missed, this.#taken] = [new Misjudged(), new Misjudged()];
    return [
      ...missed.count > 0 ? [`The filter passed over ${missed.describe("match", expression)}`] : [],
      ...taken.count > 0 ? [`The filter took ${taken.describe("not match", expression)}`] : [],
    ];
  }
}
