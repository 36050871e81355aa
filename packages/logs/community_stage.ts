import { checkInteger, splitList } from "@capseek/codec";
import { reverse } from "@capseek/dissect";
import { FLOW_INDEX } from "@capseek/flows";
import { type FlowSegmentRow, FlowSet, SegmentReader } from "@capseek/flows/internal";
import { PacketSet } from "@capseek/reader";
import { chooseAmongAll, type Segment, type Stage, type StageContext } from "@capseek/streams/internal";
import { communityIdsOf, isIcmp, readCommunityId } from "@capseek/protocols/community-id";

/** Whether each kind of message in a flow of ICMP is wanted, by its side, type and code; and whether the last was. */
interface IcmpVerdicts {
  readonly byKind: Record<number, boolean>;
  last: boolean;
}

/** Selects the packets that have one of some Community IDs. A hash is dear, so it is made once for each flow. */
export class CommunityStage implements Stage {
  readonly #ids: ReadonlySet<string>;
  readonly #seed: number;

  constructor(ids: string | readonly string[], seed = 0) {
    this.#ids = new Set([ids].flat().flatMap((text) => splitList(String(text))).map(readCommunityId));
    this.#seed = checkInteger("a Community ID's seed", seed, 0, 0xffff);
  }

  /** A flow index lists every flow, but not the types of ICMP. */
  async flows({ reader, query: { signal } }: Pick<StageContext, "reader" | "query">): Promise<FlowSet | undefined> {
    const segments = await reader.storedSegments?.(FLOW_INDEX, { signal });
    if (!segments) return undefined;
    const flows = new FlowSet();
    for await (const row of segments) {
      for (const segment = new SegmentReader((row as FlowSegmentRow).data); segment.next();) {
        if (isIcmp(segment.key) || this.#has(segment.key)) flows.add(segment.key);
      }
    }
    return flows;
  }

  async apply(context: StageContext): ReturnType<Stage["apply"]> {
    const packets = new PacketSet(), { scope } = context;
    await chooseAmongAll<IcmpVerdicts>(context, {
      packet: (conversation, segment) => {
        if (conversation.isTcp || !isIcmp(segment.key)) return;
        const verdicts = conversation.notes ??= { byKind: {}, last: false };
        // A message's further fragments follow it, and have no header of ICMP.
        if (segment.hasHeader) verdicts.last = this.#hasIcmp(segment, verdicts);
        if (verdicts.last && scope.preselected?.has(segment.packet) !== false) packets.add(segment.packet);
      },
      holds: ({ key }, counts) => counts && !isIcmp(key) && this.#has(key),
    }, packets);
    return {
      packets,
      hints: [`The seed was ${this.#seed}; --community-seed sets the sensor's`],
    };
  }

  #has(key: Int32Array, typeAndCode?: number): boolean {
    return communityIdsOf(key, this.#seed, typeAndCode).some((id) => this.#ids.has(id));
  }

  #hasIcmp({ key, side, typeAndCode }: Segment, { byKind }: IcmpVerdicts): boolean {
    if (typeAndCode < 0) return false;
    const kind = typeAndCode * 2 + side;
    if (byKind[kind] === undefined) {
      const sent = key.slice();
      if (side === 1) reverse(sent);
      byKind[kind] = this.#has(sent, typeAndCode);
    }
    return byKind[kind];
  }
}
