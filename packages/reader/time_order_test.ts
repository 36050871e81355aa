import assert from "node:assert/strict";
import { open, verify } from "capseek";
import { emptyState, inTimeOrder } from "@capseek/index";
import { join, le, payload, T0 } from "testing/bytes.ts";
import { must, needs, range, scratch } from "testing/support.ts";

const head = join(le.shb(), le.idb(), le.idb(), le.idb(1, 0, [le.option(9, Uint8Array.of(9))]));
const packet = (time, id = 0, list = []) => le.epb(time, payload(4), { id, list });
const fullRun = range(1, 1020).map((time) => packet(time));

async function summaryOf(input) {
  await using capture = await open(input, { writeIndex: false });
  return await capture.summary();
}

const CASES = {
  "equal times": [0, join(head, packet(5), packet(5), packet(5, 1), packet(5000, 2), packet(6))],
  "one interface": [2, join(head, packet(5), packet(7), packet(6), packet(8), packet(7))],
  "two interfaces": [1, join(head, packet(5), packet(7), packet(6, 1))],
  "two clocks": [1, join(head, packet(5), packet(4999, 2))],
  "a packet with options": [1, join(head, packet(5), packet(4, 0, [le.option(1, "late")]))],
  "two runs": [1, join(head, fullRun, packet(1019))],
  "two sections": [1, join(head, packet(5), head, packet(4))],
  "pcap": [1, join(le.pcapHeader(), le.record(T0, 2, payload(20)), le.record(T0, 1, payload(20)))],
};

Deno.test("summary and verify tell time order as capinfos does", needs("capinfos"), async () => {
  using folder = scratch();
  for (const [name, [count, bytes]] of Object.entries(CASES)) {
    assert.equal((await summaryOf(bytes)).inTimeOrder, count === 0, name);
    const { outOfOrderCount, noteCount } = await verify(bytes);
    assert.deepEqual([outOfOrderCount, noteCount], [count, 0], name);
    folder.file(name, bytes);
  }
  const { lines } = await must("capinfos", ["-oTr", ...Object.keys(CASES).map(folder.path)]);
  assert.deepEqual(lines.map((line) => line.endsWith("True")), Object.values(CASES).map(([count]) => count === 0));
});

Deno.test("many files are in time order if each is and none overlap", async () => {
  using folder = scratch();
  const file = (name, ...times) => folder.file(name, join(head, times.map((time) => packet(time))));
  const [late, early, across] = [file("a", 5, 8), file("b", 1, 5), file("c", 7, 9)];
  assert.equal((await summaryOf([late, early])).inTimeOrder, true);
  assert.equal((await verify([late, early])).outOfOrderCount, 0);
  assert.equal((await summaryOf([early, file("d", 7, 6)])).inTimeOrder, false);
  assert.equal((await summaryOf([late, early, across])).inTimeOrder, false);
  assert.deepEqual((await verify([late, early, across])).firstOutOfOrder, { file: across, offset: head.length });
});

Deno.test("an index that an earlier release began or extended does not know the order", () => {
  assert.equal(inTimeOrder({ ...emptyState(), packetCount: 9, packetsInOrder: undefined }), null);
  assert.equal(inTimeOrder({ ...emptyState(), packetCount: 9, packetsInOrder: 5 }), null);
});
