import assert from "node:assert/strict";
import { isIP } from "node:net";
import { connections, MemoryFile, names, open } from "capseek";
import { hex, join, payload } from "testing/bytes.ts";
import { captureOf, fragmented, TcpConnection, tcpConversation, udpConversation } from "testing/conversations.ts";
import {
  chunkedPost,
  clientHello,
  cryptoFrame,
  dns,
  dnsName,
  long,
  post,
  preLogin,
  quicInitial,
  records,
  request,
  socks4,
  socks5,
  tlsHello,
} from "testing/names/messages.ts";
import { fails, needs, range, readAll, scratch, tshark } from "testing/support.ts";
import { Random } from "../../tools/random.ts";

const [A, CNAME] = [1, 5];
const ADDRESS = hex("c0000201");

let nextPort = 41_000;
const ends = (port) => ({ client: ["10.0.0.1", nextPort++], server: ["10.0.0.2", port] });
const turns = (said) => said.map((turn) => Array.isArray(turn) ? turn : ["client", turn]);
const udp = (port, ...said) => udpConversation(turns(said), ends(port));
const tcp = (port, said, size) => tcpConversation(turns(said), { ...ends(port), size });

/** A connection in which the client's segments come in the order that `arrange` gives them. */
function rearranged(port, data, size, arrange) {
  const connection = new TcpConnection(ends(port));
  return [...connection.open(), ...arrange(connection.send("client", data, size)), ...connection.close()];
}

/** The limits that some captures are to be read with. */
const limitsOf = new WeakMap();

/** Lines of kind, name and count, and the warnings. */
async function namesIn(bytes, query) {
  const warnings = [];
  await using capture = await open(new MemoryFile(bytes), {
    limits: limitsOf.get(bytes),
    onWarning: ({ message }) => warnings.push(message),
  });
  const lines = await Array.fromAsync(names(capture, query), ({ kind, name, count }) => `${kind} ${name} ${count}`);
  return { lines, said: warnings.join("\n") };
}

async function selected(bytes, name) {
  const { packets, warnings, error } = await readAll(new MemoryFile(bytes), { name }, { limits: limitsOf.get(bytes) });
  assert.ifError(error);
  return { numbers: packets.map(({ number }) => number), said: warnings.map(({ message }) => message).join("\n") };
}

/** Runs `work` as usual, and then with a flow ahead of the frames that takes the only place in memory. */
async function inMemoryAndNot(frames, work) {
  await work(captureOf(frames), 0);
  const bytes = captureOf([...udp(9, "first"), ...frames]);
  limitsOf.set(bytes, { maxFlows: 1 });
  await work(bytes, 1);
}

const big = clientHello("big.example", 2500);
const bigInitials = (options) =>
  [[2000, big.length], [0, 1000], [1000, 2000]].map(([from, to], number) =>
    quicInitial([cryptoFrame(big, from + 100, to), hex("01 00"), cryptoFrame(big, from, from + 100)], {
      ...options,
      number,
    })
  );
const aliased = dns(["www.shop.example"], [
  [dnsName("", 12), CNAME, dnsName("edge.cdn", 21)],
  [dnsName("", 46), A, ADDRESS],
]);
const decoy = request("decoy.example");
const upload = (headers = "") => request("a.example", { line: "PUT /", headers: `${headers}Content-Length: 5000\r\n` });
const EXPECT = "Expect: 100-continue\r\n";
const response = (status) => ["server", `HTTP/1.1 ${status} Words\r\nContent-Length: 0\r\n\r\n`];
const A_AND_B = ["http a.example 1", "http b.example 1"];
const RETRY = hex("ff000000010008f067a5502a4262b5746f6b656e04a265ba2eff4d829058fb3f0f2496ba");

/** Each has frames, and the lines for their names. tshark must see the same names, unless a third item says why not. */
const CASES = {
  "DNS over UDP": [udp(53, dns(["WWW.Shop.Example"]), ["server", aliased]), ["dns www.shop.example 2"]],
  "mDNS with pointers": [udp(5353, dns(["a._ipp._tcp.local", dnsName("Büro b", 14), "a._ipp._tcp.local"])), [
    "dns a._ipp._tcp.local 1",
    "dns büro b._ipp._tcp.local 1",
  ]],
  "LLMNR": [udp(5355, dns(["wpad"])), ["dns wpad 1"]],
  "a pointer that leads forwards": [udp(53, join(dns([dnsName("a", 20)]), dnsName("ahead.example"))), [
    "dns a.ahead.example 1",
  ]],
  "DNS in IP fragments": [fragmented(udp(53, dns(["fragments.example"]))[0], 16).reverse(), [
    "dns fragments.example 1",
  ]],
  "DNS over TCP": [tcp(53, [join(["one", "two", "three"].map((it) => long(dns([`${it}.example`]))))], 20), [
    "dns one.example 1",
    "dns two.example 1",
    "dns three.example 1",
  ]],
  "a hello on any port": [tcp(8081, [tlsHello("TLS.example")]), ["tls tls.example 1"]],
  "a hello over segments, backwards and twice": [
    rearranged(443, tlsHello("late.example", 2500), 1000, (all) => [...all.toReversed(), ...all]),
    ["tls late.example 1"],
  ],
  "a hello over records": [tcp(443, [records(clientHello("records.example", 900), 100)], 333), [
    "tls records.example 1",
  ]],
  "STARTTLS": [
    tcp(25, [
      ["server", "220 mx\r\n"],
      "EHLO me\r\n",
      ["server", "250 STARTTLS\r\n"],
      "STARTTLS\r\n",
      ["server", "220 go\r\n"],
      tlsHello("mx.example"),
    ]),
    ["tls mx.example 1"],
  ],
  "CONNECT": [
    tcp(3128, [
      request("outer.example:443", { line: "CONNECT outer.example:443" }),
      ["server", "HTTP/1.1 200 OK\r\n\r\n"],
      tlsHello("inner.example", 2000),
    ]),
    ["http outer.example 1", "tls inner.example 1"],
  ],
  "QUIC version 1 over packets": [udp(443, ...bigInitials()), ["quic big.example 1"]],
  "QUIC version 2 on any port": [udp(7777, ...bigInitials({ version: 2, id: payload(8) })), ["quic big.example 1"]],
  "QUIC after a Retry": [
    udp(443, bigInitials()[1], ["server", RETRY], ...bigInitials({ id: hex("f067a5502a4262b5"), token: "token" })),
    ["quic big.example 1"],
    "it joins the hellos of both attempts",
  ],
  "HTTP on any port": [tcp(5000, [request("Web.Example.:5000"), request("[2001:db8::1]:80")]), [
    "http web.example 1",
    "http 2001:db8::1 1",
  ]],
  "an absolute target": [
    tcp(8080, [request("other.example", { line: "GET http://me:pw@target.example:81/a@b" })]),
    ["http other.example 1", "http target.example 1"],
    "http.host has only the header",
  ],
  "pipelined requests with bodies": [
    tcp(80, [
      join(post("a.example", decoy), request("b.example"), post("c.example", payload(70_000)), request("d.example")),
    ]),
    range(0, 3).map((at) => `http ${"abcd"[at]}.example 1`),
  ],
  "a body that starts a segment": [
    tcp(80, [post("a.example", decoy)], post("a.example", decoy).length - decoy.length),
    [
      "http a.example 1",
    ],
  ],
  "pipelined requests with chunks": [
    tcp(80, [join(chunkedPost("a.example", [decoy, payload(3000)], "Sum: 1\r\n"), request("b.example"))]),
    ["http a.example 1", "http b.example 1"],
  ],
  "a line break after a body": [
    tcp(80, [join(post("a.example", "x=1"), "\r\n", request("b.example"))]),
    ["http a.example 1", "http b.example 1"],
    "it takes the rest for a continuation",
  ],
  "a request behind a refused upload": [
    tcp(80, [upload(EXPECT), response(417), request("b.example")], 30),
    A_AND_B,
    "it waits for the body",
  ],
  "a request behind an upload that was broken off": [
    tcp(80, [request("a.example"), response(200), upload(), payload(2000), response(413), request("b.example")]),
    ["http a.example 2", "http b.example 1"],
    "it waits for the body",
  ],
  "a refused upload without a handshake": [
    tcp(80, [upload(), response(401), request("b.example")]).slice(3),
    A_AND_B,
    "it waits for the body",
  ],
  "an upload that was accepted": [
    tcp(80, [upload(EXPECT), response(100), join(decoy, payload(5000 - decoy.length), request("b.example"))]),
    A_AND_B,
  ],
  "request lines with stray spaces": [
    tcp(
      80,
      ["GET / HTTP/1.1 ", "GET  /  HTTP/1.1", " GET\t/\tHTTP/1.0\t"].map((line) =>
        `${line}\r\nHost: a.example\r\n\r\n`
      ),
    ),
    ["http a.example 3"],
    "it is stricter",
  ],
  "DNS on another port": [
    udp(5300, dns(["www.shop.example"]), ["server", aliased]),
    ["dns www.shop.example 2"],
    "it goes by ports",
  ],
  "DNS over TCP on another port": [
    tcp(5300, [long(dns(["www.shop.example"])), ["server", long(aliased)], long(dns(["b.example"]))], 2),
    ["dns www.shop.example 2", "dns b.example 1"],
    "it goes by ports",
  ],
  "SOCKS 4a": [
    tcp(9050, [socks4("A.example"), request("b.example")], 7),
    ["socks a.example 1", "http b.example 1"],
    "it has other fields",
  ],
  "TLS behind SOCKS 4": [tcp(1080, [socks4(), ["server", hex("005a 0000 00000000")], tlsHello("a.example")]), [
    "tls a.example 1",
  ]],
  "SOCKS 5 with a password": [
    tcp(9050, [...socks5("a.example", "secret"), tlsHello("b.example")], 3),
    ["socks a.example 1", "tls b.example 1"],
    "it has other fields",
  ],
  "SOCKS 5 in one segment": [
    tcp(1080, [join(socks5().filter(([side]) => side === "client").map(([, said]) => said), request("a.example"))]),
    ["http a.example 1"],
    "it expects turns",
  ],
  "SOCKS 5 without its greeting": [
    tcp(1080, socks5("a.example")).slice(5),
    ["socks a.example 1"],
    "it has other fields",
  ],
  "TLS in SQL Server's pre-login": [
    tcp(1433, [preLogin(), preLogin(tlsHello("sql.example", 5000))]),
    ["tls sql.example 1"],
    "it needs the server's options",
  ],
};

const nameOf = (line) => line.replace(/^\w+ | \d+$/g, "");

for (const [title, [frames, expected]] of Object.entries(CASES)) {
  Deno.test(`names and the selection read ${title}`, () =>
    inMemoryAndNot(frames, async (bytes, before) => {
      assert.deepEqual(await namesIn(bytes), { lines: expected, said: "" });
      const all = range(before + 1, before + frames.length);
      for (const name of expected.map(nameOf)) {
        const { numbers, said } = await selected(bytes, name);
        assert.deepEqual(numbers, all);
        assert.match(said, isIP(name) ? /^--name finds .* --host/ : /^$/);
      }
      assert.deepEqual((await selected(bytes, "decoy.example")).numbers, []);
    }));
}

Deno.test("tshark sees the same names in each case", needs("tshark"), async () => {
  using temp = scratch();
  const judged = Object.entries(CASES).filter(([, [, , differs]]) => !differs);
  const path = temp.file("all.pcapng", captureOf(judged.flatMap(([, [frames]]) => frames)));
  const fields = ["dns.qry.name", "tls.handshake.extensions_server_name", "http.host"];
  const rows = await tshark(path, fields, "-o", "tcp.reassemble_out_of_order:TRUE");
  for (const [title, [frames, expected]] of judged) {
    const seen = rows.splice(0, frames.length).flat().flatMap((field) => field.split(",")).filter(Boolean)
      .map((name) => name.toLowerCase().replace(/\.?:\d+$/, "").replace(/[[\]]/g, ""));
    assert.deepEqual([...new Set(seen)], expected.map(nameOf), title);
  }
});

Deno.test("a stream has the same names however it is cut, shuffled and resent", async () => {
  const streams = [
    [443, records(clientHello("a.example", 600), 250), ["tls a.example 1"]],
    [53, join(long(aliased), long(dns(["b.example"])), long(aliased)), ["dns b.example 1", "dns www.shop.example 2"]],
    [80, join(post("a.example", decoy), chunkedPost("b.example", [decoy, "x"]), "\r\n", request("a.example")), [
      "http a.example 2",
      "http b.example 1",
    ]],
  ];
  const random = new Random(27);
  for (let round = 0; round < 90; round++) {
    const [port, data, expected] = streams[round % 3], size = 1 + (data.length >> 7) + random.below(1 << round % 8);
    const frames = rearranged(
      port,
      data,
      size,
      (all) =>
        [...all, random.pick(all), random.pick(all)].map((frame) => [random.word(), frame])
          .sort(([a], [b]) => a - b).map(([, frame]) => frame),
    );
    await inMemoryAndNot(frames, async (bytes) => {
      assert.deepEqual((await namesIn(bytes)).lines.sort(), expected, `round ${round}`);
    });
  }
});

Deno.test("each request counts in the packet that it starts in, and a connection has its first name", async () => {
  const frames = tcp(80, [join(request("a.example"), request("b.example"), request("c.example"))], 40);
  await using capture = await open(new MemoryFile(captureOf(frames)));
  assert.deepEqual(await Array.fromAsync(names(capture), ({ firstPacket }) => firstPacket), [4, 5, 6]);
  assert.deepEqual(await Array.fromAsync(connections(capture), ({ name }) => name), ["a.example"]);
});

Deno.test("the middle of a DNS message is not taken for one, and hides none", async () => {
  const zone = long(dns([], range(1, 40).map((at) => [`h${at}.example`, A, hex("00000001")])));
  for (let lost = 1; lost < 80; lost++) {
    const frames = tcp(53, [zone.subarray(lost), long(dns(["after.example"]))]).slice(3);
    assert.deepEqual((await namesIn(captureOf(frames))).lines, ["dns after.example 1"], `${lost} bytes lost`);
  }
});

Deno.test("a DNS message that the snap length cut hides none of those after it", async () => {
  const frames = tcp(53, [long(aliased), long(dns(["b.example"])), long(aliased)]);
  assert.deepEqual((await namesIn(captureOf(frames, { snap: 96 }))).lines, [
    "dns www.shop.example 2",
    "dns b.example 1",
  ]);
});

Deno.test("over UDP, only the DNS messages with the name as question, answer or alias are selected", async () => {
  const bytes = captureOf(udp(53, dns(["www.shop.example"]), ["server", aliased], dns(["other.example"])));
  assert.deepEqual((await selected(bytes, "shop.example")).numbers, [1, 2]);
  assert.deepEqual((await selected(bytes, "cdn.example")).numbers, [2]);
});

Deno.test("a DNS message is selected by the owners and targets of all its records", async () => {
  const target = dnsName("target.example");
  const records = [
    ...[2, 5, 12, 39].map((type) => [type, target]),
    ...[15, 64, 65].map((type) => [type, join(hex("0001"), target)]),
    [6, join(target, dnsName("me.test"), payload(20))],
    [6, join(dnsName("ns.test"), target, payload(20))],
    [33, join(hex("0001 0002 0003"), target)],
    [35, join(hex("0001 0002"), "\x01s\x07SIP+D2U\0", target)],
  ].map((rest) => ["owner.test", ...rest]).concat([["target.example", A, ADDRESS]]);
  // An update that deletes a set of records has no data.
  const empty = ["owner.test", CNAME, ""];
  const messages = records.flatMap((it) => [[[it]], [[], [empty, it]], [[empty], [], [it]]]).map((it) =>
    dns(["q.test"], ...it)
  );
  const bytes = captureOf(udp(53, ...messages, dns(["q.test"], [["owner.test", 16, target]])));
  assert.deepEqual((await selected(bytes, "target.example")).numbers, range(1, messages.length));
  assert.deepEqual((await namesIn(bytes)).lines, [`dns q.test ${messages.length + 1}`]);
});

Deno.test("noise, RTP and NetBIOS on other ports have no names", async () => {
  const random = new Random(34),
    noise = (length) => Uint8Array.from({ length }, () => random.pick([0, 0, 1, 3, 97, random.below(256)]));
  const payloads = [
    ...range(1, 3000).map(() => noise(1 + random.below(80))),
    ...range(1, 300).map((at) => join(hex("8000"), Uint8Array.of(0, at), hex("00010000 00000000"), noise(160))),
    dns(["FHFAEBEECACACACACACACACACACACAAA"]),
  ];
  const frames = [...udp(5004, ...payloads), ...payloads.flatMap((it) => tcp(5004, [long(it)]).slice(3, 4))];
  assert.deepEqual((await namesIn(captureOf(frames))).lines, []);
});

Deno.test("a name that does not count, or cannot be read, leaves its true cause on the empty answer", async () => {
  const [first, second, third] = range(1, 3).map(() => new TcpConnection(ends(80)));
  const head = (name) => request(name).subarray(16), line = request("").subarray(0, 16);
  const initial = quicInitial(cryptoFrame(clientHello("evil.example"))), short = join(hex("41"), payload(40));
  const withVersion = (version) => join(initial.subarray(0, 1), version, initial.subarray(5));
  const cases = {
    "resent": [
      [...first.open(), ...["good", "evil"].map((it) => first.segment("client", { data: request(`${it}.example`) }))],
      /sent again with different content/,
    ],
    "resent while waiting": [[
      ...second.open(),
      ...["good", "evil"].map((it) => second.segment("client", { data: head(`${it}.example`), offset: 16 })),
      second.segment("client", { data: line }),
    ], /sent again with different content/],
    "resent from the middle": [[
      ...third.open(),
      ...third.send("client", request("good.example")),
      third.segment("client", { data: head("evil.example"), offset: 16 }),
    ], /sent again with different content/],
    "an upload whose answer is not captured": [tcp(80, [upload(EXPECT), request("evil.example")]), /body of another/],
    "the first request lost": [
      tcp(80, [request("evil.example"), request("b.example")]).toSpliced(3, 1),
      /missing packets/,
    ],
    "a hello lost behind SOCKS": [
      tcp(1080, [socks4("a.example"), tlsHello("evil.example")]).toSpliced(4, 1),
      /missing packets/,
    ],
    "Google's QUIC": [udp(443, withVersion("Q050"), short), /version/],
    "a draft of QUIC": [udp(4433, withVersion(hex("ff00001d"))), /version/],
    "a future QUIC": [udp(4433, withVersion(hex("00000007"))), /version/],
  };
  for (const [title, [frames, cause]] of Object.entries(cases)) {
    await inMemoryAndNot(frames, async (bytes) => {
      const { numbers, said } = await selected(bytes, "evil.example");
      assert.deepEqual(numbers, [], title);
      assert.match(said, cause, title);
      assert.doesNotMatch(said, /began before/, title);
      assert.doesNotMatch((await namesIn(bytes)).lines.join(), /evil/, title);
    });
  }
});

Deno.test("a request that comes after its stream was taken to have begun still counts", async () => {
  const [first, ...rest] = tcp(80, [request("a.example"), post("b.example", payload(20_000))]).slice(3, -3);
  await inMemoryAndNot([...rest, first, first], async (bytes) => {
    assert.deepEqual((await namesIn(bytes)).lines, ["http b.example 1", "http a.example 1"]);
    assert.equal((await selected(bytes, "a.example")).numbers.length, rest.length + 2);
  });
});

Deno.test("a domain matches whole labels, however it is typed", async () => {
  const asked = [
    "example.com",
    "WWW.example.com",
    "notexample.com",
    "example.com.evil",
    "xn--bcher-kva.de",
    "bücher.de",
  ];
  const dotted = join("\x0bexample.com", dnsName(""));
  const bytes = captureOf([...asked, dotted].flatMap((name) => udp(53, dns([name]))));
  // deno-fmt-ignore
  const typings = [
    "example.com", "EXAMPLE.Com.", " example.com\r", "*.example.com", ".example.com", "example[.]com", "example。com",
    "hxxps://example[.]com:8443/a?b", '"example.com"', "\ufeffexample.com\u200e", "ｅｘａｍｐｌｅ.com", "//example.com",
  ];
  for (const typed of typings) assert.deepEqual((await selected(bytes, typed)).numbers, [1, 2], typed);
  for (const typed of ["BÜCHER.de", "bu\u0308cher.de.", "XN--bcher-kva.de"]) {
    assert.deepEqual((await selected(bytes, typed)).numbers, [5, 6], typed);
  }
  assert.deepEqual((await selected(bytes, "evil, notexample.com")).numbers, [3, 4]);
  assert.deepEqual((await selected(bytes, "example\\046com")).numbers, [7]);
  for (const typed of ["", ".", "a..b", "ex*.com", "a.com b.com", "a.com;b.com", "me@example.com", '"a.com']) {
    await fails(
      selected(bytes, typed).catch((error) => Promise.reject(error.actual)),
      "INVALID_ARGUMENT",
      /as a domain/,
    );
  }
});

Deno.test("an empty answer says when names were hidden, and only then", async () => {
  const [CUT, LATE] = [/cut short by the snap length/, /began before the capture/];
  const data = join(hex("170303"), long(payload(50)));
  const tls = tcp(443, [tlsHello("a.example", 2000), ["server", data], data]);
  const quic = udp(443, ...bigInitials(), join(hex("41"), payload(40)));
  const http = tcp(80, [request("a.example"), ["server", "HTTP/1.1 200 OK\r\n\r\n"]]);
  const thrice = tcp(80, range(1, 3).map(() => request("a.example")));
  const cases = {
    "a cut hello": [captureOf(tls, { snap: 96 }), CUT],
    "headers alone": [captureOf(tls, { snap: 54 }), CUT],
    "two bytes of a hello": [captureOf(tls.slice(0, 4), { snap: 56 }), CUT],
    "a hello without its end": [captureOf(tls.toSpliced(4, 1)), CUT],
    "a hello that was lost": [captureOf(tls.toSpliced(3, 2)), CUT],
    "a cut request": [captureOf(http, { snap: 80 }), CUT],
    "a later request that was lost": [captureOf(thrice.toSpliced(4, 1)), CUT],
    "the last request lost": [captureOf(thrice.toSpliced(5, 1)), CUT],
    "a body that was lost": [
      captureOf(tcp(80, [post("a.example", "x".repeat(4000)), request("a.example")]).toSpliced(4, 1)),
    ],
    "a cut question": [captureOf(udp(53, dns(["a.example"])), { snap: 60 }), CUT],
    "a cut Initial": [captureOf(quic, { snap: 200 }), CUT],
    "an Initial that was lost": [captureOf(quic.slice(1)), CUT],
    "TLS that began earlier": [captureOf(tls.slice(5)), LATE],
    "HTTP that began earlier": [captureOf(http.slice(4)), LATE],
    "QUIC that began earlier": [captureOf(quic.slice(3)), LATE],
    "whole conversations": [captureOf([...tls, ...quic, ...http])],
    "a hello without the handshake": [captureOf(tls.slice(3))],
    "a hello without a name": [captureOf(tcp(443, [tlsHello(), data]))],
    "a hello that is cut after its name": [captureOf(tcp(443, [tlsHello("a.example"), data]), { snap: 128 })],
    "another protocol, cut and late": [captureOf(tcp(22, [payload(3000)]).slice(3), { snap: 96 })],
  };
  for (const [title, [bytes, hint]] of Object.entries(cases)) {
    const listed = await namesIn(bytes), { said } = await selected(bytes, "absent.example");
    for (const pattern of [CUT, LATE]) {
      const expected = [pattern === hint && listed.lines.length === 0, pattern === hint];
      assert.deepEqual([listed.said, said].map((it) => pattern.test(it)), expected, title);
    }
  }
  const mixed = captureOf([...tls.slice(5), ...http]);
  assert.deepEqual([(await namesIn(mixed)).said, (await selected(mixed, "a.example")).said], ["", ""]);
});

Deno.test("a PROXY header or an empty line hides no name behind it", async () => {
  const preambles = [
    "PROXY TCP4 192.0.2.1 192.0.2.2 50000 443\r\n",
    join("\r\n\r\n\0\r\nQUIT\n", hex("2111 000c c0000201 c0000202 c350 01bb")),
  ];
  const frames = [
    ...preambles.flatMap((it) =>
      [tlsHello("a.example"), request("b.example")].flatMap((said) => tcp(443, [join(it, said)]))
    ),
    ...tcp(80, [join("\r\n", request("b.example"))]),
  ];
  await inMemoryAndNot(frames, async (bytes) => {
    assert.deepEqual((await namesIn(bytes)).lines, ["tls a.example 2", "http b.example 3"]);
  });
});

Deno.test("a domain that was mistyped or saved in a code page is refused, and not searched for in vain", async () => {
  for (const name of ["b\ufffdcher.example", "a[.example", "192.0.2.0/24"]) {
    assert.match((await readAll(captureOf(udp(9, "x")), { name })).error.message, /Cannot use .* as a domain/);
  }
});

Deno.test("every case has the same names if its conversation is packed away after each packet", async () => {
  for (const [title, [frames, expected]] of Object.entries(CASES)) {
    const bytes = captureOf(frames.flatMap((frame) => [frame, ...udp(9, "between")]));
    limitsOf.set(bytes, { maxFlows: 1 });
    assert.deepEqual(await namesIn(bytes), { lines: expected, said: "" }, title);
  }
});

Deno.test("hellos that wait on disk keep their ends, however many flows come between their segments", async () => {
  const all = range(1, 20).map(() => tcp(443, [tlsHello("a.example", 2000), ["server", payload(3000)]]));
  const frames = all[0].flatMap((_, at) => all.map((connection) => connection[at]));
  await inMemoryAndNot(frames, async (bytes) => {
    assert.deepEqual((await namesIn(bytes)).lines, ["tls a.example 20"]);
    assert.equal((await selected(bytes, "a.example")).numbers.length, frames.length);
  });
});

Deno.test("names says why a selected packet's name is not listed", async () => {
  const connection = new TcpConnection(ends(80));
  const requests = ["good", "evil"].map((it) => connection.segment("client", { data: request(`${it}.example`) }));
  const bytes = captureOf([...connection.open(), ...requests]);
  assert.deepEqual(await namesIn(bytes), { lines: ["http good.example 1"], said: "" });
  assert.match((await namesIn(bytes, { from: 5 })).said, /^No name was seen\. Names in resent bytes/);
});
