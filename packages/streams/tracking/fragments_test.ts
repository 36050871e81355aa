import assert from "node:assert/strict";
import { indexFlows, MemoryFile, open } from "capseek";
import { hex, join, le, T0 } from "testing/bytes.ts";
import { fragmented, tunnelled, udpConversation } from "testing/conversations.ts";
import { range } from "testing/support.ts";
import { Tracker } from "./tracker.ts";
import { readerOf } from "@capseek/reader";

/** The three fragments of a UDP datagram without a checksum. All such have one identification. */
function datagram(port, letter) {
  const ends = { client: ["10.0.0.1", port], server: ["10.0.0.2", 9] };
  return fragmented(udpConversation([["client", letter.repeat(100)]], ends)[0], 48);
}

const [a, b] = [datagram(1111, "a"), datagram(2222, "b")];

/** Frames a millisecond apart, unless they come as `{ frame, seconds }`. */
function captureOf(frames) {
  const packets = frames.map((it, at) => le.epb((T0 + (it.seconds ?? 0)) * 1e6 + at * 1000, it.frame ?? it));
  return new MemoryFile(join(le.shb(), le.idb(), packets));
}

/** What the joiner makes of a capture: the packets and payloads of each client's port. */
async function joined(capture) {
  const ports = {};
  await new Tracker(readerOf(capture), {
    packet(_, { key, packet, hasHeader, bytes, at, end, differingBytes, isCutByLoss }) {
      const seen = ports[key[1] >>> 16] ??= { packets: [], payloads: [] };
      seen.packets.push(packet);
      const payload = new TextDecoder().decode(bytes.subarray(at, end));
      if (hasHeader) seen.payloads.push({ payload, differingBytes, isCutByLoss });
    },
  }, { deep: true }).run();
  return ports;
}

const numbersOf = (capture, port) => Array.fromAsync(capture.packets({ port, deep: true }), (it) => it.number);

const otherTunnel = (frame) => tunnelled(frame, "gre").with(29, 77);

/** Each case has its frames, and the packets of ports 1111 and 2222. */
const CASES = {
  "an identification used again after a loss": [[a[0], ...b], [1], [2, 3, 4]],
  "an identification used again, backwards": [[...a.toReversed(), ...b.toReversed()], [1, 2, 3], [4, 5, 6]],
  "a mirror port": [[...a, ...b].flatMap((it) => [it, it]), range(1, 6), range(7, 12)],
  "a late copy": [[...a, a[1]], [1, 2, 3, 4], []],
  "a fragment that is no copy": [[...a, b[1]], [1, 2, 3], []],
  "two tunnels": [a.flatMap((it, at) => [tunnelled(it, "gre"), otherTunnel(b[at])]), [1, 3, 5], [2, 4, 6]],
  "over a minute": [[a[0], a[1], { frame: a[2], seconds: 61 }], [1, 2], []],
};

for (const [name, [frames, ...expected]] of Object.entries(CASES)) {
  Deno.test(`selections and conversations agree on which fragments belong together: ${name}`, async () => {
    await using capture = await open(captureOf(frames), { onWarning() {} });
    const ports = await joined(capture);
    assert.deepEqual([await numbersOf(capture, 1111), await numbersOf(capture, 2222)], expected);
    assert.deepEqual([1111, 2222].map((port) => ports[port]?.packets.sort((x, y) => x - y) ?? []), expected);
  });
}

Deno.test("a second first fragment begins another datagram only if its start differs, or UDP has no checksum", async () => {
  const withChecksum = (
    frames,
  ) => [join(frames[0].subarray(0, 40), hex("1234"), frames[0].subarray(42)), ...frames.slice(1)];
  const other = datagram(1111, "c");
  await using summed = await open(captureOf([withChecksum(a)[0], ...withChecksum(other)]));
  assert.deepEqual((await joined(summed))[1111].payloads, [
    { payload: "a".repeat(40) + "c".repeat(60), differingBytes: 40, isCutByLoss: false },
  ]);
  await using unsummed = await open(captureOf([a[0], ...other]));
  assert.deepEqual((await joined(unsummed))[1111].payloads, [
    { payload: "a".repeat(40), differingBytes: 0, isCutByLoss: true },
    { payload: "c".repeat(100), differingBytes: 0, isCutByLoss: false },
  ]);
});

Deno.test("the times of packets that an index rules out do not part fragments", async () => {
  const [frame] = udpConversation([["client", "other"]], { client: ["10.9.9.1", 5], server: ["10.9.9.2", 6] });
  const frames = [a[0], ...range(1, 5000).map((at) => at === 2500 ? { frame, seconds: 600 } : frame), a[1], a[2]];
  for (const isIndexed of [false, true]) {
    await using capture = await open(captureOf(frames));
    if (isIndexed) await indexFlows(capture);
    const whole = await Array.fromAsync(capture.packets({ to: 1, whole: true }), (it) => it.number);
    assert.deepEqual([whole, await numbersOf(capture, 1111)], [[1, 5002, 5003], [1, 5002, 5003]]);
  }
});

Deno.test("each of many datagrams keeps its own bytes, while their buffers are used again", async () => {
  const letters = range(0, 599).map((at) => String.fromCharCode(97 + at % 26).repeat(100));
  const datagrams = letters.map((data, id) => fragmented(udpConversation([["client", data]])[0], 48, id));
  // The first datagram waits for its last fragment until all others are whole.
  await using capture = await open(captureOf([...datagrams.flat().toSpliced(2, 1), datagrams[0][2]]));
  const [{ payloads }] = Object.values(await joined(capture));
  assert.deepEqual(payloads.map(({ payload }) => payload), [...letters.slice(1), letters[0]]);
});
