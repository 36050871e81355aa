import assert from "node:assert/strict";
import { DeepHeaders, describeKey, dissect, endpointsOf, Key, layersOf, Outcome, summaryOf } from "@capseek/dissect";
import type { Random } from "../random.ts";
import { mutate } from "./mutate.ts";
import { PACKET_SEEDS } from "./packet_seeds.ts";

const PACKETS_PER_CASE = 50;
const key = new Int32Array(Key.WORDS);
const headers = new DeepHeaders();

/** Runs every decoder's entry point on a packet, and checks that their answers agree. */
export function checkPacket(linkType: number, data: Uint8Array): void {
  // The view ends with the packet, so a read outside it throws.
  const view = new DataView(data.buffer, data.byteOffset, data.length), packet = { linkType, data };
  const outcome = dissect(view, 0, data.length, linkType, key);
  const deepOutcome = headers.load(view, 0, data.length, linkType);
  assert.ok(deepOutcome !== Outcome.TUNNEL && deepOutcome !== Outcome.QUOTE);
  if (outcome === Outcome.IP) assert.deepEqual([deepOutcome, headers.count, headers.fragmentCount], [outcome, 1, 0]);
  const outer = endpointsOf(packet);
  assert.deepEqual(headers.count === 0 ? undefined : describeKey(headers.keys[0]!), outer);
  // A summary never takes the fast path.
  const { info: _, ...summary } = summaryOf(packet);
  if (outer) assert.deepEqual(summary, outer);
  summaryOf(packet, { deep: true });
  for (const { offset, length } of layersOf(packet)) assert.ok(length > 0 && offset + length <= data.length);
}

/** Checks mutations of the hand-built packets, a few of them under another's link type. */
export function exercisePackets(random: Random): void {
  for (let left = PACKETS_PER_CASE; left > 0; left--) {
    const [, linkType, data] = random.pick(PACKET_SEEDS);
    checkPacket(random.below(8) === 0 ? random.pick(PACKET_SEEDS)[1] : linkType, mutate([data], random));
  }
}
