import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { once } from "node:events";
import net from "node:net";
import tls from "node:tls";
import { annotate, MemoryFile } from "capseek";
import { be, hex, join, le, orders, payload, T0 } from "testing/bytes.ts";
import { ethernet, ipv4 } from "testing/packets.ts";
import { edited, fails, must, needs, run, scratch, trickle, tshark } from "testing/support.ts";

const LOG = `# keys\r\nCLIENT_RANDOM ${"ab".repeat(32)} ${"cd".repeat(48)}\n`;

async function annotated(input, options) {
  const file = new MemoryFile();
  await annotate(input, file, options);
  return file.bytes();
}

for (const b of orders) {
  Deno.test(`annotate embeds a key log in each section that has packets, and keeps its length right (${b.order})`, async () => {
    const section = (...blocks) => join(b.shb({ length: join(blocks).length }), blocks);
    const packet = b.epb(1, payload(9));
    const input = join(section(b.idb(), packet, packet), section(b.idb()), section(b.idb(), packet));
    const want = join(
      section(b.idb(), b.dsb(LOG), packet, packet),
      section(b.idb()),
      section(b.idb(), b.dsb(LOG), packet),
    );
    assert.equal(Buffer.compare(await annotated(input, { secrets: LOG }), want), 0);
    const streamed = await annotated(trickle(section(b.idb(), packet), 7), { secrets: LOG });
    assert.equal(Buffer.compare(streamed, join(b.shb(), b.idb(), b.dsb(LOG), packet)), 0);
  });
}

Deno.test("annotate refuses what is no key log, by its line", async () => {
  const input = join(le.shb(), le.idb());
  await fails(() => annotated(input, { secrets: `${LOG}\nCLIENT_RANDOM 12 34\n` }), "INVALID_ARGUMENT", /line 4 /);
  await fails(() => annotated(input, { secrets: input }), "INVALID_ARGUMENT", /line \d is not/);
  await fails(() => annotated(input, { secrets: "# nothing\n" }), "INVALID_ARGUMENT", /no keys/);
});

Deno.test("annotate reads a key log however it was saved, and leaves out lines that are cut short", async () => {
  const line = (label, bytes) => `${label} ${"ab".repeat(32)} ${"cd".repeat(bytes)}`;
  const [old, recent] = [line("CLIENT_RANDOM", 48), line("CLIENT_TRAFFIC_SECRET_0", 32)];
  const log = `# 上\n${old}\n${recent}\n`;
  const check = async (secrets, want, warned = /^$/) => {
    const { bytes, warnings } = await edited(annotate, join(le.shb(), le.idb(), le.spb(payload(8))), { secrets });
    assert.equal(
      Buffer.compare(bytes, join(le.shb(), le.idb(), le.dsb(Buffer.from(want)), le.spb(payload(8)))),
      0,
      String(secrets),
    );
    assert.match(warnings.filter(({ code }) => code === "NOT_COPIED").map(({ message }) => message).join(), warned);
  };
  for (
    const text of [
      log,
      `\ufeff${log}`,
      log.replaceAll("\n", "\r"),
      log.trimEnd(),
      `# 上\n\ufeff ${old}\t\n${recent}\n\0\0`,
    ]
  ) {
    const wide = () => Buffer.from(text, "utf16le");
    for (const secrets of [text, Buffer.from(text), wide(), wide().swap16()]) await check(secrets, log);
  }
  for (const last of [old, recent]) {
    for (let length = 1; length < last.length; length++) await check(log + last.slice(0, length), log, /line 4 is cut/);
  }
  const long = `${line("SERVER_TRAFFIC_SECRET_0", 48)}\n`;
  await check(long + recent, long, /line 2 is cut/);
  for (const other of [recent.replace("ab", "00"), line("CLIENT_EARLY_TRAFFIC_SECRET", 32)]) {
    await check(long + other, `${long}${other}\n`);
  }
  await check(Buffer.from(log + old, "utf16le").subarray(0, -1), log, /line 4 is cut/);
  await check(`# 上\n${old.slice(0, 100)}${old}\n${recent}\n`, log, /line 2 is cut/);
});

/** Has curl fetch a page from a TLS server through a relay on loopback, and gives what passed as a pcap file. */
async function recordedTls(temp) {
  const [key, cert] = ["key.pem", "cert.pem"].map(temp.path);
  const request =
    "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test -addext subjectAltName=IP:127.0.0.1";
  await must("openssl", [...request.split(" "), "-keyout", key, "-out", cert]);
  const server = tls.createServer({ key: Deno.readTextFileSync(key), cert: Deno.readTextFileSync(cert) }, (socket) => {
    socket.on("error", () => {}).once("data", () => socket.end("HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nhi"));
  });
  const records = [];
  const sent = [1, 1];
  const note = (side, data) => {
    const [from, to] = side ? [443, 50000] : [50000, 443];
    const segment = join(
      be.u16(from),
      be.u16(to),
      be.u32(sent[side]),
      be.u32(sent[1 - side]),
      hex("5018ffff00000000"),
      data,
    );
    sent[side] += data.length;
    records.push(le.record(T0, records.length, ethernet(0x0800, ipv4(6, "127.0.0.1", "127.0.0.1", segment))));
  };
  const sockets = [];
  const relay = net.createServer((client) => {
    sockets.push(client, net.connect(server.address().port, "127.0.0.1"));
    sockets.forEach((socket, side) =>
      socket.on("error", () => {}).on("data", (data) => note(side, data)).pipe(sockets[1 - side])
    );
  });
  for (const listener of [server, relay]) await once(listener.listen(0, "127.0.0.1"), "listening");
  const url = `https://127.0.0.1:${relay.address().port}/hidden`;
  const fetched = await run("curl", ["-sS", "-m", "20", "--http1.1", "--noproxy", "*", "--cacert", cert, url], {
    env: { SSLKEYLOGFILE: temp.path("keys.log") },
  });
  for (const socket of sockets) socket.destroy();
  await Promise.all([server, relay].map((listener) => new Promise((closed) => listener.close(closed))));
  assert.deepEqual([fetched.code, fetched.out], [0, "hi"], fetched.err);
  return temp.file("tls.pcap", join(le.pcapHeader(), records));
}

Deno.test(
  "tshark decrypts TLS after annotate --secrets, and not after --strip secrets",
  needs("tshark", "openssl", "curl"),
  async () => {
    using temp = scratch();
    const [keyed, bare] = ["keyed.pcapng", "bare.pcapng"].map(temp.path);
    const more = ["--secrets", temp.path("keys.log"), "--packet", "1", "--comment", "hello"];
    await must("capseek", ["annotate", await recordedTls(temp), ...more, "-o", keyed]);
    await must("capseek", ["slice", keyed, "--strip", "secrets", "-o", bare]);
    const seen = async (path) => (await tshark(path, ["frame.comment", "http.request.uri"])).flat().filter(Boolean);
    assert.deepEqual(await seen(keyed), ["hello", "/hidden"]);
    assert.deepEqual(await seen(bare), ["hello"]);
  },
);
