import assert from "node:assert/strict";
import { indexFlows, MemoryFile, open } from "capseek";
import { captureOf, TcpConnection, tunnelled, udpConversation } from "testing/conversations.ts";
import { range, readAll, trickle } from "testing/support.ts";

/** Packets 2 and 6 repeat a SYN and data. Packets 7 and 8 are one UDP datagram twice. */
function frames() {
  const tcp = new TcpConnection(), [syn, ...handshake] = tcp.open(), data = tcp.segment("client", { data: "hello" });
  const [udp] = udpConversation([["client", "hello"]], { client: ["10.7.0.1", 5], server: ["10.7.0.2", 6] });
  return [syn, syn, ...handshake, data, data, udp, udp];
}

const numbers = (packets) => packets.map(({ number }) => number);

Deno.test("resent takes the packets that repeat others, also of others that are not selected", async () => {
  const bytes = captureOf(frames());
  const cases = [
    [{ resent: true }, [2, 6]],
    [{ resent: false }, range(1, 8)],
    [{ resent: false, whole: true }, range(1, 8)],
    [{ resent: true, from: 6 }, [6]],
    [{ resent: true, last: 1 }, [6]],
    [{ resent: true, contains: "hello" }, [6]],
    [{ resent: true, streamContains: "hello" }, [2, 6]],
    [{ resent: true, whole: true }, range(1, 6)],
  ];
  await using indexed = await open(new MemoryFile(bytes));
  await indexFlows(indexed);
  for (const [query, expected] of cases) {
    assert.deepEqual(numbers((await readAll(trickle(bytes, 100), query)).packets), expected);
    assert.deepEqual(numbers(await Array.fromAsync(indexed.packets(query))), expected);
  }
});

Deno.test("resent looks into tunnels with deep, and otherwise explains its empty answer", async () => {
  const bytes = captureOf(frames().map((frame) => tunnelled(frame)));
  assert.deepEqual(numbers((await readAll(bytes, { resent: true, deep: true })).packets), [2, 6]);
  const { packets, warnings } = await readAll(bytes, { resent: true });
  assert.deepEqual(packets, []);
  assert.match(warnings.map(({ message }) => message).join("\n"), /8 in tunnels.*\nNo packet matches: resent in a TCP/);
});
