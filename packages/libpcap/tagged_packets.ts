import { LinkType, type PacketFields, viewOf, type Warning } from "@capseek/codec";
import type { BpfFunction } from "./bpf.ts";

const [IPV4, IPV6, PPPOE_SESSION] = [0x0800, 0x86dd, 0x8864];
const isVlan = (type: number): boolean => type === 0x8100 || type === 0x88a8 || type === 0x9100;
const isMpls = (type: number): boolean => type === 0x8847;

/** What a warning calls the header that each of libpcap's keywords steps over. */
const HEADERS = { vlan: "a VLAN tag", mpls: "an MPLS label", pppoes: "a PPPoE header" };
type Keyword = keyof typeof HEADERS;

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

/**
 * Counts the packets that a filter rejects only because it does not look past their VLAN tags, MPLS labels or PPPoE
 * header. It tells by running the filter again, on a copy without those that the expression does not name.
 */
export class TaggedPackets {
  /** How many headers of each kind the expression steps over, or tests by number, and so must keep. */
  readonly #named: Record<Keyword, number>;
  /** By the words that the expression lacks, such as "vlan and ". */
  readonly #counts = new Map<string, number>();
  /** Whether any were on Ethernet. libpcap refuses `vlan` and `mpls` on Linux's cooked captures. */
  #onEthernet = false;
  #copy = new Uint8Array(0);
  #copyView = viewOf(this.#copy);

  constructor(expression: string) {
    const count = (keyword: RegExp, etherType: RegExp): number =>
      etherType.test(expression) ? Infinity : expression.match(keyword)?.length ?? 0;
    this.#named = {
      vlan: count(/\bvlan\b/g, /\b0x(8100|88a8|9100)\b/i),
      mpls: count(/\bmpls\b/g, /\b0x8847\b/i),
      pppoes: count(/\bpppoes\b/g, /\b0x8864\b/i),
    };
  }

  /** Looks at a packet that `program` has rejected. One without tags costs a single load. */
  examine(fields: PacketFields, link: LinkHeader, program: BpfFunction): void {
    if (fields.capturedLength < link.length) return;
    const type = fields.view.getUint16(fields.dataAt + link.typeAt);
    if (type > IPV6 || type === 0x8100) this.#lookPast(fields, link, program);
  }

  #lookPast(fields: PacketFields, link: LinkHeader, program: BpfFunction): void {
    const { view, dataAt, capturedLength } = fields;
    const word = (at: number): number => at + 2 <= capturedLength ? view.getUint16(dataAt + at) : 0;
    const named = this.#named;
    let { typeAt, length: kept } = link;
    for (let tags = 0; tags < named.vlan && isVlan(word(typeAt)); tags++, kept += 4) typeAt = kept + 2;

    let lacking = "";
    let type = word(typeAt);
    let payloadAt = kept;
    for (; isVlan(type); payloadAt += 4, lacking += "vlan and ") type = word(payloadAt + 2);
    if (isMpls(type) && named.mpls === 0) {
      for (let bottom = false; !bottom && payloadAt < capturedLength; payloadAt += 4, lacking += "mpls and ") {
        bottom = (word(payloadAt + 2) & 0x100) !== 0;
      }
      const version = word(payloadAt) >> 12;
      if (version !== 4 && version !== 6) return;
      type = version === 4 ? IPV4 : IPV6;
    } else if (type === PPPOE_SESSION && named.pppoes === 0) {
      const protocol = word(payloadAt + 6);
      if (protocol !== 0x21 && protocol !== 0x57) return;
      type = protocol === 0x21 ? IPV4 : IPV6;
      payloadAt += 8;
      lacking += "pppoes and ";
    }
    if (lacking === "" || payloadAt > capturedLength) return;

    if (this.#copy.length < capturedLength) this.#copyView = viewOf(this.#copy = new Uint8Array(capturedLength));
    // Moving the link header up to the payload is cheaper than moving the payload down.
    const start = payloadAt - kept;
    this.#copy.set(fields.data);
    this.#copy.copyWithin(start, 0, kept);
    this.#copyView.setUint16(start + typeAt, type);
    if (program(this.#copyView, start, capturedLength - start, fields.originalLength) === 0) return;
    this.#counts.set(lacking, (this.#counts.get(lacking) ?? 0) + 1);
    this.#onEthernet ||= fields.interface.linkType === LinkType.ETHERNET;
  }

  /** The warning about the packets counted since the last call, if there are any. */
  takeWarning(expression: string): Warning | undefined {
    const counts = [...this.#counts].sort(([, a], [, b]) => b - a);
    this.#counts.clear();
    if (counts.length === 0) return undefined;
    const total = counts.reduce((sum, [, count]) => sum + count, 0);
    const headers = Object.entries(HEADERS).filter(([keyword]) => counts.some(([it]) => it.includes(keyword)));
    const rewrite = this.#onEthernet ? `write "${counts[0]![0]}(${expression})", or ` : "";
    return {
      code: "NOT_EXAMINED",
      message: `The filter passed over ${total} ${total === 1 ? "packet" : "packets"} that would match but for ` +
        `${headers.map(([, name]) => name).join(" or ")}: ${rewrite}use --host and --port, which look past those`,
    };
  }
}
