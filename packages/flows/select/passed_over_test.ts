import assert from "node:assert/strict";
import { connections, flows, indexFlows, MemoryFile, open } from "capseek";
import { hex, join, le, payload, T0 } from "testing/bytes.ts";
import { fragmented } from "testing/conversations.ts";
import { ethernet, ipv4, ports } from "testing/packets.ts";
import { range, readAll, root, scratch, trickle } from "testing/support.ts";

const ip = (protocol, from, to, body, options) => ipv4(protocol, `10.0.0.${from}`, `10.0.0.${to}`, body, options);
const udp = (from, to, port = 53) => ip(17, from, to, ports(port, 9));
const frame = (packet) => ethernet(0x0800, packet);
const captureOf = (frames) => join(le.shb(), le.idb(), frames.map((data) => le.epb(T0, data)));
const said = ({ warnings }, wanted) => warnings.find(({ code }) => code === wanted)?.message;

Deno.test("the warning counts only packets that may match, with and without indexes", async () => {
  using temp = scratch();
  const path = temp.file(
    "a.pcapng",
    captureOf([
      frame(udp(1, 2)),
      frame(ip(1, 3, 4, join(hex("0303 0000 00000000"), udp(4, 5, 70)))),
      ethernet(0x8899, hex("23"), payload(45)),
      frame(ip(47, 10, 11, join(hex("0000 894f 0fc2 0201 000001ff"), udp(6, 7)))),
      frame(ip(1, 1, 2, payload(16), { fragment: 2 })),
      frame(ip(17, 8, 9, payload(16), { fragment: 2 })),
    ]),
  );
  const cases = [
    [{ host: "10.0.0.1" }],
    [{ host: "10.0.0.99" }],
    [{ flow: 1 }],
    [{ host: "10.0.0.1", port: 99 }],
    [{ host: "10.0.0.5" }, "1 with an ICMP error that quotes another packet"],
    [{ host: "10.0.0.6" }, "1 in tunnels"],
    [{ host: "10.0.0.8", port: 99 }, "1 with a later fragment, which has no ports"],
    [{ port: 99 }, "1 with a later fragment, which has no ports"],
  ];
  const folder = temp.path("");
  for (const [input, indexed] of [[path, false], [path, true], [folder, true]]) {
    const options = { index: temp.path(input === path ? ".index" : ".indexes") };
    if (indexed) {
      await using capture = await open(input, options);
      await indexFlows(capture);
    }
    for (const [query, want] of cases) {
      const message = said(await readAll(input, query, options), "NOT_EXAMINED");
      assert.deepEqual([query, message?.match(/over: (.*) \(/)[1]], [query, want]);
    }
  }
});

Deno.test("a later fragment of a stream names the flow of its first, wherever that is", async () => {
  const whole = frame(udp(1, 2)), other = frame(udp(1, 2, 54));
  const [first, later] = fragmented(frame(ip(17, 1, 2, join(ports(53, 9), payload(20)))), 24);
  const cases = [
    [[whole, later, first, other], [1, 2, 3]],
    [[first, later, other, whole], [1, 2, 4]],
    [[whole, later, other], [2]],
  ];
  for (const [frames, expected] of cases) {
    const { packets } = await readAll(trickle(captureOf(frames), 50), { flow: 2, deep: true });
    assert.deepEqual(packets.map(({ number }) => number), expected);
  }
});

Deno.test("a stream gives a flow's packets before the one that names it, or says what to do", async () => {
  const streamOf = (count, size) => {
    const other = frame(ip(17, 3, 4, join(ports(1, 2), new Uint8Array(size))));
    return trickle(captureOf([frame(udp(1, 2)), ...range(1, count).map(() => other), frame(udp(1, 2))]), 60_000);
  };
  for (const deep of [false, true]) {
    const { packets, warnings } = await readAll(streamOf(3000, 10), { flow: 3002, deep });
    assert.deepEqual([packets.map(({ number }) => number), warnings], [[1, 3002], []]);
  }
  assert.match(said(await readAll(streamOf(700, 60_000), { flow: 702 }), "FORWARDS_ONLY"), /save the stream to a file/);
});

Deno.test("a flow index from before ERF and NSH were decoded hides neither", async () => {
  const [bytes, stored] = ["", ".capseek"].map((end) =>
    Deno.readFileSync(`${root}testdata/stored/erf_nsh.pcapng${end}`)
  );
  using temp = scratch();
  await using capture = await open(bytes, { index: temp.file("index", stored) });
  assert.equal((await capture.buildIndex()).scannedBytes, 0);
  const numbers = async (found) => (await Array.fromAsync(found)).map(({ number }) => number);
  assert.deepEqual(await numbers(capture.packets({ host: "10.0.0.1" })), [1]);
  assert.deepEqual(await numbers(capture.packets({ host: "10.0.0.6", deep: true })), [2]);
  assert.deepEqual(await numbers(capture.packets({ host: "10.0.0.6" })), [2]);
  assert.deepEqual(await numbers(flows(capture)), [1, 2]);
});

/** The warnings of some work on frames, which must be the same with a flow index. */
async function warningsOf(frames, work) {
  const both = [];
  for (const isIndexed of [false, true]) {
    const messages = [];
    await using capture = await open(new MemoryFile(captureOf(frames)), {
      onWarning: (it) => messages.push(it.message),
    });
    if (isIndexed) await indexFlows(capture);
    await Array.fromAsync(work(capture));
    both.push(messages.join("\n"));
  }
  assert.equal(both[1], both[0]);
  return both[0];
}

const tunnel = frame(ip(4, 10, 11, udp(6, 7)));
const cutTcp = frame(ip(6, 1, 2, ports(1, 2))).subarray(0, 36);
const quote = frame(ip(1, 3, 4, join(hex("0303 0000 00000000"), udp(4, 5, 70))));
const arp = ethernet(0x0806, hex("0001 0800 0604 0001"), payload(20));

Deno.test("a listing of connections names only the packets that can hide one", async () => {
  const harmless = [quote, arp, frame(udp(1, 2)).subarray(0, 36), frame(ip(17, 8, 9, payload(16), { fragment: 2 }))];
  assert.equal(await warningsOf(harmless, connections), "");
  assert.equal(
    await warningsOf(
      [...harmless, tunnel, tunnel, cutTcp, frame(ip(6, 8, 9, payload(16), { fragment: 2 }))],
      connections,
    ),
    "Left out: 2 packets in tunnels (--deep lists those), 1 cut short, 1 whose first fragment is missing",
  );
});

Deno.test("a selection of conversations is not said to miss quoted packets or ARP", async () => {
  const message = await warningsOf([quote, arp], (it) => it.packets({ host: "10.0.0.5", streamContains: "a" }));
  assert.match(message, /^No packet matches[^\n]*has 2 packets$/);
});

Deno.test("a selection by Community ID counts the packets of other flows, which an index could rule out", async () => {
  const filler = range(1, 3000).map(() => frame(udp(20, 21)));
  const frames = [tunnel, ...filler, cutTcp, ...filler, frame(udp(1, 2)), cutTcp];
  const wanted = "1:LQU9qZlK+B5F3KDmev6m5PMibrg=";
  const work = (query) => (capture) => capture.packets({ communityId: wanted, ...query });
  assert.match(await warningsOf(frames, work()), /: 1 in tunnels .*; 2 cut short before the ports/);
  assert.match(await warningsOf(frames, work({ deep: true })), /: 2 cut short before the ports/);
  assert.match(await warningsOf(frames, work({ to: 5 })), /: 1 in tunnels /);
});
