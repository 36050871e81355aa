import assert from "node:assert/strict";
import { endpointsOf, LinkType } from "capseek";
import { be, hex, join, le, payload, T0 } from "testing/bytes.ts";
import { ethernet, ipv4, ipv6, ports } from "testing/packets.ts";
import { needs, range, scratch, tshark } from "testing/support.ts";

const tcp = ports(1234, 80);
const four = ipv4(6, "10.0.0.1", "10.0.0.2", tcp);
const six = ipv6(6, 1, 2, tcp);
const FOUR = ["TCP", "10.0.0.1", 1234, "10.0.0.2", 80];
const SIX = ["TCP", "2001:db8::1", 1234, "2001:db8::2", 80];
const without = ([, source, , destination], protocol) => [protocol, source, null, destination, null];
const pppoe = (protocol, body) => join(hex("1100 0001"), be.u16(body.length + protocol.length), protocol, body);
const extension = (next) => join(Uint8Array.of(next, 0), hex("0104 00000000"));

const CASES = [
  [1, ethernet(0x0800, four), FOUR],
  [1, ethernet(0x86dd, six), SIX],
  [1, ethernet(0x8100, hex("0064 0800"), four), FOUR],
  [1, ethernet(0x88a8, hex("0064 8100 0065 86dd"), six), SIX],
  [1, ethernet(0x8847, hex("00010040 00020140"), four), FOUR],
  [1, ethernet(0x8847, hex("00020140 00000000"), ethernet(0x86dd, six)), SIX],
  [1, ethernet(0x8864, pppoe(hex("0021"), four)), FOUR],
  [1, ethernet(0x8100, hex("0064 8864"), pppoe(hex("57"), six)), SIX],
  [1, ethernet(48, hex("aaaa03 000000 0800"), four), FOUR],
  [LinkType.LINUX_SLL, join(hex("0000 0001 0006 0200000000010000 0800"), four), FOUR],
  [LinkType.LINUX_SLL2, join(hex("86dd 0000 00000001 0001 00 06 0200000000010000"), six), SIX],
  [LinkType.RAW, four, FOUR],
  [LinkType.IPV6, six, SIX],
  [LinkType.NULL, join(le.u32(30), six), SIX],
  [LinkType.NULL, join(hex("0000 0800"), four), FOUR],
  [LinkType.LOOP, join(be.u32(2), four), FOUR],
  [101, ipv4(6, "10.0.0.1", "10.0.0.2", tcp, { options: hex("01010101") }), FOUR],
  [101, ipv4(132, "10.0.0.1", "10.0.0.2", tcp), FOUR.with(0, "SCTP")],
  [101, ipv4(17, "10.0.0.1", "10.0.0.2", tcp, { fragment: 0x2000 }), FOUR.with(0, "UDP")],
  [101, ipv4(17, "10.0.0.1", "10.0.0.2", tcp, { fragment: 185 }), without(FOUR, "UDP")],
  [101, ipv4(1, "10.0.0.1", "10.0.0.2", payload(8)), without(FOUR, "ICMP")],
  [101, ipv6(0, 1, 2, join(extension(60), extension(44), hex("0600 0001 00000001"), tcp)), SIX],
  [101, ipv6(51, 1, 2, join(hex("0601 0000 00000001 00000001"), tcp)), SIX],
  [101, ipv6(44, 1, 2, join(hex("0600 0100 00000001"), tcp)), without(SIX, "TCP")],
];

const brief = (linkType, data) => Object.values(endpointsOf({ linkType, data }) ?? {});

Deno.test("endpointsOf understands each link layer, IP header and transport", () => {
  for (const [linkType, data, want] of CASES) assert.deepEqual(brief(linkType, data), want);
});

Deno.test("endpointsOf takes the outermost IP header, and nothing from what is not IP", () => {
  assert.deepEqual(brief(101, ipv4(4, "1.1.1.1", "2.2.2.2", four)), ["IPIP", "1.1.1.1", null, "2.2.2.2", null]);
  for (
    const [linkType, data] of [[1, ethernet(0x0806, four)], [147, four], [0, join(le.u32(7), four)], [101, payload(60)]]
  ) {
    assert.deepEqual(brief(linkType, data), []);
  }
});

Deno.test("endpointsOf never fails or invents anything on a packet cut at any byte", () => {
  for (const [linkType, data, want] of CASES) {
    for (const length of range(0, data.length)) {
      const [, ...got] = brief(linkType, data.slice(0, length));
      got.forEach((value, at) => assert.ok(value === null || value === want[at + 1]));
    }
  }
});

Deno.test("tshark reads those packets the same way", needs("tshark"), async () => {
  using temp = scratch();
  const file = join(le.shb(), CASES.map(([linkType, data], id) => [le.idb(linkType), le.epb(T0, data, { id })]));
  const fields = ["ip.src", "ipv6.src", "tcp.srcport", "udp.srcport", "sctp.srcport"];
  const rows = await tshark(temp.file("a", file), fields, "-o", "ip.defragment:FALSE", "-o", "ipv6.defragment:FALSE");
  assert.deepEqual(
    rows.map((row) => row.filter(Boolean)),
    CASES.map(([, , want]) => want.slice(1, 3).filter(Boolean).map(String)),
  );
});
