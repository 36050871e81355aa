import { type Packet, viewOf } from "@capseek/codec";
import { FlowSet } from "@capseek/flows/internal";
import { Key, orient, Transport } from "@capseek/dissect";
import { Tracker } from "@capseek/streams/internal";
import type { Trouble, Troubles } from "../protocol.ts";
import { identityOf } from "./identity.ts";
import type { Snapshot } from "./session.ts";

/** Connections are followed from so many packets before the first that is asked about, so that a jump stays quick. */
const LOOK_BACK = 50_000;

const [TCP, FIN, SYN, RST] = [6, 1, 2, 4];

/** By side, where the bytes begin and end that have been seen. */
type Seen = { from: number; to: number }[];

function tcpFlowsOf(packets: readonly Packet[], deep: boolean): FlowSet | undefined {
  const transport = new Transport(), { key } = transport;
  let flows: FlowSet | undefined;
  for (const { data, linkType } of packets) {
    transport.load(viewOf(data), 0, data.length, linkType, 0, deep);
    if ((key[Key.KIND]! & 0xff) !== TCP || transport.fragment) continue;
    orient(key);
    (flows ??= new FlowSet()).add(key);
  }
  return flows;
}

/** What is amiss with some packets of TCP, which are in order. */
export async function troublesOf(
  { reader }: Snapshot,
  packets: readonly Packet[],
  { deep, signal }: { deep: boolean; signal: AbortSignal },
): Promise<Troubles> {
  const flows = tcpFlowsOf(packets, deep), troubles: Record<string, Trouble[]> = {};
  if (!flows) return troubles;
  const wanted = new Map(packets.map((it) => [it.number, it])), from = Math.max(1, packets[0]!.number - LOOK_BACK);
  const tracker = new Tracker<Seen>(reader, {
    packet(conversation, segment) {
      const { packet, side, flags, window, length, isResent, hasHeader } = segment;
      const position = length === 0 && flags & FIN ? conversation.sides[side]!.finAt ?? NaN : segment.position;
      const seen = (conversation.notes ??= [])[side], takesRoom = length > 0 || (flags & (SYN | FIN)) !== 0;
      const isNew = takesRoom && !Number.isNaN(position), found: Trouble[] = [];
      const expected = seen?.to ?? (conversation.hasHandshake ? conversation.sides[side]!.statedStart : undefined);
      if (isResent) found.push("resent");
      else if (isNew && position > (expected ?? Infinity)) found.push("gap");
      else if (
        isNew && from > 1 && !conversation.hasHandshake && !(flags & SYN) && position < (seen?.from ?? Infinity)
      ) {
        found.push("unjudged");
      }
      if (hasHeader && window === 0 && (flags & (SYN | FIN | RST)) === 0) found.push("zero window");
      if (flags & RST) found.push("reset");
      if (found.length > 0 && wanted.has(packet)) troubles[identityOf(wanted.get(packet)!)] = found;
      if (!isNew) return;
      conversation.notes[side] = {
        from: Math.min(position, seen?.from ?? Infinity),
        to: Math.max(position + length, seen?.to ?? -Infinity),
      };
    },
  }, { deep, flows, from, onlyTcp: true, signal });
  for await (const next of tracker.steps()) if (next > packets.at(-1)!.number) break;
  return troubles;
}
