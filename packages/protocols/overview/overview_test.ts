import assert from "node:assert/strict";
import { endpoints, open, overview } from "capseek";
import { join } from "testing/bytes.ts";
import { captureOf, RST, TcpConnection, tcpConversation, udpConversation } from "testing/conversations.ts";
import { dns, request, tlsHello } from "testing/names/messages.ts";
import { CountingFile, must, range, sample, scratch, shell, trickle } from "testing/support.ts";

const between = (client, port) => ({ client: [client, 40_000], server: ["192.0.2.1", port] });
const asking = (names) => udpConversation(names.map((name) => ["client", dns([name])]), between("10.0.0.2", 53));
const QUIET = [
  ...tcpConversation([["client", tlsHello("shop.example")]], between("10.0.0.1", 443)),
  ...asking(range(1, 60).flatMap((at) => [`site${at}.co.uk`, `${at}.2.0.192.in-addr.arpa`])),
];
const NOISY = [
  ...QUIET,
  ...range(1, 25).flatMap((port) => {
    const tcp = new TcpConnection(between("10.0.0.66", port));
    return [tcp.open()[0], ...port % 2 ? [tcp.segment("server", { flags: RST | 16, offset: -1 })] : []];
  }),
  ...asking(range(1, 55).map((at) => `x${at}.t.tunnel.co.uk`)),
  ...tcpConversation([["client", request("cdn.example", { line: "GET /logo.png" })], [
    "server",
    "HTTP/1.1 200 X\r\nContent-Length: 4\r\n\r\nMZ\0\0",
  ]]),
];

Deno.test("overview points at a scan, a tunnel and a program, and at nothing in quiet traffic", async () => {
  const findings = async (frames, query) => {
    await using capture = await open(captureOf(frames));
    const { failingClients, crowdedDomains, programs } = await overview(capture, query);
    return [...failingClients, ...crowdedDomains, ...programs].map(({ key, count }) => `${key} ${count}`);
  };
  assert.deepEqual(await findings(QUIET), []);
  assert.deepEqual(await findings(NOISY), ["10.0.0.66 25", "tunnel.co.uk 55", "exe cdn.example/logo.png 1"]);
  assert.deepEqual(await findings(NOISY, { host: "10.0.0.66" }), ["10.0.0.66 25"]);
});

Deno.test("overview reads once, also a stream, and agrees with info and endpoints", async () => {
  const file = new CountingFile(
    captureOf([...NOISY, ...tcpConversation([["client", "x".repeat(3e6)]], between("10.0.0.3", 9))]),
  );
  await using large = await open(file);
  assert.ok(await file.cost(() => overview(large)) < 3.6e6);
  const bytes = Deno.readFileSync(sample);
  await using capture = await open(bytes);
  await using stream = await open(trickle(bytes, 1000));
  const found = await overview(stream), info = await capture.summary();
  for (const key of ["packetCount", "earliestNs", "latestNs", "droppedPackets"]) {
    assert.equal(found[key], info[key], key);
  }
  const busiest = await Array.fromAsync(endpoints(large, { limit: 2 })), { talkers } = await overview(large);
  assert.deepEqual(
    talkers.slice(0, 2).map(({ key, bytes }) => [key, bytes]),
    busiest.map((it) => [it.address, it.sentBytes + it.receivedBytes]),
  );
});

Deno.test("summary fits a screen, and each command that it offers shows something", async () => {
  using temp = scratch();
  const path = temp.file("a b.pcapng", join(captureOf(NOISY))),
    { lines } = await must("capseek", ["summary", path, "--no-index", "--port", "1-500"]);
  const commands = lines.flatMap((line) => /More: (.*)/.exec(line)?.[1] ?? []);
  assert.ok(lines.length <= 62 && commands.length === 9, lines.join("\n"));
  for (const command of commands) {
    assert.match(command, / --no-index --port 1-500/);
    assert.ok((await shell(command)).lines.length > 1, command);
  }
});
