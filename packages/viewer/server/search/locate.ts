import { formatTime, PacketFields, SECOND_NS } from "@capseek/codec";
import { resolveTimes, select } from "@capseek/reader";
import type { Place } from "../../protocol.ts";
import { findPacket, identityOf, timeIn } from "../identity.ts";
import { type Chosen, integerIn } from "../request.ts";
import type { Search } from "./search.ts";
import type { Snapshot } from "../session.ts";

/** In a capture that is out of order, no more packets than this are compared for the earliest. */
const MOST_COMPARED = 100_000;

/** The earliest packet at or after a time. */
async function numberAt(
  { reader, summary }: Snapshot,
  since: bigint,
  signal: AbortSignal,
): Promise<number | undefined> {
  const { inTimeOrder, latestNs } = summary;
  // Out of order, the first such packet in the file may be much later, so ever wider windows are tried.
  for (
    let [from, width] = [since, 1n];
    latestNs !== null && from <= latestNs;
    [from, width] = [from + width, width * 16n]
  ) {
    const window = inTimeOrder ? { since, limit: 1 } : { since: from, until: from + width, limit: MOST_COMPARED };
    let earliest: { ns: bigint; number: number } | undefined;
    for await (const { run, indexes } of select(reader, { ...window, signal }, { reuseBuffer: true })) {
      const fields = indexes.length > 0 ? new PacketFields(run) : undefined;
      for (const index of indexes) {
        const ns = fields!.load(index).timestampNs!;
        if (!earliest || ns < earliest.ns) earliest = { ns, number: run.packetNumberOf(index) };
      }
    }
    if (earliest) return earliest.number;
  }
  return undefined;
}

/** The packet that a request means by a time, a number or an identity. For one that has gone, it is the next by time. */
async function askedFor(snapshot: Snapshot, query: URLSearchParams, signal: AbortSignal): Promise<Asked> {
  if (query.has("time")) {
    const typed = { since: query.get("time")!, timeZone: query.get("zone") ?? "UTC" };
    const { since: ns = 0n } = await resolveTimes(snapshot.reader, typed);
    return { ns, number: await numberAt(snapshot, ns, signal) };
  }
  const number = Math.max(1, integerIn(query, "number")), identity = query.get("identity");
  if (identity === null) return { number };
  const packet = await findPacket(snapshot, identity, number), ns = timeIn(identity);
  return { number: packet?.number ?? (ns === undefined ? 1 : await numberAt(snapshot, ns, signal)) };
}

interface Asked {
  readonly number: number | undefined;
  readonly ns?: bigint;
}

/** Why the packet that is gone to is not the one that was asked for. */
function noteOn(
  { number: asked, ns }: Asked,
  found: number,
  { summary }: Snapshot,
  { selection }: Chosen,
): string | undefined {
  const { since, until } = selection, which = found > asked! ? "next" : "last";
  if (ns !== undefined && (ns < since! || ns >= until!)) {
    return `That time is outside the window, so this is its ${
      ns < since! ? "first" : "last"
    } packet. Press "Whole capture" to go further`;
  }
  if (asked === undefined) return "No packet is that late, so this is the last";
  if (asked > summary.packetCount) return `The capture ends with packet ${summary.packetCount}`;
  // A time that is typed to the second may lie just before the packet that it means.
  if (ns !== undefined && ns + SECOND_NS <= summary.earliestNs!) {
    return `The capture begins only at ${formatTime(summary.earliestNs)}, so this is the first`;
  }
  if (found === asked) return undefined;
  return `Packet ${asked} is not in the selection, so this is the ${which} that is`;
}

/** Where in a list the packet is that a request asks for. */
export async function locate(
  snapshot: Snapshot,
  { chosen, search }: { chosen: Chosen; search: Search | undefined },
  query: URLSearchParams,
  signal: AbortSignal,
): Promise<Place> {
  const { packetCount } = snapshot.summary;
  await search?.briefly();
  const asked = await askedFor(snapshot, query, signal), wanted = asked.number ?? packetCount;
  if (search?.isAhead(wanted)) return { pending: true, note: "The search has not come that far yet" };
  const count = search?.matches.count ?? packetCount;
  if (count === 0) return { note: "There is no packet to go to" };
  const position = Math.min(count - 1, search ? search.matches.positionOf(wanted) : wanted - 1);
  const number = search ? search.matches.numbersAt(position, 1)[0]! : position + 1;
  const packet = await snapshot.capture.packet(number).catch(() => undefined);
  return { position, number, identity: packet && identityOf(packet), note: noteOn(asked, number, snapshot, chosen) };
}
