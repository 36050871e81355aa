import assert from "node:assert/strict";
import { hex } from "../../../tools/testing/bytes.ts";
import { captureOf, RST, TcpConnection, tcpConversation } from "../../../tools/testing/conversations.ts";
import { readAll, scratch } from "../../../tools/testing/support.ts";

/** How many packets a search gives, and what it says that it could not search. */
async function search(input, streamContains, more) {
  const { packets, warnings, error } = await readAll(input, { streamContains, ...more });
  assert.ifError(error);
  return [packets.length, ...warnings.filter(({ code }) => code === "NOT_EXAMINED").map(({ message }) => message)];
}

Deno.test("streamContains finds text over any number of segments, forwards or backwards", async () => {
  for (const size of [1, 2, 5, 7, 12, 30]) {
    const tcp = new TcpConnection(),
      [opening, data] = [tcp.open(), tcp.send("server", "your Paßwort: Ünïcode, and so on", size)];
    for (const frames of [[...opening, ...data], data.toReversed()]) {
      const bytes = captureOf(frames), found = [frames.length];
      assert.deepEqual(await search(bytes, "Paßwort: Ün"), found);
      assert.deepEqual(await search(bytes, "paßwort: üN"), [0]);
      assert.deepEqual(await search(bytes, "paßwort: üN", { ignoreCase: true }), found);
      assert.deepEqual(await search(bytes, "CODE, AND", { ignoreCase: true }), found);
      assert.deepEqual(await search(bytes, { all: ["y", hex("6f 20 6f 6e")] }), found);
      assert.deepEqual(await search(bytes, { all: ["y", hex("4f 20 4f 4e")] }, { ignoreCase: true }), [0]);
    }
  }
});

Deno.test("streamContains joins neither two sides nor two uses of a port", async () => {
  const first = tcpConversation([["client", "pass"], ["server", "word"]]);
  const second = tcpConversation([["client", "word"]], { initial: { client: 1004, server: 9 } });
  assert.deepEqual(await search(captureOf([...first, ...second]), "password"), [0]);
});

Deno.test("streamContains finds a match across two files", async () => {
  using temp = scratch();
  const frames = tcpConversation([["client", "password"]], { size: 4 });
  temp.file("a.pcapng", captureOf(frames.slice(0, 4)));
  temp.file("b.pcapng", captureOf(frames.slice(4), { first: 4 }));
  assert.deepEqual(await search(temp.folder, "password"), [frames.length]);
});

Deno.test("streamContains warns of what is missing only from conversations that count and did not match", async () => {
  const gapped = tcpConversation([["client", "passLOSTword"]], { size: 4 }).toSpliced(4, 1);
  const bytes = captureOf([...gapped, ...tcpConversation([["client", "hello"]], { server: ["10.0.0.2", 81] })]);
  assert.match((await search(bytes, "password")).join(), /^0,.*: 4 bytes missing from the capture, in 1 conversation$/);
  assert.deepEqual(await search(bytes, "pass"), [gapped.length]);
  assert.deepEqual(await search(bytes, "password", { port: 81 }), [0]);
});

Deno.test("streamContains warns of a side that was not captured, and of bytes before a SYN", async () => {
  const tcp = new TcpConnection(), [syn] = tcp.open();
  const acknowledging = [0, 100].map((acknowledges) => tcp.segment("client", { acknowledges }));
  assert.match(
    (await search(captureOf([syn, ...acknowledging]), "password"))[1],
    /1 connection of which only one side/,
  );
  const stray = ["pass", "word"].map((data, at) => tcp.segment("client", { data, offset: 4 * at - 100 }));
  assert.match((await search(captureOf([syn, ...stray]), "password"))[1], /8 bytes numbered before their SYN/);
});

Deno.test("streamContains warns of an overlap with other bytes, but not of a true resend", async () => {
  const sent = (...pieces) => {
    const tcp = new TcpConnection();
    return captureOf([...tcp.open(), ...pieces.map(([offset, data]) => tcp.segment("client", { offset, data }))]);
  };
  const [decoy, real, rest] = [[0, "XXX"], [0, "NEE"], [3, "DLE"]];
  for (const pieces of [[decoy, real, rest], [decoy, rest, real], [[3, "XXX"], rest, real]]) {
    assert.match((await search(sent(...pieces), "NEEDLE"))[1], /sent again with other content/);
  }
  assert.deepEqual(await search(sent(decoy, decoy, rest, decoy), "NEEDLE"), [0]);
  const tcp = new TcpConnection(), reset = tcp.segment("client", { data: "policy says no", flags: RST });
  assert.deepEqual(await search(captureOf([...tcp.open(), reset]), "says no"), [4]);
});

Deno.test("streamContains takes the first of bytes that overlap, as stream does, and says so", async () => {
  const tcp = new TcpConnection(), opening = tcp.open();
  const [decoy, real, rest] = [[0, "some XXXXXX here"], [0, "some NEEDLE here"], [16, "-".repeat(500)]]
    .map(([offset, data]) => tcp.segment("client", { offset, data }));
  assert.match(
    (await search(captureOf([...opening, decoy, rest, real]), "NEEDLE")).join(),
    /^0,.*sent again with other content/,
  );
  assert.deepEqual(await search(captureOf([...opening, real, rest, decoy]), "NEEDLE"), [6]);
});

Deno.test("streamContains joins the halves of a match although their connection was packed away between them", async () => {
  const talks = [1, 2, 3, 4].map((port) =>
    tcpConversation([["client", `my password${port}`]], { size: 2, server: ["10.0.0.2", port] })
  );
  const bytes = captureOf(talks[0].flatMap((_, at) => talks.map((talk) => talk[at])));
  const { packets } = await readAll(bytes, { streamContains: "password3" }, { limits: { maxFlows: 1 } });
  assert.deepEqual(packets.map(({ number }) => number), talks[0].map((_, at) => 4 * at + 3));
});
