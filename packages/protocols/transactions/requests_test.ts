import assert from "node:assert/strict";
import * as fc from "fast-check";
import { open, requests } from "capseek";
import { be, hex, join, payload } from "testing/bytes.ts";
import { captureOf, TcpConnection, tcpConversation, udpConversation } from "testing/conversations.ts";
import {
  clientHello,
  cryptoFrame,
  dns,
  dnsName,
  long,
  quicInitial,
  records,
  request,
  tlsHello,
} from "testing/names/messages.ts";
import { must, range, rounds, scratch } from "testing/support.ts";

const get = (target, options) => request("a.example", { line: `GET ${target}`, ...options });
const reply = (status, body = "", headers = "") =>
  join(`HTTP/1.1 ${status} X\r\n${headers}Content-Length: ${join(body).length}\r\n\r\n`, body);
const on = (port, clientPort = 40_000) => ({ client: ["10.0.0.1", clientPort], server: ["10.0.0.2", port] });

async function listed(frames, query = {}, options = {}) {
  const said = [];
  await using capture = await open(captureOf(frames, options), {
    ...options.open,
    onWarning: ({ message }) => said.push(message),
  });
  return Object.assign(await Array.fromAsync(requests(capture, query)), { said: said.join("\n") });
}

const outcomes = (rows) => rows.map((it) => `${it.target ?? it.name} ${it.status} ${it.isFailed}`);

for (const size of [1460, 7, 1]) {
  Deno.test(`requests pairs HTTP through every kind of framing, in segments of ${size}`, async () => {
    const fake = "HTTP/1.1 500 X\r\n\r\n";
    const rows = await listed(tcpConversation([
      ["client", join(request("a.example", { line: "HEAD /head" }), get("/304"), get("/204"), get("/chunks"))],
      [
        "server",
        join(
          "HTTP/1.1 200 OK\r\nContent-Length: 50\r\n\r\nHTTP/1.1 304 X\r\nContent-Length: 9\r\n\r\nHTTP/1.1 204 X\r\n\r\n",
        ),
      ],
      ["server", `HTTP/1.1 404 X\r\nTransfer-Encoding: chunked\r\n\r\n12;a=b\r\n${fake}\r\n0\r\nTrailer: 1\r\n\r\n`],
      [
        "client",
        request("a.example", {
          line: "PUT /up",
          headers: "Expect: 100-continue\r\nContent-Length: 3\r\nUser-Agent: é/1\r\n",
        }),
      ],
      ["server", "HTTP/1.1 100 Continue\r\n\r\nHTTP/1.1 103 Early\r\n\r\n"],
      ["client", "abc"],
      ["server", reply(201, fake)],
      ["client", join(get("/close"), get("/never"))],
      ["server", `HTTP/1.0 200 OK\r\n\r\n${fake}`],
    ], { size }));
    assert.deepEqual(outcomes(rows), [
      "/head 200 false",
      "/304 304 false",
      "/204 204 false",
      "/chunks 404 true",
      "/up 201 false",
      "/close 200 false",
      "/never null true",
    ]);
    assert.deepEqual([rows[4].userAgent, rows[4].waitNs, rows.said], ["é/1", 1_000_000n, ""]);
  });
}

const serverHello = (extensions = "") =>
  records(join(hex("0200"), long(hex("0303"), payload(32), hex("00 1301 00"), long(hex(extensions)))));
const TLS_13 = serverHello("002b 0002 0304"), DATA = hex("170303 0001 00");

Deno.test("requests goes on inside a CONNECT, and stops at an upgrade", async () => {
  const connect = ["client", "CONNECT b.example:443 HTTP/1.1\r\n\r\n"];
  const tunnel = tcpConversation([connect, ["server", "HTTP/1.1 200 OK\r\n\r\n"], ["client", tlsHello("b.example")], [
    "server",
    TLS_13,
  ]]);
  const expected = ["b.example:443 200 false", "b.example TLS 1.3 false"];
  assert.deepEqual(outcomes(await listed(tunnel)), expected);
  assert.deepEqual(outcomes(await listed(tunnel.slice(3))), expected);
  const upgrade = [["client", get("/ws")], ["server", "HTTP/1.1 101 X\r\n\r\n"], ["client", get("/inside")], [
    "server",
    reply(500),
  ]];
  assert.deepEqual(outcomes(await listed(tcpConversation(upgrade))), ["/ws 101 false"]);
  const chatty = tcpConversation([...upgrade.slice(0, 2), ["server", "x".repeat(20_000)]]).slice(3);
  assert.deepEqual(outcomes(await listed(chatty)), ["/ws 101 false"]);
});

/** A connection whose client keeps `depth` requests waiting. The status of each reply tells its request. */
function exchange(count, depth, size) {
  const tcp = new TcpConnection(), frames = tcp.open(), owners = frames.map(() => undefined);
  const send = (side, at, data) => {
    for (const frame of tcp.send(side, data, size)) owners[frames.push(frame) - 1] = `${side} ${at}`;
  };
  for (let at = 0; at < count + depth - 1; at++) {
    if (at < count) send("client", at, at % 4 === 2 ? request("a.example", { line: `HEAD /${at}` }) : get(`/${at}`));
    const answered = at - depth + 1, whole = reply(210 + answered, "x".repeat(20 * (at % 3 + 1)));
    if (answered >= 0) send("server", answered, answered % 4 === 2 ? whole.subarray(0, whole.indexOf(120)) : whole);
  }
  return { frames: [...frames, ...tcp.close()], owners };
}

Deno.test("whichever packets are lost, no request gets the reply to another, or counts as failed", async () => {
  const cases = fc.record({
    depth: fc.constantFrom(1, 1, 2, 3, 8),
    size: fc.constantFrom(1460, 1460, 40),
    lost: fc.uniqueArray(fc.nat(999), { maxLength: 3 }),
    isMidstream: fc.boolean(),
    maxFlows: fc.constantFrom(1, 100),
  });
  await fc.assert(
    fc.asyncProperty(cases, async ({ depth, size, lost, isMidstream, maxFlows }) => {
      const { frames, owners } = exchange(8, depth, size), places = lost.map((it) => 3 + it % (frames.length - 6));
      // Nothing tells a capture that begins within a steady pipeline from one whose client waits for each reply.
      fc.pre(!isMidstream || depth === 1 || places.every((at) => Number(owners[at].split(" ")[1]) >= depth));
      const kept = frames.filter((_, at) => !places.includes(at) && (at > 2 || !isMidstream));
      const other = (at) => udpConversation([["client", "x"]], on(9, 1000 + at));
      const rows = await listed(kept.flatMap((it, at) => [it, ...other(at)]), {}, { open: { limits: { maxFlows } } });
      const harmed = places.map((at) => owners[at]);
      for (const at of range(0, 7)) {
        const row = rows.find(({ target }) => target === `/${at}`), status = String(210 + at);
        if (!harmed.includes(`client ${at}`)) assert.ok(row);
        if (row) assert.ok([status, null].includes(row.status) && !row.isFailed, `${row.target} got ${row.status}`);
        const isSound = !harmed.includes(`client ${at}`) && !harmed.includes(`server ${at}`);
        if (isSound && (depth === 1 || (lost.length <= 1 && !isMidstream))) assert.equal(row.status, status);
        else if (isSound && row.status === null) assert.match(rows.said, /leave it open which request/);
      }
    }),
    { seed: 35, numRuns: rounds(600) },
  );
});

Deno.test("a snap length leaves the start of a request and the status of its reply", async () => {
  const long = `/${"a".repeat(100)}`;
  const frames = tcpConversation([["client", get("/1")], ["server", reply(404, "x".repeat(3000))], [
    "client",
    get(long),
  ], ["server", reply(200)]]);
  assert.deepEqual(outcomes(await listed(frames, {}, { snap: 74 })), [
    "/1 404 true",
    `${long.slice(0, 16)}… 200 false`,
  ]);
});

const withFlags = (message, flags, id = 0x1234) => join(be.u16(id), be.u16(flags), message.subarray(4));

Deno.test("requests pairs DNS by ID and question, over UDP and TCP", async () => {
  const answers = [["a.example", 5, dnsName("b.example")], ["b.example", 1, hex("c0000201")], [
    "b.example",
    28,
    hex(`20010db8${"0".repeat(23)}1`),
  ]];
  const turns = [
    ["client", dns(["a.example"])],
    ["client", dns(["gone.example"])],
    ["client", dns(["a.example"])],
    ["client", withFlags(dns(["late.example"]), 0x100, 7)],
    ["server", withFlags(dns(["gone.example"]), 0x8183)],
    ["server", dns(["a.example"], answers)],
    ["server", withFlags(dns(["late.example"]), 0x8180, 8)],
  ];
  const framed = turns.map(([side, data]) => [side, long(data)]), tcp = tcpConversation(framed, on(53));
  for (
    const frames of [udpConversation(turns, on(53)), tcp, tcp.slice(3), tcpConversation(framed, { ...on(53), size: 5 })]
  ) {
    const rows = await listed(frames);
    assert.deepEqual(outcomes(rows), [
      "a.example NOERROR false",
      "gone.example NXDOMAIN true",
      "late.example null true",
    ]);
    assert.deepEqual(rows.map((it) => it.answers), [["b.example", "192.0.2.1", "2001:db8::1"], [], []]);
  }
  assert.equal((await listed(udpConversation(turns, on(53))))[0].waitNs, 5_000_000n);
  assert.deepEqual(outcomes(await listed(udpConversation(turns, on(53)), { name: "b.example" })), [
    "a.example NOERROR false",
  ]);
  const multicast = udpConversation([["client", dns(["printer.local"])]], {
    client: ["10.0.0.1", 5353],
    server: ["224.0.0.251", 5353],
  });
  assert.deepEqual(outcomes(await listed(multicast)), ["printer.local null false"]);
});

Deno.test("a hello has the server's version, or a fatal alert of either side", async () => {
  const hello = ["client", records(clientHello("a.example", 3000), 1000)];
  for (const size of [1460, 3]) {
    for (
      const [expected, ...turns] of [
        ["TLS 1.3 false", ["server", join(TLS_13, DATA)], ["client", DATA]],
        ["TLS 1.2 false", ["server", join(hex("150303 0002 0170"), serverHello())], [
          "client",
          hex("150303 0003 022800"),
        ]],
        ["unknown_ca true", ["server", serverHello()], ["client", hex("150303 0002 0230")]],
        ["protocol_version true", ["server", hex("150303 0002 0246")]],
        ["null true"],
      ]
    ) {
      const rows = await listed(tcpConversation([hello, ...turns], { ...on(443), size }));
      assert.deepEqual([outcomes(rows), rows[0].number, rows[0].ja4.slice(0, 10)], [
        [`a.example ${expected}`],
        4,
        "t13d010200",
      ]);
    }
  }
  const lost = tcpConversation([["client", tlsHello("a.example")], ["server", TLS_13], ["server", DATA]]).toSpliced(
    4,
    1,
  );
  assert.deepEqual(outcomes(await listed(lost)), ["a.example null false"]);
});

Deno.test("JA4 is that of the example in its specification, with GREASE and in any order", async () => {
  const extension = (type, data = "") => [hex(type), long(hex(data))];
  const ciphers = "2a2a 1301 1302 1303 c02b c02f c02c c030 cca9 cca8 c013 c014 009c 009d 002f 0035";
  const others = "001b 0033 4469 0017 002d 0005 0023 0012 ff01 000b 000a 0015 dada".split(" ").map((type) =>
    extension(type)
  );
  const hello = (alpn) =>
    records(join(
      hex("0100"),
      long(
        hex("0303"),
        payload(32),
        hex("00"),
        long(hex(ciphers)),
        hex("0100"),
        long(
          others,
          extension("0000", "0004 00 0001 61"),
          extension("0010", alpn),
          extension("002b", "06 fafa 0304 0303"),
          extension("000d", "0010 0403 0804 0401 0503 0805 0501 0806 0601"),
        ),
      ),
    ));
  for (const [alpn, letters] of [["0003 02 6832", "h2"], ["0002 01 61", "aa"], ["0004 03 30abcd", "3d"]]) {
    const [{ ja4 }] = await listed(tcpConversation([["client", hello(alpn)]]));
    assert.equal(ja4, `t13d1516${letters}_8daaf6152771_e5627efa2ab1`);
  }
});

/** The server's Initial packet of RFC 9001, appendix A.3. */
const SERVER_INITIAL = hex(
  `cf000000010008f067a5502a4262b5004075c0d95a482cd0991cd25b0aac406a5816b6394100f37a1c69797554780bb38cc5a99f5ede4c
  f73c3ec2493a1839b3dbcba3f6ea46c5b7684df3548e7ddeb9c3bf9c73cc3f3bded74b562bfb19fb84022f8ef4cdd93795d77d06edbb7aaf2f58891850abbdca3d20398c276456cbc42158407dd074ee`,
);

Deno.test("a hello of QUIC begins in its first packet, and a Retry does not make it two", async () => {
  const hello = clientHello("a.example", 1500),
    halves = (id) =>
      [cryptoFrame(hello, 900), cryptoFrame(hello, 0, 900)]
        .map((frame, number) => ["client", quicInitial(frame, { number, id })]);
  const retry = ["server", join(hex("f0 00000001 00 08 8394c8f03e515708"), payload(21))];
  const [row, ...more] = await listed(
    udpConversation([...halves(payload(8)), retry, ...halves(), ["server", SERVER_INITIAL]], on(443)),
  );
  assert.deepEqual([row.number, row.name, row.status, row.replyPacket, row.ja4[0], more], [
    1,
    "a.example",
    "TLS 1.3",
    6,
    "q",
    [],
  ]);
  assert.deepEqual((await listed(udpConversation(halves().slice(0, 1), on(443)))).map((it) => [it.name, it.ja4]), [[
    null,
    null,
  ]]);
});

Deno.test("a time window takes the requests that begin in it, and other conditions whole conversations", async () => {
  const frames = [
    ...tcpConversation([["client", get("/1")], ["server", reply(200, "needle")], ["client", get("/2")], [
      "server",
      reply(500),
    ]]),
    ...tcpConversation([["client", request("b.example", { line: "GET /3" })]], on(81)),
  ];
  const after = (ms) => ({ afterFirstNs: BigInt(ms) * 1_000_000n });
  for (
    const [query, expected] of [
      [{ since: after(4), until: after(6) }, "/2"],
      [{ since: after(4), until: after(5), whole: true }, "/1 /2"],
      [{ contains: "needle" }, "/1 /2"],
      [{ packets: [10] }, "/1 /2"],
      [{ port: 81 }, "/3"],
      [{ last: "11ms" }, "/2 /3"],
      [{ name: "b.example" }, "/3"],
      [{ indicator: "hxxp://a[.]example/2" }, "/2"],
      [{ indicator: "a.example/2", whole: true }, "/1 /2"],
      [{ failed: true, sort: "wait" }, "/2 /3"],
      [{ kind: "dns,tls" }, ""],
    ]
  ) assert.equal((await listed(frames, query)).map((it) => it.target).join(" "), expected, Deno.inspect(query));
  await assert.rejects(listed(frames, { kind: "smtp" }), /"smtp" as a kind of request/);
});

Deno.test("more requests than can wait are listed, with a warning only if a reply comes for one", async () => {
  const asked = ["client", join(range(0, 4999).map((at) => get(`/${at}`)))];
  const unanswered = await listed(tcpConversation([asked]));
  assert.deepEqual([unanswered.length, unanswered.every((it) => it.isFailed), unanswered.said], [5000, true, ""]);
  const rows = await listed(
    tcpConversation([asked, ["server", join(range(0, 4999).map((at) => reply(200 + at % 3)))]]),
  );
  assert.ok(rows.every((it, at) => it.status === null || it.status === String(200 + at % 3)) && rows.at(-1).status);
  assert.match(
    rows.said,
    new RegExp(`though ${rows.filter((it) => !it.status).length.toLocaleString("en")} replies came`),
  );
});

Deno.test("text from the wire stays text in terminals and CSV, and packets says what each one is", async () => {
  using temp = scratch();
  const path = temp.file(
    "a.pcapng",
    captureOf([
      ...tcpConversation([["client", get("/\u009b2J\u202e", { headers: "User-Agent: =cmd|\x1b[2J\r\n" })], [
        "server",
        reply(404),
      ]]),
      ...udpConversation([["client", dns(["a.example"])], [
        "server",
        dns(["a.example"], [["a.example", 1, hex("c0000201")]]),
      ]], on(53)),
    ]),
  );
  for (const args of [["requests"], ["requests", "--csv"], ["requests", "--json"], ["packets"], ["summary"]]) {
    assert.doesNotMatch((await must("capseek", [...args, path])).out, /[^\n\P{Cc}]|\u202e/u);
  }
  assert.match((await must("capseek", ["requests", path, "--csv"])).out, /,"'=cmd\|\\u001b\[2J",/);
  const { out } = await must("capseek", ["packets", path]);
  for (
    const info of ["HTTP a.example GET /", "  HTTP/1.1 404 X, PSH", "DNS a.example A?", "DNS a.example A: 192.0.2.1"]
  ) assert.ok(out.includes(info), info);
});

Deno.test("odd requests are listed, and a reply to what is no request is told of", async () => {
  const odd = [request("a.example", { line: "get /lower" }), get("/\0\x1b")].flatMap((
    it,
  ) => [["client", it], ["server", reply(200)]]);
  const rows = await listed(tcpConversation(odd));
  assert.deepEqual([outcomes(rows), rows.said], [["/lower 200 false", "/\0\x1b 200 false"], ""]);
  const junk = await listed(tcpConversation([["client", "what is this\r\n\r\n"], ["server", reply(400)], ...odd]));
  assert.deepEqual(outcomes(junk), outcomes(rows));
  assert.match(junk.said, /^1 reply of HTTP followed bytes that cannot be read as a request/);
});
