import assert from "node:assert/strict";
import { conversation, open } from "capseek";
import { payload } from "testing/bytes.ts";
import { captureOf, TcpConnection, tcpConversation } from "testing/conversations.ts";
import { inPcap, plainFileOf } from "testing/storages.ts";
import { CountingFile, range } from "testing/support.ts";
import { traffic } from "testing/traffic.ts";
import { conversations } from "./selected.ts";

Deno.test("conversations gives each conversation as its number does", async () => {
  for (const deep of [false, true]) {
    const model = traffic(3, 1200), options = { limits: { maxFlows: 2 }, onWarning() {} };
    await using capture = await open(plainFileOf(inPcap([model])), options);
    const numbers = [];
    for await (const { said, ...heading } of conversations(capture, { from: 300, to: 900, deep })) {
      await using alone = await conversation(capture, heading.number, { deep });
      for (const key in heading) assert.equal(heading[key], alone[key]);
      assert.deepEqual(await Array.fromAsync(said), await Array.fromAsync(alone.parts()));
      numbers.push(heading.number);
    }
    const expected = new Set(model.slice(299, 900).map((it) => deep ? it.conversation : it.tunnel ?? it.conversation));
    assert.deepEqual(numbers, [...expected].map(({ packets }) => packets[0].number).sort((a, b) => a - b));
  }
});

Deno.test("conversations compares resent bytes in each conversation, up to its limit", async () => {
  const frames = range(1, 3000).flatMap((port) => {
    const tcp = () => new TcpConnection({ client: ["10.0.0.1", 1000 + port] });
    return [...tcp().open(), ...["pay 100", "pay 999"].map((data) => tcp().segment("client", { data }))];
  });
  const warnings = [];
  await using capture = await open(captureOf(frames), { onWarning: ({ message }) => warnings.push(message) });
  for await (const { said } of conversations(capture, { port: 80, limit: 50 })) await Array.fromAsync(said);
  assert.equal(warnings.filter((it) => it.includes("sent 3 bytes again with different content")).length, 50);
});

Deno.test("conversations reads many conversations in a few passes, with a large one amid them", async () => {
  const sizes = range(0, 200).map((at) => at === 100 ? 34_000_000 : 1000 + at);
  const talks = sizes.map((size, at) =>
    tcpConversation([["server", payload(size)]], { client: ["10.0.0.1", 1000 + at], size: 60_000 })
  );
  // All are open from the capture's start to its end.
  const bytes = captureOf([...talks.map(([syn]) => syn), ...talks.flatMap((frames) => frames.slice(1))]);
  const file = new CountingFile(bytes), found = [];
  await using capture = await open(file);
  const cost = await file.cost(async () => {
    for await (const { said } of conversations(capture, { port: 80 })) {
      found.push((await Array.fromAsync(said, ({ data }) => data.length)).reduce((a, b) => a + b));
    }
  });
  assert.deepEqual(found, sizes);
  assert.ok(cost < 6 * bytes.length, `${cost} of ${bytes.length}`);
});
