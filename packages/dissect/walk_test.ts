import assert from "node:assert/strict";
import { be, hex, join, le, payload, T0 } from "testing/bytes.ts";
import { ethernet, ipv4, ipv6, ports } from "testing/packets.ts";
import { needs, range, scratch, tshark } from "testing/support.ts";
import { PACKET_SEEDS } from "../../tools/fuzz/packet_seeds.ts";
import { checkPacket, exercisePackets } from "../../tools/fuzz/packets.ts";
import { Random } from "../../tools/random.ts";
import { DeepHeaders, dissect, endpointsOf, Key, layersOf, MAX_DEPTH, Outcome, summaryOf } from "./mod.ts";

const headers = new DeepHeaders();
const ip = (protocol, body, options) => ipv4(protocol, "10.0.0.1", "10.0.0.2", body, options);
const udp = (port, body) => ip(17, join(be.u16(50000), be.u16(port), be.u16(8 + body.length), be.u16(0), body));
const tcp = ip(6, ports(1234, 80).with(13, 0x12));
const arp = ethernet(0x0806, hex("0001 0800 0604 0002 020000000001 0a000001 020000000002 0a000002"));
const unreachable = (quote) => ip(1, join(hex("0303 0000 00000000"), quote));

function outcomes(linkType, data) {
  const view = new DataView(data.buffer, data.byteOffset, data.length);
  const shallow = dissect(view, 0, data.length, linkType, new Int32Array(Key.WORDS));
  return [shallow, headers.load(view, 0, data.length, linkType)].map((value) => Object.keys(Outcome)[value]).join(" ");
}

Deno.test("DeepHeaders reaches the innermost header behind every link layer and tunnel", () => {
  for (const [name, linkType, data, count] of PACKET_SEEDS) {
    const shallow = count === 1 ? "IP" : name.startsWith("ICMP") ? "QUOTE" : "TUNNEL";
    const port = endpointsOf({ linkType, data }, { deep: true })?.sourcePort;
    assert.deepEqual([name, outcomes(linkType, data), headers.count, port], [name, `${shallow} IP`, count, 1234]);
  }
});

Deno.test("tshark finds the same innermost header", needs("tshark"), async () => {
  using temp = scratch();
  // Wireshark does not read pppd's link type, and takes NFLOG to be in the byte order of the file.
  const seeds = PACKET_SEEDS.filter(([name]) => name !== "pppd" && name !== "big-endian NFLOG");
  const file = join(le.shb(), seeds.map(([, linkType, data], id) => [le.idb(linkType), le.epb(T0, data, { id })]));
  const rows = await tshark(temp.file("a", file), ["udp.srcport", "ip.src", "ipv6.src"], "-d", "udp.port==8472,vxlan");
  const differing = seeds.filter(([, linkType, data], at) => {
    const { source, sourcePort } = endpointsOf({ linkType, data }, { deep: true });
    const values = rows[at].flatMap((field) => field.split(","));
    return !values.includes(source) || !values.includes(String(sourcePort));
  });
  assert.deepEqual(differing.map(([name]) => name), []);
});

Deno.test("the decoders agree and stay inside a packet that is cut or mutated", () => {
  for (const [, linkType, data] of PACKET_SEEDS) {
    for (const length of range(0, data.length)) checkPacket(linkType, data.slice(0, length));
  }
  for (const seed of range(1, 100)) exercisePackets(new Random(seed));
});

Deno.test("the outcome says why a walk stopped", () => {
  const nested = (count) => count === 1 ? tcp : ip(4, nested(count - 1));
  const cases = [
    [1, arp, "ARP ARP"],
    [1, ethernet(0x88cc, payload(30)), "NOT_IP NOT_IP"],
    [9, hex("ff03 c021 0101 0004"), "NOT_IP NOT_IP"],
    [1, ethernet(0x1234, tcp), "UNKNOWN_PROTOCOL UNKNOWN_PROTOCOL"],
    [147, tcp, "UNKNOWN_LINK UNKNOWN_LINK"],
    [105, join(hex("0841"), payload(60)), "ENCRYPTED ENCRYPTED"],
    [101, tcp.slice(0, 22), "SHORT SHORT"],
    [101, join(ipv6(60, 1, 2, hex("0600 010400000000")), ports(1, 2)), "SHORT SHORT"],
    [101, udp(4789, payload(40).fill(0x41)), "IP IP"],
    [101, udp(4789, join(hex("08000000 00000100"), arp)), "TUNNEL ARP"],
    [101, unreachable(tcp.slice(0, 24)), "QUOTE IP"],
    [101, unreachable(tcp).slice(0, 50), "QUOTE SHORT"],
    [101, ip(17, payload(16), { fragment: 0x2000 }), "FIRST_FRAGMENT FIRST_FRAGMENT"],
    [101, ip(17, payload(16), { fragment: 2 }), "FRAGMENT FRAGMENT"],
    [101, ip(47, payload(16), { fragment: 2 }), "TUNNEL FRAGMENT"],
    [101, nested(MAX_DEPTH), "TUNNEL IP"],
    [101, nested(MAX_DEPTH + 1), "TUNNEL TOO_DEEP"],
  ];
  assert.deepEqual(cases.map(([linkType, data]) => outcomes(linkType, data)), cases.map(([, , want]) => want));
});

Deno.test("DeepHeaders lists fragments, but not quoted or atomic ones", () => {
  const fragments = (data) => (outcomes(101, data), headers.fragments.slice(0, headers.fragmentCount));
  const inner = ipv6(44, 1, 2, join(hex("1100 0010 fffffffe"), payload(24)));
  assert.deepEqual(fragments(ip(41, inner, { fragment: 0x2000 })), [
    { level: 0, id: 1, offset: 0, length: 72, more: true, protocol: 41, at: 20, end: 92 },
    { level: 1, id: 0xfffffffe, offset: 16, length: 24, more: false, protocol: 17, at: 68, end: 92 },
  ]);
  assert.deepEqual(fragments(unreachable(ip(17, payload(8), { fragment: 0x2000 }))), []);
  assert.deepEqual(fragments(ipv6(44, 1, 2, join(hex("0600 0000 00000001"), ports(1, 2)))), []);
});

Deno.test("summaryOf gives ARP's addresses, TCP's flags, and the name of what is not IP", () => {
  const line = (linkType, data) => Object.values(summaryOf({ linkType, data })).filter(Boolean).join(" ");
  assert.equal(line(1, arp), "ARP 10.0.0.1 10.0.0.2 reply");
  assert.equal(line(101, tcp), "TCP 10.0.0.1 1234 10.0.0.2 80 SYN, ACK");
  assert.equal(line(101, ip(17, payload(8), { fragment: 185 })), "UDP 10.0.0.1 10.0.0.2 fragment at 1480");
  assert.equal(line(1, ethernet(38, hex("424203"), payload(35))), "STP");
});

Deno.test("layersOf gives every layer's place, through a tunnel", () => {
  const [, linkType, data] = PACKET_SEEDS.find(([name]) => name === "VXLAN");
  assert.equal(
    layersOf({ linkType, data }).map(({ name, offset, length }) => `${name} ${offset}+${length}`).join(", "),
    "Ethernet 0+14, IPv4 14+20, UDP 34+8, VXLAN 42+8, Ethernet 50+14, IPv4 64+20, UDP 84+8, Payload 92+4",
  );
});
