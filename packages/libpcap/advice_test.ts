import assert from "node:assert/strict";
import { compileFilter, MemoryFile, open, openLive } from "capseek";
import { hex, join, le, T0 } from "testing/bytes.ts";
import { canCapture, hasLibpcap, loopback } from "testing/loopback.ts";
import { ethernet, ipv4, ports } from "testing/packets.ts";
import { fails, needs, numbers } from "testing/support.ts";
import { displayFilterProblem } from "./display_filter.ts";

const ip = (source) => ipv4(6, source, "10.0.0.9", ports(1000, 80));
const frames = (packet) => [
  ethernet(0x0800, packet),
  ethernet(0x8100, hex("0005 0800"), packet),
  ethernet(0x8100, hex("0006 0800"), packet),
  ethernet(0x88a8, hex("0005 8100 0007 0800"), packet),
  ethernet(0x8847, hex("00001140"), packet),
  ethernet(0x8864, hex("1100 0001 002a 0021"), packet),
];
const packets = [...frames(ip("10.0.0.1")), ...frames(ip("10.0.0.2")), ethernet(0x8100, hex("00")), ethernet(0x8847)];
const bytes = join(le.pcapHeader(), packets.map((data) => le.record(T0, 0, data)));

async function select(filter) {
  const warnings = [];
  await using capture = await open(new MemoryFile(bytes), { onWarning: (it) => warnings.push(it) });
  const found = await numbers(capture.packets({ filter }));
  return { found, said: warnings.filter(({ code }) => code === "NOT_EXAMINED").map(({ message }) => message) };
}

Deno.test("a filter counts the packets that only their tags keep from matching", needs(hasLibpcap), async () => {
  const { found, said } = await select("host 10.0.0.1");
  assert.deepEqual([found, said.length], [[1], 1]);
  assert.match(said[0], /5 packets .* VLAN tag or an MPLS label or a PPPoE header: write "vlan and \(host 10.0.0.1\)"/);
  const tagged = await select("vlan and (host 10.0.0.1)");
  assert.deepEqual(tagged.found, [2, 3]);
  assert.match(tagged.said[0], /1 packet .*"vlan and \(vlan and /);
  for (const filter of ["host 10.0.0.3", "vlan 6 and host 10.0.0.1", "mpls and host 10.0.0.1", "udp", "len > 0"]) {
    assert.deepEqual((await select(filter)).said, [], filter);
  }
});

Deno.test("displayFilterProblem gives the equivalent of Wireshark's terms", () => {
  const cases = {
    "ip.addr==10.0.0.1": '"host 10.0.0.1" (or, on a file, --host 10.0.0.1)',
    "ip.src eq 10.0.0.0/8": '"src net 10.0.0.0/8"',
    "host 10.0.0.1 && !(tcp.port == 80)": "--port 80",
    "udp.dstport != 53": '"not udp dst port 53"',
    "tcp.flags.reset==1": '"tcp[tcpflags] & tcp-rst != 0"',
    "HTTP": '"tcp port 80"',
    "udp and not dns": '"port 53"',
    "host 10.0.0.1 and dns": '"port 53"',
    'frame contains "a or b"': '--contains "a or b"',
    "tcp contains 00:ff": "--contains-hex 00ff",
    "host 10.0.0.1 or http.request": "pcap-filter",
    "tcp.port in {80 443}": "pcap-filter",
    "modbus.func_code > 3": "pcap-filter",
  };
  for (const [filter, advice] of Object.entries(cases)) {
    assert.ok(displayFilterProblem(filter)?.includes(advice), filter);
  }
});

Deno.test("displayFilterProblem leaves tcpdump's expressions alone", () => {
  // deno-fmt-ignore
  const valid = [
    "", "tcp", "port http", "port 22 or http", "port 22 and not (http or ssh)", "host dns.google", "host a or dns",
    "host a and not dns.google", "host (dns or ntp)", "tcp[13] == 2", "len >= 100", "ip proto gre", "ip proto 1 or gre",
    "src a or ip.example.com", "vlan and ip6", "ether host aa:bb:cc:dd:ee:ff",
  ];
  for (const filter of valid) assert.equal(displayFilterProblem(filter), undefined, filter);
});

Deno.test("every way to give a filter recognizes Wireshark's syntax", needs(hasLibpcap), async () => {
  for (const filter of ["ip.addr==10.0.0.1", "port 53 and dns"]) {
    await fails(() => select(filter), "INVALID_ARGUMENT", /Wireshark/);
    await fails(() => compileFilter(filter, { linkType: 1 }), "INVALID_ARGUMENT", /Wireshark/);
  }
});

Deno.test("openLive recognizes Wireshark's syntax", needs(canCapture), async () => {
  await fails(() => openLive(loopback, { filter: "tcp.port == 80" }), "INVALID_ARGUMENT", /Wireshark/);
});
