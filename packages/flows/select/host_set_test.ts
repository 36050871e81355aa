import assert from "node:assert/strict";
import { BlockList } from "node:net";
import { indexFlows, open } from "capseek";
import { captureOf, ipFrame } from "testing/conversations.ts";
import { ports } from "testing/packets.ts";
import { fails, numbers, range, scratch } from "testing/support.ts";
import { Random } from "../../../tools/random.ts";

const random = new Random(1);
const addressOf = (isV6) =>
  isV6 ? random.below(64) : `${random.pick([10, 200])}.0.${random.below(4)}.${random.below(16)}`;
const textOf = (address) => typeof address === "number" ? `2001:db8::${address.toString(16)}` : address;
const portOf = () => random.pick([0, 80, 443, 65_535]);

const PACKETS = range(1, 300).map((number) => {
  const isV6 = random.below(2) === 0, protocol = random.pick([6, 17, 253]);
  const [a, b] = [0, 1].map(() => ({ address: addressOf(isV6), port: portOf() }));
  const frame = ipFrame(protocol, a.address, b.address, ports(a.port, b.port));
  return { number, frame, ends: [a, b], hasPorts: protocol !== 253, family: isV6 ? "ipv6" : "ipv4" };
});

/** An address, a network or either with a port, and which ends of packets it takes. */
function drawHost() {
  const isV6 = random.below(2) === 0, address = textOf(addressOf(isV6)), family = isV6 ? "ipv6" : "ipv4";
  const shorter = random.pick([0, 0, 0, 1, 3]),
    bits = (isV6 ? 128 : 32) - shorter,
    port = random.pick([undefined, portOf()]);
  const network = new BlockList();
  network.addSubnet(address, bits, family);
  return {
    text: `${isV6 && port !== undefined ? `[${address}]` : address}${shorter ? `/${bits}` : ""}${
      port === undefined ? "" : `:${port}`
    }`,
    takes: (packet, end) =>
      packet.family === family && (port === undefined || (packet.hasPorts && end.port === port)) &&
      network.check(textOf(end.address), family),
  };
}

Deno.test("host takes any list of addresses, networks and ports, with and without a flow index and a catalogue", async () => {
  using temp = scratch();
  for (const at of range(0, 29)) {
    const frames = PACKETS.slice(at * 10, at * 10 + 10).map(({ frame }) => frame);
    temp.file(`part${100 + at}.pcapng`, captureOf(frames, { first: at * 10 }));
  }
  const lists = [1, 1, 1, 2, 4, 5, 20, 70].map((length) => Array.from({ length }, drawHost));
  for (const indexed of [false, true]) {
    await using capture = await open(temp.folder, { writeIndex: indexed });
    if (indexed) await indexFlows(capture);
    for (const hosts of lists) {
      const wanted = PACKETS.filter((packet) =>
        packet.ends.some((end) => hosts.some(({ takes }) => takes(packet, end)))
      );
      assert.deepEqual(await numbers(capture.packets({ host: hosts.map(({ text }) => text) })), await numbers(wanted));
    }
  }
});

Deno.test("host refuses a port that is none", async () => {
  await using capture = await open(captureOf([PACKETS[0].frame]));
  for (const host of ["10.0.0.1:65536", "10.0.0.1:", "10.0.0.1:http", "[::1]:", "[10.0.0.1]:80"]) {
    await fails(() => numbers(capture.packets({ host })), "INVALID_ARGUMENT", /as a host/);
  }
});
