/**
 * Keeps the search for a flow or a conversation true on a ring, where no number can stand for either.
 *
 * @module
 */
import type { Packet } from "@capseek/codec";
import { endpointText } from "@capseek/codec/text";
import { endpointsOf, summaryOf } from "@capseek/dissect";
import { allOf, type Selection } from "@capseek/reader";
import type { Snapshot } from "../session.ts";
import { keepLatest } from "../work.ts";

type Timed = Selection & { since?: bigint; until?: bigint };

/** Every request of a search asks again, so so many answers are kept for each snapshot. */
const KEPT = 16;
const known = new WeakMap<Snapshot["extents"], Map<string, Promise<Packet | undefined>>>();

/** The first packet from a time on between just these two ends. */
async function firstBetween(
  { capture }: Snapshot,
  { host, since, deep }: Timed,
  protocol: string | undefined,
): Promise<Packet | undefined> {
  const wanted = allOf(host).flat().slice(-2).sort().join();
  for await (const packet of capture.packets({ host, since, deep })) {
    const ends = endpointsOf(packet, { deep });
    if (!ends || (protocol ?? ends.protocol) !== ends.protocol) continue;
    const texts = [endpointText(ends.source, ends.sourcePort), endpointText(ends.destination, ends.destinationPort)];
    if (texts.sort().join() === wanted) return packet;
  }
}

/**
 * What has to change in a search that a row or a packet has led to. A flow is named by its ends and its `protocol`, and
 * gets its present number. A conversation is named by the time of one packet; if that has gone, the next one stands in.
 */
export async function anchored(snapshot: Snapshot, selection: Timed, protocol: string | undefined): Promise<Timed> {
  const { whole, host, since, until, deep } = selection;
  const isConversation = whole === true && host !== undefined && since !== undefined && until === since + 1n;
  if (!isConversation && protocol === undefined) return {};
  // Extents last for as long as numbers hold.
  const kept = known.get(snapshot.extents) ?? known.set(snapshot.extents, new Map()).get(snapshot.extents)!;
  const key = JSON.stringify([host, String(since), deep, protocol]);
  const finding = kept.get(key) ?? firstBetween(snapshot, selection, protocol);
  keepLatest(kept, key, finding, KEPT);
  finding.catch(() => kept.delete(key));
  const packet = await finding;
  if (!isConversation) return packet ? { flow: packet.number } : { since: since ?? 0n, until: since ?? 0n };
  // A SYN begins another connection on the same ports.
  if (!packet || /\bSYN\b/.test(summaryOf(packet, { deep }).info)) return {};
  return { since: packet.timestampNs!, until: packet.timestampNs! + 1n };
}
