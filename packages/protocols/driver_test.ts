import assert from "node:assert/strict";
import { MemoryFile, open } from "capseek";
import { readerOf } from "@capseek/reader";
import { Tracker } from "@capseek/streams/internal";
import { captureOf } from "testing/conversations.ts";
import { DIALOGUES, framesOf } from "testing/names/dialogues.ts";
import { isAtRest, nameDriver } from "./driver.ts";

/** Follows frames from a packet on. Gives the names with their packets, and the packets before which all was at rest. */
async function follow(frames, from) {
  const found = [], atRest = [];
  let ignored;
  const driver = nameDriver((_, { names }, { packet }) => found.push(...names.map((name) => [packet, name])));
  await using capture = await open(new MemoryFile(captureOf(frames)));
  await new Tracker(readerOf(capture), {
    ...driver,
    packet(conversation, segment) {
      const isResting = conversation.sides.every(({ stream, isIgnored, end }, side) => {
        const next = side === segment.side && segment.length > 0 ? segment.position : end;
        return isIgnored ||
          (isAtRest(conversation, side) && !stream?.hasLeftOver && !(stream?.reassembler.position > next));
      });
      if (isResting) atRest.push(segment.packet);
      driver.packet(conversation, segment);
    },
    end: ({ sides, client }) => ignored = [client, 1 - client].map((side) => sides[side].isIgnored),
  }, { from }).run();
  return { found: found.sort(), atRest, ignored };
}

const CONNECTIONS = DIALOGUES.filter(([service]) => service !== "udp");

Deno.test("from wherever it is at rest, a connection has the names of one that began there", async () => {
  let comparedCount = 0;
  for (const dialogue of CONNECTIONS) {
    for (const size of [23, 1460]) {
      const frames = framesOf(dialogue, 40_000, size), { found, atRest } = await follow(frames, 1);
      for (const from of atRest) {
        const expected = found.filter(([packet]) => packet >= from);
        assert.deepEqual((await follow(frames, from)).found, expected, `${dialogue[0]} from ${from}, by ${size}`);
        comparedCount += expected.length;
      }
    }
  }
  assert.ok(comparedCount > 100, `only ${comparedCount} were compared`);
});

Deno.test("a side that can have no more names is ignored, and no other", async () => {
  const expected = { tls: [true, true], ssh: [true, true], http: [false, true], dns: [false, false] };
  for (const [service, sides] of Object.entries(expected)) {
    assert.deepEqual((await follow(framesOf(CONNECTIONS.find(([it]) => it === service)), 1)).ignored, sides, service);
  }
});
