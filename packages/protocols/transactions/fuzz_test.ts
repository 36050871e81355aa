// Requests, replies and bodies are bytes that anybody may have sent, in packets that may be lost or out of order.
import assert from "node:assert/strict";
import zlib from "node:zlib";
import { files, hits, open, overview, requests } from "capseek";
import { hex, join, payload } from "testing/bytes.ts";
import { captureOf, tcpConversation, udpConversation } from "testing/conversations.ts";
import { chunkedPost, dns, dnsName, long, post, records, request, tlsHello } from "testing/names/messages.ts";
import { range, rounds } from "testing/support.ts";
import { Random } from "../../../tools/random.ts";

const reply = (headers, body) => join(`HTTP/1.1 200 X\r\n${headers}Content-Length: ${body.length}\r\n\r\n`, body);
const ANSWER = dns(["a.example"], [["a.example", 5, dnsName("b", 14)], [dnsName("", 12), 1, hex("01020304")]]);

/** Each has its port, and what the client and the server say in turn. */
const DIALOGUES = [
  [
    80,
    post("a.example", "a=1"),
    reply("Content-Encoding: gzip\r\n", zlib.gzipSync(payload(300))),
    request("a.example", { line: "HEAD /" }),
    reply("", join("abc")).subarray(0, -3),
    chunkedPost("a.example", ["ab", "c"]),
    "HTTP/1.1 100 X\r\n\r\nHTTP/1.1 206 X\r\nContent-Range: bytes 0-1/2\r\nTransfer-Encoding: chunked\r\n\r\n2\r\nMZ\r\n0\r\n\r\n",
  ],
  [
    80,
    join(request("a.example"), request("b.example"), request("c.example")),
    join(
      reply(
        "Content-Encoding: br\r\nContent-Disposition: a; filename*=UTF-8''%c3%a9\r\n",
        zlib.brotliCompressSync(payload(99)),
      ),
      reply("Content-Encoding: zstd\r\n", zlib.zstdCompressSync(payload(99))),
      "HTTP/1.0 200 X\r\n\r\nPK\x03\x04",
    ),
  ],
  [
    443,
    tlsHello("a.example", 9),
    records(join(hex("0200"), long(hex("0303"), payload(32), hex("00 1301 00 0006 002b00020304")))),
    hex("150303 0002 0230"),
  ],
  [53, long(dns(["a.example"])), long(ANSWER)],
];

function mutated(data, random) {
  const copy = join(data).slice();
  for (let left = random.below(3); left > 0; left--) {
    copy[random.below(copy.length)] = random.pick([0, 1, 10, 48, 57, 0xc0, 0xff, random.below(256)]);
  }
  return copy;
}

function framesOf(random) {
  const turnsOf = (said) => said.map((data, at) => [at % 2 ? "server" : "client", mutated(data, random)]);
  const on = (port, at) => ({
    client: ["10.0.0.1", 2000 + at],
    server: ["10.0.0.2", port],
    size: random.pick([1460, 50, 11]),
  });
  const frames = range(0, 11).flatMap((at) => {
    const [port, ...said] = DIALOGUES[at % DIALOGUES.length];
    return [
      ...tcpConversation(turnsOf(said), on(port, at)),
      ...udpConversation(turnsOf([dns(["a.example"]), ANSWER]), on(53, at)),
    ];
  });
  return frames.map((frame, at) => ({
    frame,
    snap: random.below(40) ? undefined : 60,
    place: at + (random.below(20) ? 0 : random.below(60)),
  }))
    .filter(() => random.below(30) > 0).sort((a, b) => a.place - b.place);
}

Deno.test("on mutated traffic, the tables agree with the summary, and with one flow in memory", async () => {
  let rowCount = 0;
  for (const round of range(1, rounds(20))) {
    const bytes = captureOf(framesOf(new Random(round))), answers = [];
    for (const limits of [{}, { maxFlows: 1 }]) {
      await using capture = await open(bytes, { limits, onWarning() {} });
      const [asked, sent] = [await Array.fromAsync(requests(capture)), await Array.fromAsync(files(capture))],
        { counts } = await overview(capture);
      assert.deepEqual([counts.requests, counts.failedRequests, counts.files], [
        asked.length,
        asked.filter((it) => it.isFailed).length,
        sent.length,
      ]);
      const indicator = [...new Set(sent.flatMap(({ sha256 }) => sha256 ?? []))];
      assert.equal((await Array.fromAsync(hits(capture, { indicator }))).length, indicator.length);
      for (const { request, target } of sent) {
        assert.ok(request === null || asked.some((it) => it.number === request && it.target === target));
      }
      answers.push([asked, sent]);
      rowCount += asked.length + sent.length;
    }
    assert.deepEqual(answers[0], answers[1], `round ${round}`);
  }
  assert.ok(rowCount > 60 * rounds(20), `only ${rowCount} rows`);
});
