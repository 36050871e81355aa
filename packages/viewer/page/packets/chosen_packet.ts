import { useLayoutEffect, useState } from "preact/hooks";
import type { PacketDetails, PacketName, Status } from "../../protocol.ts";
import { type Answer, urlOf, useAnswer } from "../api.ts";
import type { Go, View } from "../view.ts";

/** The change of the view that chooses a packet, or none. Its stream opens there, with both sides. */
export function choosing(packet: Partial<PacketName> | undefined): View {
  const stream = { page: undefined, match: undefined, side: undefined, find: undefined };
  return { packet: packet?.number?.toString(), identity: packet?.identity, ...stream };
}

/** The chosen packet. Its number follows its identity as files go, and `moves` counts how often that has happened. */
export function useChosenPacket(
  view: View,
  go: Go,
  status: Status,
  deep: 1 | undefined,
): Answer<PacketDetails> & { moves: number } {
  const { packet: number, identity } = view;
  const url = number && urlOf("packet", { number, identity, deep });
  const answer = useAnswer<PacketDetails>(url, { version: status.generation, keep: true });
  const { data, loading } = answer;
  const [moves, setMoves] = useState(0);
  useLayoutEffect(() => {
    if (loading || !data || (data.identity === identity && String(data.number) === number)) {
      return;
    }
    go({ packet: String(data.number), identity: data.identity });
    if (String(data.number) !== number) setMoves(moves + 1);
  }, [data, loading]);
  return { ...answer, moves };
}
