import {
  copyOf,
  decodeInterface,
  dropCountOf,
  isInHostOrder,
  LinkType,
  linkTypeName,
  type PacketFields,
  sameLinkType,
  viewOf,
} from "@capseek/codec";
import { libpcapObjection } from "@capseek/writer";
import { adapted, type Copying, warnNotCopied } from "./copy_rules.ts";
import { StatisticsShare } from "./statistics_totals.ts";
import { admitToPcap } from "./to_pcap.ts";

/** Gives each interface of a source section its ID in the target, declaring it there when it is first used. */
export class InterfaceMap {
  /** How many interfaces it has declared. */
  count = 0;
  readonly #copying: Copying;
  /** The target's ID for each of the source's; -1 where there is none yet. */
  readonly #ids: number[];
  readonly #taken = new Set<number>();
  readonly #shares: StatisticsShare[] = [];

  constructor(copying: Copying) {
    this.#copying = copying;
    this.#ids = [...copying.rules.interfaceIds ?? []];
  }

  get ids(): readonly number[] {
    return this.#ids;
  }

  /** The target's ID for an interface. */
  idFor(id: number): number {
    const known = this.#ids[id] ?? -1;
    if (known >= 0) return known;
    while (this.#ids.length < id && this.#mayPadBefore(id)) this.#ids.push(this.#declare(this.#ids.length));
    while (this.#ids.length < id) this.#ids.push(-1);
    return this.#ids[id] = this.#declare(id);
  }

  /** A statistics block of this interface, counting also the other sources that share it in the target. */
  totalled(id: number, statistics: Uint8Array): Uint8Array {
    const totalled = this.#shares[id]?.totalled(statistics) ?? statistics;
    // An interface that is not shared yet keeps its bytes, but counts for a source that joins it later.
    return ["keep", "renumber"].includes(this.#copying.rules.interfaces) ? statistics : totalled;
  }

  /** Counts the drops that a packet tells of towards the statistics of its interface, which must have been declared. */
  countDrops(fields: PacketFields): void {
    const count = dropCountOf(fields);
    if (count) this.#shares[fields.interface.id]?.addDrops(count);
  }

  /** Whether an interface has been declared in the target under the ID that it had. */
  keepsId(id: number): boolean {
    return this.#ids[id] === id;
  }

  /** An unused interface is declared to spare renumbering packets, unless tcpdump would then refuse the file. */
  #mayPadBefore(id: number): boolean {
    const { source: { interfaces }, target, rules } = this.#copying;
    return rules.interfaces === "keep" && !target.isPcap && target.interfaces.count === this.#ids.length &&
      libpcapObjection(interfaces.get(this.#ids.length), interfaces.get(id)) === undefined;
  }

  #declare(id: number): number {
    const { source, target, rules: { interfaces: rule } } = this.#copying;
    this.count++;
    if (target.isPcap) admitToPcap(this.#copying, source.interfaces.get(id));
    if (source.byteOrder !== target.byteOrder && isInHostOrder(source.interfaces.get(id).linkType)) {
      const name = linkTypeName(source.interfaces.get(id).linkType);
      warnNotCopied(
        this.#copying,
        `${name} packets keep their bytes, which are in another byte order than the section they go into`,
      );
    }
    if (target.isPcap) return 0;
    const bytes = copyOf(adapted(this.#copying, source.interfaces.bytesOf(id)));
    if (rule === "keep" || rule === "renumber") return this.#share(id, target.declare(bytes));
    // An interface that inputs may share gets the number for raw IP that every tool knows.
    if (sameLinkType(source.interfaces.get(id).linkType, LinkType.RAW)) {
      viewOf(bytes).setUint16(8, LinkType.RAW, target.byteOrder === "little");
    }
    const wanted = decodeInterface(id, bytes, target.byteOrder);
    const chosen = target.pool.find(wanted, { orRicher: rule === "richer", taken: this.#taken }) ??
      target.declare(bytes);
    this.#taken.add(chosen);
    return this.#share(id, chosen);
  }

  #share(id: number, chosen: number): number {
    this.#shares[id] = new StatisticsShare(this.#copying.target, chosen);
    return chosen;
  }
}
