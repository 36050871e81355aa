import assert from "node:assert/strict";
import { connections, open } from "capseek";
import { captureOf, TcpConnection, tcpConversation, udpConversation } from "../../tools/testing/conversations.ts";
import { range } from "../../tools/testing/support.ts";

async function list(frames, query, snap) {
  const warnings = [];
  await using capture = await open(captureOf(frames, { snap }), { onWarning: ({ message }) => warnings.push(message) });
  return { rows: await Array.fromAsync(connections(capture, query)), warnings };
}

Deno.test("connections times the handshake from the first SYN, and counts zero windows", async () => {
  const tcp = new TcpConnection({ client: ["10.0.0.1", 20], server: ["10.0.0.2", 50_000] }),
    [syn, ...rest] = tcp.open();
  const frames = [syn, syn, ...rest, ...tcp.send("client", "hi"), tcp.segment("server", { window: 0 })];
  const { rows: [row], warnings } = await list(frames);
  assert.deepEqual([row.clientPort, row.handshakeNs, row.zeroWindows, row.end, warnings], [
    20,
    3_000_000n,
    1,
    "open",
    [],
  ]);
  for (const [skipped, clientPort] of [[2, 20], [3, 50_000]]) {
    const { rows: [row] } = await list(frames.slice(skipped));
    assert.deepEqual([row.clientPort, row.handshakeNs], [clientPort, null]);
  }
});

Deno.test("connections lists whole connections of a selection, sorted and limited", async () => {
  const frames = ["bb", "a", "cccc"].flatMap((data, at) =>
    tcpConversation([["client", data]], { server: ["10.0.0.2", 80 + at] })
  );
  frames.push(...udpConversation([["client", "no connection"]]));
  const brief = async (query) => (await list(frames, query)).rows.map((row) => [row.number, row.packetCount]);
  assert.deepEqual(await brief({ sort: "bytes", limit: 2 }), [[15, 7], [1, 7]]);
  assert.deepEqual(await brief({ from: 14, reverse: true }), [[15, 7], [8, 7]]);
});

Deno.test("connections warns only when data comes behind more gaps than it remembers", async () => {
  const tcp = new TcpConnection(), opening = tcp.open();
  const [lost, ...rest] = range(0, 4300).map((at) =>
    tcp.segment("client", { data: "abcd", offset: at === 0 ? 12 : at * 8 })
  );
  assert.deepEqual((await list([...opening, ...rest])).warnings, []);
  assert.match(
    (await list([...opening, ...rest, lost])).warnings.join(),
    /^In 1 connection, data came behind more gaps/,
  );
});

Deno.test("connections counts the bytes of a late segment among thousands that were cut short", async () => {
  const tcp = new TcpConnection(),
    opening = tcp.open(),
    [first, late, ...rest] = tcp.send("client", "a".repeat(43_000), 10);
  const { rows: [row], warnings } = await list([...opening, first, ...rest, late, first], {}, 58);
  assert.deepEqual([row.clientBytes, row.missingBytes, row.resentPackets, warnings], [17_200, 25_800, 1, []]);
});
