import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { hash } from "node:crypto";
import { be, join, payload } from "testing/bytes.ts";
import { captureOf, fragmented, ipFrame, tunnelled, udpConversation } from "testing/conversations.ts";
import { ports } from "testing/packets.ts";
import { fails, needs, numbers, packetsIn, range, scratch, tshark } from "testing/support.ts";
import { indexFlows, open } from "capseek";

const icmp = (type, code = 0) => join(Uint8Array.of(type, code), new Uint8Array(22));
const udp = (from, to) => join([from, to, 12, 0].map(be.u16), "data");
const selected = (input, query) => packetsIn(input, query).then(numbers);
const WEB = "1:LQU9qZlK+B5F3KDmev6m5PMibrg=";

/** IDs from the baseline of the specification, with a packet for each direction that has them. */
const BASELINE = [
  [WEB, 6, "128.232.110.120", "66.35.250.204", ports(34_855, 80), ports(80, 34_855)],
  ["1:d/FP5EW3wiY1vCndhwleRRKHowQ=", 17, "192.168.1.52", "8.8.8.8", udp(54_585, 53), udp(53, 54_585)],
  ["1:MP2EtRCAUIZvTw6MxJHLV7N7JDs=", 132, "192.168.170.8", "192.168.170.56", ports(7, 7), ports(7, 7)],
  ["1:X0snYXpgwiv9TZtqg64sgzUn6Dk=", 1, "192.168.0.89", "192.168.0.1", icmp(8), icmp(0)],
  ["1:KHlLkgoJW7ifUTyTSgyVfkFHzKw=", 46, "10.1.12.1", "10.1.12.2", payload(8, 1), payload(8, 2)],
  ["1:YHxtAirCG//0OzkcVAukqKQN9xM=", 1, "10.0.0.1", "10.0.0.2", icmp(11)],
];
const FRAMES = BASELINE.flatMap(([, protocol, a, b, there, back]) => [
  ipFrame(protocol, a, b, there),
  ...back ? [ipFrame(protocol, b, a, back)] : [],
]);

Deno.test("communityId agrees with the specification's baseline", async () => {
  for (const [at, [communityId, , , , , back]] of BASELINE.entries()) {
    assert.deepEqual(await selected(captureOf(FRAMES), { communityId }), range(2 * at + 1, 2 * at + (back ? 2 : 1)));
  }
});

Deno.test("communityId and indicator take both IDs of ESP: the specification's, and Suricata's with zero ports", async () => {
  const bytes = captureOf([...FRAMES, ipFrame(50, "10.0.0.2", "10.0.0.1", payload(8, 1))]);
  for (const ports of ["", "00000000"]) {
    const id = `1:${hash("sha1", Buffer.from(`00000a0000010a0000023200${ports}`, "hex"), "base64")}`;
    for (const key of ["communityId", "indicator"]) {
      assert.deepEqual(await selected(bytes, { [key]: id }), [FRAMES.length + 1]);
    }
  }
});

Deno.test("communityId takes an ID however it is written, and refuses what is none", async () => {
  const [id] = BASELINE[1], hex = Buffer.from(id.slice(2), "base64").toString("hex");
  for (const communityId of [id.slice(2), id.slice(0, -1), id.replace("/", "\\/"), `1:${hex}`]) {
    assert.deepEqual(await selected(captureOf(FRAMES), { communityId }), [3, 4]);
  }
  assert.deepEqual(await selected(captureOf(FRAMES), { communityId: `${id}, ${WEB}` }), [1, 2, 3, 4]);
  await using capture = await open(captureOf(FRAMES));
  await fails(() => numbers(capture.packets({ communityId: "1:abc" })), "INVALID_ARGUMENT", /as a Community ID/);
  await fails(() => numbers(capture.packets({ communityId: id, communitySeed: 65_536 })), "INVALID_ARGUMENT", /seed/);
});

Deno.test("communityId agrees with tshark for each protocol, ICMP type and seed", needs("tshark"), async () => {
  const bothWays = (protocol, a, b, bodies) =>
    bodies.flatMap((body) => [ipFrame(protocol, a, b, body), ipFrame(protocol, b, a, body)]);
  const frames = [["10.0.0.1", "200.0.0.2"], ["10.0.0.1", "10.0.0.1"], [1, 0xff00]].flatMap(([a, b]) => [
    ...[6, 132].flatMap((protocol) => bothWays(protocol, a, b, [ports(40_000, 80), ports(80, 40_000)])),
    ...bothWays(17, a, b, [udp(40_000, 7)]),
    // tshark gives no ID to a protocol in IPv6 that it does not know.
    ...a === 1 ? [] : bothWays(253, a, b, [payload(8, 1)]),
    ...a === 1 ? bothWays(58, a, b, [...range(128, 136), 144, 145, 200].map((type) => icmp(type))) : bothWays(1, a, b, [
      icmp(8, 1),
      icmp(40, 1),
      icmp(40, 2),
      ...[0, 8, 9, 10, ...range(13, 18)].map((type) => icmp(type)),
    ]),
  ]);
  using temp = scratch();
  const path = temp.file("all.pcapng", captureOf(frames));
  await using capture = await open(path);
  for (const communitySeed of [0, 40_000]) {
    const flags = ["--enable-protocol", "communityid", "-o", `communityid.seed:${communitySeed}`];
    const ids = (await tshark(path, ["communityid"], ...flags)).flat();
    for (const [communityId, own] of Map.groupBy(range(1, frames.length), (number) => ids[number - 1])) {
      assert.deepEqual(await numbers(capture.packets({ communityId, communitySeed })), own);
    }
    await indexFlows(capture);
  }
});

Deno.test("communityId takes every fragment, and with deep what is in a tunnel", async () => {
  const [long] = udpConversation([["client", payload(100, 1)]], {
    client: ["192.168.1.52", 54_585],
    server: ["8.8.8.8", 53],
  });
  const ping = (type) => ipFrame(1, "192.168.0.89", "192.168.0.1", join(icmp(type), payload(80, 1)));
  const bytes = captureOf([
    ...fragmented(long, 40).reverse(),
    ...fragmented(ping(8), 40, 2).reverse(),
    ...fragmented(ping(13), 40, 3),
    tunnelled(FRAMES[0]),
  ]);
  assert.deepEqual(await selected(bytes, { communityId: BASELINE[1][0] }), [1, 2, 3]);
  assert.deepEqual(await selected(bytes, { communityId: BASELINE[3][0] }), [4, 5, 6]);
  assert.deepEqual(await selected(bytes, { communityId: WEB }), []);
  assert.deepEqual(await selected(bytes, { communityId: WEB, deep: true }), [10]);
});
