import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { connections, conversation, open } from "capseek";
import { ACK, captureOf, FIN, PSH, RST, SYN, TcpConnection, tcpConversation } from "testing/conversations.ts";
import { range } from "testing/support.ts";

const TALK = [["client", "ask"], ["server", "answer"]];
const numbered = (client, server) => ({ initial: { client, server } });
const OTHER = numbered(0x7000_0000, -0x3000_0000);
const interleaved = (...lists) => lists[0].flatMap((_, at) => lists.flatMap((list) => list.slice(at, at + 1)));

/** Checks each connection's row, and what its sides said, with all flows in memory and with hardly any. */
async function expectRows(frames, expected) {
  const filler = (at) => new TcpConnection({ server: ["10.9.9.9", 1 + at % 3] }).open()[0];
  for (const maxFlows of [undefined, 1]) {
    const all = maxFlows ? frames.flatMap((frame, at) => [frame, filler(at)]) : frames;
    await using capture = await open(captureOf(all), { limits: { maxFlows }, onWarning() {} });
    const rows = (await Array.fromAsync(connections(capture))).filter(({ server }) => server !== "10.9.9.9"), got = [];
    for (const [at, row] of rows.entries()) {
      const said = { client: "", server: "" };
      for await (const { side, data, missingBytes } of (await conversation(capture, row.number)).parts()) {
        said[side] += Buffer.from(data).toString() + "?".repeat(Math.min(9, missingBytes));
      }
      const known = { ...row, said: `${said.client}/${said.server}` };
      got.push(Object.fromEntries(Object.keys(expected[at] ?? known).map((key) => [key, known[key]])));
    }
    assert.deepEqual(got, expected);
  }
}

const WHOLE = {
  packetCount: 8,
  said: "ask/answer",
  state: "established",
  end: "fin",
  resentPackets: 0,
  missingBytes: 0,
};

Deno.test("both sides of a firewall that shifts one side's numbers are two connections", async () => {
  const sides = [1000, 400_001_000].map((client) => new TcpConnection(numbered(client, 5000)));
  const talk = (tcp) => TALK.flatMap(([side, text]) => tcp.send(side, text));
  const midstream = { said: "ask/answer", packetCount: 2, missingBytes: 0, resentPackets: 0 };
  await expectRows(interleaved(...sides.map(talk)), [midstream, midstream]);
  const reset = [1000, 400_001_000].map((client) => new TcpConnection(numbered(client, 5000)))
    .map((tcp) => [...tcp.open(), tcp.segment("server", { flags: RST })]);
  await expectRows(interleaved(...reset), Array(2).fill({ packetCount: 4, resetBy: "server" }));
});

Deno.test("a reset far outside the window does not count if its sender goes on", async () => {
  for (const [offset, end, resetBy] of [[1e8, "fin", null], [0, "reset", "server"]]) {
    const tcp = new TcpConnection(), start = [...tcp.open(), tcp.segment("server", { offset, flags: RST })];
    await expectRows(start, [{ end: "reset", resetBy: "server" }]);
    await expectRows([...start, ...tcp.send("server", "more"), ...tcp.close()], [{ end, resetBy, said: "/more" }]);
  }
});

Deno.test("an empty keep-alive before a FIN is no lost byte", async () => {
  const tcp = new TcpConnection();
  await expectRows([tcp.segment("client", { offset: -1 }), tcp.segment("server"), ...tcp.close()], [{
    missingBytes: 0,
    said: "/",
  }]);
});

Deno.test("the same SYN an hour later is another attempt", async () => {
  const tcp = new TcpConnection(), handshake = tcp.open();
  const refused = [handshake[0], tcp.segment("server", { flags: RST | ACK })];
  for (const [first, states] of [[3_600_000, ["refused", "established"]], [3000, ["established"]]]) {
    await using capture = await open(Buffer.concat([captureOf(refused), captureOf(handshake, { first })]));
    assert.deepEqual((await Array.fromAsync(connections(capture))).map(({ state }) => state), states);
  }
});

Deno.test("connections says if the snap length has cut off the flags", async () => {
  for (const [snap, said] of [[44, /^In 1 connection, the snap length/], [54, /^$/]]) {
    const warnings = [], onWarning = ({ message }) => warnings.push(message);
    await using capture = await open(captureOf(new TcpConnection().open(), { snap }), { onWarning });
    await Array.fromAsync(connections(capture));
    assert.match(warnings.join(), said);
  }
});

Deno.test("the client's ACK decides which SYN-ACK counts", async () => {
  const [syn, synAck, ack, ...rest] = tcpConversation(TALK);
  for (const server of [4000, 5001, 0x7000_0000]) {
    const other = tcpConversation(TALK, numbered(1000, server))[1],
      whole = { ...WHOLE, packetCount: 10, resentPackets: 1 };
    await expectRows([syn, syn, synAck, other, ack, ...rest], [whole]);
    await expectRows([syn, syn, other, synAck, ack, ...rest], [whole]);
    await expectRows([syn, syn, synAck, ack, ...rest.toSpliced(2, 0, other)], [whole]);
    // Without the client's packets, the server's own numbers tell.
    await expectRows([other, synAck, rest[1]], [{ said: "???/answer", state: "established" }]);
  }
});

Deno.test("an old connection's answer to a SYN says nothing of the new one", async () => {
  const old = new TcpConnection(OTHER), before = [...old.open(), ...old.send("client", "old"), old.segment("server")];
  const [syn, ...rest] = tcpConversation(TALK),
    meeting = [syn, old.segment("server"), old.segment("client", { flags: RST })];
  const accepted = { ...WHOLE, packetCount: 11, resentPackets: 1, resetBy: null };
  await expectRows([...meeting, syn, ...rest], [accepted]);
  await expectRows([...before, ...meeting, syn, ...rest], [{ packetCount: 5, said: "old/", end: "open" }, accepted]);
  await expectRows(meeting, [{ state: "unanswered", resetBy: "client", missingBytes: 0 }]);
});

Deno.test("a connection's state says how far it got", async () => {
  const tcp = new TcpConnection(), [syn, synAck, ack] = tcp.open();
  const refusal = tcp.segment("server", { flags: RST | ACK, offset: -5001 }), data = tcp.send("client", "hi");
  for (
    const [frames, state, resetBy, resentPackets] of [
      [Array(5).fill(syn), "unanswered", null, 4],
      [[syn, refusal], "refused", "server", 0],
      [[syn, refusal, syn, refusal, syn], "refused", "server", 2],
      [[syn, refusal, syn, synAck, ack], "established", null, 1],
      [[syn, synAck, synAck], "half-open", null, 1],
      [[syn, synAck, tcp.segment("client", { flags: RST, offset: 0 }), synAck], "half-open", "client", 1],
      [[synAck, syn], "half-open", null, 0],
      [[ack, syn, synAck], "established", null, 0],
      [[syn, ack], "established", null, 0],
      [[synAck, ...data], "established", null, 0],
      [[...data, ...Array(2).fill(tcp.segment("client", { flags: FIN | ACK }))], "midstream", null, 1],
    ]
  ) await expectRows(frames, [{ state, resetBy, resentPackets, missingBytes: 0 }]);
});

Deno.test("one pair of ports may have several connections at once", async () => {
  const talk = (word, options) => tcpConversation([["client", word], ["server", `${word}!`]], options);
  const rows = (change) => ["red", "blue"].map((word) => ({ ...WHOLE, said: `${word}/${word}!`, ...change }));
  for (const other of [OTHER, numbered(900, 2000), numbered(0x7000_0000, 5000)]) {
    await expectRows(interleaved(talk("red"), talk("blue", other)), rows());
  }
  const midstream = interleaved(talk("red").slice(3), talk("blue", OTHER).slice(3));
  await expectRows(midstream, rows({ packetCount: 5, state: "midstream" }));
  // A firewall may change only the server's numbers.
  const [syn, synAck, ...outside] = talk("red"), [, changed, ...inside] = talk("red", numbered(1000, 0x7000_0000));
  await expectRows(
    [syn, synAck, changed, ...interleaved(outside, inside)],
    Array(2).fill({ said: "red/red!", missingBytes: 0 }),
  );
});

Deno.test("ports that are used again begin another connection, with any numbers and without a handshake", async () => {
  const first = tcpConversation(TALK), tcp = new TcpConnection(), again = [["client", "more"], ["server", "yes"]];
  const reset = [
    ...tcp.open(),
    ...TALK.flatMap((turn) => tcp.send(...turn)),
    tcp.segment("client", { flags: RST | ACK }),
  ];
  for (const before of [first, reset]) {
    const earlier = { packetCount: before.length, said: "ask/answer", missingBytes: 0 };
    for (const numbers of [{}, OTHER, numbered(900, 2000)]) {
      const next = tcpConversation(again, numbers);
      await expectRows([...before, ...next], [earlier, { ...WHOLE, said: "more/yes" }]);
      if (numbers.initial) {
        await expectRows([...before, ...next.slice(3)], [earlier, { said: "more/yes", state: "midstream" }]);
      }
    }
  }
  await expectRows([...first.slice(0, 5), ...tcpConversation(again, OTHER).slice(3)], [{ said: "ask/answer" }, {
    said: "more/yes",
  }]);
  const many = range(1, 70).flatMap((at) => tcpConversation(TALK, numbered(at * 1e7, at * 2e7)));
  await expectRows(many, Array(70).fill(WHOLE));
});

Deno.test("a late packet counts for the connection whose numbers it has", async () => {
  const first = tcpConversation(TALK), next = tcpConversation(TALK, OTHER);
  await expectRows([...first, ...next.toSpliced(4, 0, first[4], first[7])], [{
    ...WHOLE,
    packetCount: 10,
    resentPackets: 1,
  }, WHOLE]);
});

Deno.test("a long outage of the capture is a gap, and no other connection", async () => {
  const tcp = new TcpConnection(), frames = [...tcp.open(), ...tcp.send("server", "a")];
  tcp.sent.server += 5e8;
  frames.push(tcp.segment("client"), ...tcp.send("server", "bb"), ...tcp.close());
  await expectRows(frames, [{ missingBytes: 5e8, serverBytes: 3, end: "fin" }]);
});

Deno.test("a keep-alive's byte is no data where the capture begins on an idle connection", async () => {
  const tcp = new TcpConnection(), probe = (data, flags = ACK) => tcp.segment("client", { offset: -1, data, flags });
  const [idle, answer] = [tcp.segment("client"), tcp.segment("server")],
    rest = [answer, tcp.segment("client", { data: "GET" })];
  for (const start of [[probe("\0")], [idle, probe("x")], [probe("\0"), answer, probe("\0")], [answer, probe("x")]]) {
    await expectRows([...start, ...rest], [{ said: "GET/", resentPackets: 0 }]);
  }
  for (const typed of [probe("x"), probe("\0", PSH | ACK)]) await expectRows([typed, ...rest], [{ clientBytes: 4 }]);
});

Deno.test("a SYN with data, and a simultaneous open, are one connection", async () => {
  const tcp = new TcpConnection(), [syn] = tcp.open("early");
  await expectRows([syn, tcp.segment("server", { offset: -1, flags: SYN | ACK }), ...tcp.send("server", "ok")], [{
    said: "early/ok",
  }]);
  const both = new TcpConnection(), sides = ["client", "server"];
  const opening = [SYN, SYN | ACK].flatMap((flags) => sides.map((side) => both.segment(side, { offset: -1, flags })));
  await expectRows([...opening, ...both.send("client", "hi")], [{ said: "hi/", state: "established" }]);
});
