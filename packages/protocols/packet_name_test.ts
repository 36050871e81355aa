import assert from "node:assert/strict";
import { applicationOf } from "capseek";
import { hex, join, payload } from "testing/bytes.ts";
import { captureOf, fragmented, tcpConversation, tunnelled, udpConversation } from "testing/conversations.ts";
import { duckDbText, hasDuckDb } from "testing/duckdb.ts";
import { clientHello, cryptoFrame, dns, long, quicInitial, request, tlsHello } from "testing/names/messages.ts";
import { must, needs, scratch } from "testing/support.ts";

let nextPort = 41_000;
const ends = (port, [client, server] = ["10.0.0.1", "10.0.0.2"]) => ({
  client: [client, nextPort++],
  server: [server, port],
});
const udp = (port, data, hosts) => udpConversation([["client", data]], ends(port, hosts))[0];
const tcp = (port, data) => tcpConversation([["client", data]], ends(port))[3];

const answer = dns(["long.example"], [["long.example", 16, payload(99)]]);
const [v4, v6] = [undefined, [1, 2]].map((hosts) => fragmented(udp(53, answer, hosts), 64));

/** A frame, its application and its name. */
const PACKETS = [
  [udp(53, dns(["DNS.example"])), "dns", "dns.example"],
  [udp(5353, dns([], [["printer.local", 1, hex("01020304")]])), "dns", "printer.local"],
  [tcp(53, long(dns(["tcp.example"]))), "dns", "tcp.example"],
  [tcp(53, long(answer).subarray(9)), null, null],
  ...[v4, v6].flatMap(([first, second]) => [[first, "dns", "long.example"], [second, null, null]]),
  [tcp(1234, tlsHello("tls.example")), "tls", "tls.example"],
  [tcp(443, tlsHello("split.example", 2000)), "tls", null],
  [tcp(443, join(hex("170303"), long("secret"))), "tls", null],
  [udp(1234, quicInitial(cryptoFrame(clientHello("quic.example")))), "quic", "quic.example"],
  [tcp(1234, request("web.example:1234")), "http", "web.example"],
  [tcp(80, "HTTP/1.1 200 OK\r\n"), "http", null],
  [tcp(25, "EHLO me\r\n"), null, null],
  [tunnelled(udp(53, dns(["inner.example"]))), null, null],
];
const BYTES = captureOf(PACKETS.map(([frame]) => frame));
const EXPECTED = PACKETS.map(([, ...named]) => named);

Deno.test("applicationOf reads one packet, and with deep the one in a tunnel", () => {
  assert.deepEqual(PACKETS.map(([data]) => Object.values(applicationOf({ data, linkType: 1 }))), EXPECTED);
  assert.equal(applicationOf({ data: PACKETS.at(-1)[0], linkType: 1 }, { deep: true }).name, "inner.example");
});

Deno.test("packets, show and SQL end with the same application and name, in either direction", async () => {
  using temp = scratch();
  const paths = [temp.file("a.pcapng", BYTES), temp.file("b.pcapng", captureOf(v4, { first: 99 }))];
  const print = (...words) => must("capseek", words);
  const lastTwo = ({ json }) =>
    json().map(({ tcp_flags: _, number_in_file: __, ...row }) => Object.values(row).slice(-2));
  assert.deepEqual(lastTwo(await print("packets", paths[0], "--json", "--data", "--reverse")).reverse(), EXPECTED);
  assert.deepEqual(lastTwo(await print("sql", ...paths, "select * from packets limit 16", "--json")), EXPECTED);
  assert.deepEqual(lastTwo(await print("show", paths[0], "1", "--json")), [EXPECTED[0]]);
  const csv = await print("packets", ...paths, "--csv", "--data");
  assert.match(csv.out, /,comments,file,data,application,name,numberInFile\n.*,dns,dns.example,\d+\n/);
  assert.match((await print("packets", paths[0])).out, / UDP .* DNS dns.example A\?\n[^]* TLS tls.example, PSH, ACK\n/);
});

Deno.test("Parquet has them after the columns of a part's file", needs(hasDuckDb), async () => {
  using temp = scratch();
  await must("capseek", ["export", temp.file("a.pcapng", BYTES), "-o", temp.path("parts/")]);
  const rows = await duckDbText(`from '${temp.folder}/parts/*.parquet'`);
  assert.deepEqual(
    rows.map((row) => row.slice(-4, -1)),
    EXPECTED.map((named, at) => [`${at + 1}`, ...named.map((it) => it ?? "")]),
  );
});

Deno.test("a name from the wire stays text in every listing", async () => {
  using temp = scratch();
  const path = temp.file("a.pcapng", captureOf([tcp(443, tlsHello('=1+1,"\x1b[2J\n\u009b\u202e;@a'))]));
  const spelled = String.raw`=1+1,"\027[2j\010\194\155\226\128\174;@a`;
  const guarded = String.raw`"'=1+1,""\027[2j\010\194\155\226\128\174;'@a"`;
  for (
    const words of [["packets", path], ["names", path], ["connections", path], [
      "sql",
      path,
      "select name from packets",
    ]]
  ) {
    const [text, csv] = await Promise.all([[], ["--csv"]].map((flags) => must("capseek", [...words, ...flags])));
    assert.ok(text.lines[1].includes(spelled), text.out);
    assert.ok(csv.lines[1].includes(guarded), csv.out);
  }
});

Deno.test("the names command says so when the selected packets have no name", async () => {
  using temp = scratch();
  const path = temp.file("a.pcapng", captureOf([tcp(443, tlsHello("example.com")), udp(9, "x")]));
  const [none, some] = await Promise.all(["9", "443"].map((port) => must("capseek", ["names", path, "--port", port])));
  assert.deepEqual([none.out, none.err, some.err], ["", "capseek: 0 names\n", ""]);
});
