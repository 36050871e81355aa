import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { connections, hits, indexTables, MemoryFile, open, readList, requests } from "capseek";
import { hex, join, le, T0 } from "testing/bytes.ts";
import { captureOf, tcpConversation, udpConversation } from "testing/conversations.ts";
import { dns, request, tlsHello } from "testing/names/messages.ts";
import { must, numbers, range, refused, scratch } from "testing/support.ts";
import { readIndicator, splitIndicators } from "./indicators.ts";

const MD5 = "900150983cd24fb0d6963f7d28e17f72";
const between = (client, server, port) => ({ client: [client, 40_000], server: [server, port] });
const fetched = (host, target, ends) =>
  tcpConversation([["client", request(host, { line: `GET ${target}` })], [
    "server",
    "HTTP/1.1 200 X\r\nContent-Length: 3\r\n\r\nabc",
  ]], ends);
const FRAMES = [
  ...udpConversation([["client", dns(["www.evil.example"])], [
    "server",
    dns(["www.evil.example"], [["www.evil.example", 1, hex("c6336407")]]),
  ]], between("10.0.0.1", "10.0.0.53", 53)),
  ...fetched("CDN.example:8080", "/a%20b/x,y.exe?id=1", between("10.0.0.1", "198.51.100.7", 8080)),
  ...fetched("198.51.100.7", "/", between("10.0.0.2", "198.51.100.7", 80)),
  ...tcpConversation([["client", tlsHello("shop.example")]], between(1, 2, 443)),
];

async function found(query, frames = FRAMES) {
  const said = [];
  await using capture = await open(captureOf(frames), { onWarning: ({ message }) => said.push(message) });
  return Object.assign(await Array.fromAsync(hits(capture, query)), { said: said.join("\n") });
}

Deno.test("hits tells each kind of indicator by its form, and what has it", async () => {
  await using capture = await open(captureOf(FRAMES));
  const [{ ja4 }] = await Array.fromAsync(requests(capture, { kind: "tls" })),
    [{ communityId }] = await Array.fromAsync(connections(capture));
  for (
    const [indicator, expected] of [
      ["198.51.100[.]7", "address 2 3 10.0.0.1,10.0.0.2"],
      ["::ffff:198.51.100.7", "address 2 3 10.0.0.1,10.0.0.2"],
      ["198.51.100.7:80", "address 1 11 10.0.0.2"],
      ["10.0.0.0/8", "network 3 1 10.0.0.1,10.0.0.2"],
      ["2001:db8::2", "address 1 19 2001:db8::1"],
      ["EVIL[.]example", "name 1 1 10.0.0.1"],
      ["https://shop.example/", "name 1 19 2001:db8::1"],
      ["hxxp://cdn[.]example:8080/a b/x,y.exe", "url 1 3 10.0.0.1"],
      ["cdn.example/a%20b/", "url 1 3 10.0.0.1"],
      ["http://198.51.100.7/a%20b/x,y.exe?id=1", "url 1 3 10.0.0.1"],
      ["cdn.example/a%20b/x,y.exe?id=2"],
      ["cdn.example/a%20b"],
      ["vil.example"],
      ["cdn.example:81/a%20b/", "url 1 3 10.0.0.1"],
      ["cdn.example/c/.././a%20b/", "url 1 3 10.0.0.1"],
      [MD5, "hash 2 3 10.0.0.1,10.0.0.2"],
      [ja4, "ja4 1 19 2001:db8::1"],
      [communityId, "community-id 1 3 10.0.0.1"],
    ]
  ) {
    const rows = await found({ indicator });
    assert.deepEqual(
      rows.map((it) => `${it.kind} ${it.conversationCount} ${it.firstPacket} ${it.clients}`),
      expected ? [expected] : [],
      indicator,
    );
    assert.equal((await numbers(capture.packets({ indicator })))[0], rows[0]?.firstPacket);
  }
  assert.deepEqual(
    (await found({ indicator: `${MD5},evil.example,${MD5.toUpperCase()}`, port: 80 })).map((it) =>
      it.conversationCount
    ),
    [1],
  );
  for (
    const text of ["evil", MD5.slice(1), "1.2.3.999", "a@b.example", "12:30:45", "2026-01-01", "two words.example"]
  ) {
    assert.throws(() => readIndicator(text), /Cannot use/, text);
  }
  assert.deepEqual(
    splitIndicators("10.0.0.0/8,a.example,http://b.example/0,1.html,http://c.example/x,192.0.2.1").length,
    5,
  );
});

Deno.test("a URL whose host was reached over TLS is said to be unjudged, and only then", async () => {
  for (const more of [[], ["evil.example"]]) {
    assert.match(
      (await found({ indicator: ["https://shop.example/cart", ...more] })).said,
      /shop.example\/cart was reached over TLS/,
    );
  }
  assert.equal((await found({ indicator: "https://other.example/cart" })).said, "");
});

Deno.test("hits names the first clients, and shows that there are more", async () => {
  const frames = range(0, 1299).flatMap((at) =>
    udpConversation([["client", "x"]], between(`10.1.${at >> 8}.${at & 255}`, "192.0.2.1", 9))
  );
  const [{ clients, conversationCount }] = await found({ indicator: "192.0.2.1" }, frames);
  assert.deepEqual([conversationCount, clients.length, clients[255], clients[256]], [1300, 257, "10.1.0.255", "…"]);
});

Deno.test("readList takes feeds as people have them", async () => {
  const url = "http://a.example/x,y";
  for (
    const [text, expected, problem] of [
      [`# seen today, by us\n\nevil[.]example  # first\n- 192.0.2.1\n"${MD5}"\n${url}\n0.0.0.0 b.example\n`, [
        "evil[.]example",
        "192.0.2.1",
        MD5,
        url,
        "b.example",
      ]],
      [`Indicator type,Indicator,Description\nURL,"${url}","a ""b"", c"\ndomain,b.example,see vendor.example\n`, [
        url,
        "b.example",
      ]],
      [`# Dump\n# id,dateadded,url,link\n"1","2026-01-01 12:30:45","${url}","https://vendor.example/1/"\n`, [url]],
      [`#fields\tindicator\tindicator_type\tmeta.source\nb.example\tIntel::DOMAIN\tvendor.example\n`, ["b.example"]],
      [`file_name;md5_hash;dst_ip\nsetup.exe;${MD5};192.0.2.1\n`, [MD5, "192.0.2.1"]],
      [`when,what,why\n2026-01-01,b.example,"bad, very"\n`, ["b.example"]],
      ["! ads\n||b.example^$third-party\n", ["b.example"]],
      [`type,value\nlink,https://vendor.example/1\nfilename|md5,a|${MD5}\n`, [MD5]],
      [`ioc\n192.0.2.1 192.0.2.2, 10.0.0.0/8\n`, ["192.0.2.1", "192.0.2.2", "10.0.0.0/8"]],
      ["http://a.example/home/0,7340,L-8,00.html\n", ["http://a.example/home/0,7340,L-8,00.html"]],
      ["http://a.example/p.exe;emotet\n", ["http://a.example/p.exe;emotet", "http://a.example/p.exe"]],
      ["http://a.example/p.exe,b.example\n", ["http://a.example/p.exe", "b.example"]],
      ["http://a.example/a.js,b.js\n", ["http://a.example/a.js,b.js"]],
      ["http://a.example/a b.exe\n", ["http://a.example/a b.exe", "http://a.example/a", "b.exe"]],
      [`domain,ip_addresses,c2\nb.example,"192.0.2.1, 192.0.2.2",c.example\n`, [
        "b.example",
        "192.0.2.1",
        "192.0.2.2",
        "c.example",
      ]],
      [`b.example\n${MD5.slice(1)}\n`, ["b.example"], /Line 2 .* 32, 40 or 64 digits/],
    ]
  ) {
    for (const bytes of [join(text), Buffer.from(`\ufeff${text.replaceAll("\n", "\r\n")}`, "utf16le")]) {
      const said = [];
      assert.deepEqual(
        await readList(new MemoryFile(bytes), "indicator", { onWarning: ({ message }) => said.push(message) }),
        expected,
      );
      assert.match(said.join(), problem ?? /^$/);
    }
  }
});

Deno.test("hits is in SQL, and asks for its indicators", async () => {
  using temp = scratch();
  const path = temp.file("a.pcapng", captureOf(FRAMES)), feed = temp.file("feed.txt", join("198.51.100.7\n"));
  const query = "select value from hits, json_each(clients)";
  assert.deepEqual((await must("capseek", ["sql", path, query, "--indicator", `@${feed}`, "--csv"])).lines, [
    "value",
    "10.0.0.1",
    "10.0.0.2",
  ]);
  assert.match((await refused(["hits", path])).err, /give --indicator/);
});

Deno.test("resolved follows a name to the conversations within a day that show no other name", async () => {
  const silent = (port) => tcpConversation([["client", "hi"]], between("10.0.0.3", "198.51.100.7", port));
  const timed = [[-1, silent(1)], [0, FRAMES], [86_399, silent(2)], [86_401, silent(3)]];
  const bytes = join(
    le.shb(),
    le.idb(),
    timed.map(([seconds, frames]) => frames.map((frame) => le.epb((T0 + seconds) * 1e6, frame))),
  );
  const said = [];
  await using capture = await open(bytes, { onWarning: ({ message }) => said.push(message) });
  const ports = async (query) =>
    (await Array.fromAsync(connections(capture, { resolved: true, ...query }))).map((it) => it.serverPort);
  assert.deepEqual(await ports({ name: "evil.example" }), [80, 2]);
  assert.deepEqual(await ports({ name: "evil.example", host: "10.0.0.3" }), [2]);
  assert.match(said.splice(0).join(), /leaves out 1 conversation .* --indicator 198.51.100.7/);
  assert.deepEqual([await ports({ name: "evil.example", resolved: false }), said], [[], []]);
  await ports({ name: "http://absent.example/a.exe" });
  assert.match(said.join("\n"), /--indicator takes a whole URL[^]*no answer of DNS/);
});

Deno.test("an address that was only an answer, and feeds that cannot be read, are told of", async () => {
  assert.match(
    (await found({ indicator: "198.51.100.7" }, FRAMES.slice(0, 2))).said,
    /DNS gave 198.51.100.7 as an answer/,
  );
  for (
    const [text, problem] of [['[{"ioc": "b.example"}]', /JSON is not read/], [
      `# ja3_md5,Firstseen\n${MD5},2026-01-01`,
      /JA3/,
    ]]
  ) {
    await assert.rejects(readList(new MemoryFile(join(text)), "indicator", { onWarning() {} }), problem);
  }
});

const PROXY = (client) => between(client, "10.0.0.80", 3128);
const PROXIED = [
  ...udpConversation(
    [["client", dns(["c2.example"])], ["server", dns(["c2.example"], [["c2.example", 1, hex("cb007107")]])]],
    between("10.0.0.7", "10.0.0.53", 53),
  ),
  ...tcpConversation([["client", request("203.0.113.7:443", { line: "CONNECT 203.0.113.7:443" })]], PROXY("10.0.0.1")),
  ...fetched("203.0.113.7", "http://203.0.113.7/a.exe", PROXY("10.0.0.2")),
  ...tcpConversation([["client", hex("050100")], ["client", hex("05010001 cb007107 01bb")]], PROXY("10.0.0.3")),
  ...tcpConversation([["client", hex("040101bb cb007107 00")]], PROXY("10.0.0.4")),
  ...fetched("[2001:DB8:0::7]", "/", PROXY("10.0.0.5")),
  ...udpConversation(
    [["server", dns(["lost.example"], [["lost.example", 1, hex("c6336407")]])]],
    between("10.0.0.6", "10.0.0.53", 53),
  ),
];

Deno.test("an address is found behind a proxy, and a name in a reply alone, with stored tables too", async () => {
  using folder = scratch();
  Deno.writeFileSync(folder.path("a.pcapng"), captureOf(PROXIED));
  const said = [], four = "10.0.0.1,10.0.0.2,10.0.0.3,10.0.0.4";
  for (const isStored of [false, true]) {
    await using capture = await open(folder.path("a.pcapng"), { onWarning: ({ message }) => said.push(message) });
    const clients = async (indicator) => String((await Array.fromAsync(hits(capture, { indicator })))[0]?.clients);
    const count = async (query) => (await Array.fromAsync(requests(capture, query))).length;
    if (isStored) await indexTables(capture);
    for (const it of ["203.0.113.7", "203.0.113.7:443", "203.0.113.0/24"]) assert.equal(await clients(it), four);
    assert.deepEqual([await clients("2001:db8::7"), await clients("203.0.113.8")], ["10.0.0.5", "undefined"]);
    assert.equal(await count({ indicator: "203.0.113.0/24" }), 2);
    const resolved = await Array.fromAsync(connections(capture, { name: "c2.example", resolved: true }));
    assert.equal(String(resolved.map(({ client }) => client)), four);
    assert.equal(await clients("lost.example"), "10.0.0.6");
    said.length = 0;
    assert.equal(await count({ name: "lost.example" }), 0);
    assert.match(said.join(), /a reply of DNS whose question is missing/);
  }
});

Deno.test("the last packets of a name lead to its requests, and an empty list says that packets were counted", async () => {
  const said = [];
  await using capture = await open(captureOf(FRAMES), { onWarning: ({ message }) => said.push(message) });
  const names = async (query) => (await Array.fromAsync(requests(capture, query))).map(({ name }) => name);
  assert.deepEqual([await names({ name: "cdn.example", last: 2 }), said], [["cdn.example"], []]);
  assert.deepEqual(await names({ kind: "dns", last: 2 }), []);
  assert.match(said.join(), /--last counts packets/);
});

Deno.test("HTTP/2 is told of while a name has not been found, though another has", async () => {
  const frames = [...FRAMES, ...tcpConversation([["client", "PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n"]], PROXY("10.0.0.9"))];
  assert.match((await found({ indicator: "cdn.example,other.example" }, frames)).said, /HTTP\/2/);
  assert.equal((await found({ indicator: "cdn.example" }, frames)).said, "");
});

Deno.test("an empty answer names what may hide a hash or a text: other protocols, cut payload and escapes", async () => {
  const other = tcpConversation([["server", "220 FTP ready\r\n"]], between("10.0.0.1", "192.0.2.1", 21));
  assert.match((await found({ indicator: MD5 }, other)).said, /1 connection .* another protocol than HTTP/);
  const cut = fetched("a.example", "/").map((frame) => frame.subarray(0, 54));
  assert.match((await found({ indicator: MD5 }, cut)).said, /Bytes are missing from 1 connection/);
  assert.equal((await found({ indicator: "0".repeat(32) }, fetched("a.example", "/"))).said, "");
  const hello = tcpConversation([["client", tlsHello("shop.example")]]).map((frame) => frame.subarray(0, 96));
  assert.match((await found({ indicator: "cdn.example,other.example" }, [...FRAMES, ...hello])).said, /cut short/);
  const form = "Content-Type: application/x-www-form-urlencoded\r\nContent-Length: 9\r\n\r\nu=a%40b.c", said = [];
  await using capture = await open(captureOf(tcpConversation([["client", `POST / HTTP/1.1\r\n${form}`]])), {
    onWarning: ({ message }) => said.push(message),
  });
  assert.deepEqual(await numbers(capture.packets({ bodyContains: "a@b.c" })), []);
  assert.match(said.join(), /In 1 form, it would be a%40b.c/);
});
