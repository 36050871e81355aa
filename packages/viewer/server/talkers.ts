import { endpointText } from "@capseek/codec/text";
import { endpoints, flows } from "@capseek/flows";
import type { Capture } from "@capseek/reader";
import type { Talker, Talkers } from "../protocol.ts";
import type { Chosen } from "./request.ts";
import { joinWords } from "./words.ts";

const LISTED = 200;

/** The conversations of a selection that have the most bytes. */
export async function conversationsIn(capture: Capture, chosen: Chosen, signal: AbortSignal): Promise<Talkers> {
  const rows: Talker[] = [];
  let totals = { total: 0, withoutAddress: 0 };
  // Another --flow would add to the search, not narrow it.
  const kept = chosen.typed.filter(([name]) => name !== "--flow").flat();
  const found = flows(capture, {
    ...{ ...chosen.selection, signal, sort: "bytes", limit: LISTED },
    onTotals: (it) => totals = { total: it.flowCount, withoutAddress: it.nonIpPackets },
  });
  for await (const it of found) {
    rows.push({
      names: [endpointText(it.source, it.sourcePort), endpointText(it.destination, it.destinationPort), it.protocol],
      figures: [it.packetCount, it.bytes],
      search: joinWords([...kept, "--flow", String(it.number)]),
    });
  }
  return { ...totals, rows };
}

/** The addresses of a selection that have the most bytes. */
export async function endpointsIn(capture: Capture, chosen: Chosen, signal: AbortSignal): Promise<Talkers> {
  const rows: Talker[] = [];
  let totals = { total: 0, withoutAddress: 0 };
  const found = endpoints(capture, {
    ...{ ...chosen.selection, signal, sort: "bytes", limit: LISTED },
    onTotals: (it) => totals = { total: it.endpointCount, withoutAddress: it.nonIpPackets },
  });
  for await (const it of found) {
    const others = chosen.typed.filter(([name, value]) => name !== "--host" || value !== it.address).flat();
    rows.push({
      names: [it.address],
      figures: [it.sentPackets, it.sentBytes, it.receivedPackets, it.receivedBytes],
      search: joinWords([...others, "--host", it.address]),
    });
  }
  return { ...totals, rows };
}
