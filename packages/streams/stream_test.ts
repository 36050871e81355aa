import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { conversation, indexFlows, open } from "capseek";
import { join, payload, T0_NS } from "../../tools/testing/bytes.ts";
import {
  captureOf,
  fragmented,
  RST,
  TcpConnection,
  tcpConversation,
  tunnelled,
  udpConversation,
} from "../../tools/testing/conversations.ts";
import { ethernet } from "../../tools/testing/packets.ts";
import { cli, CountingFile, fails, must, range, readAll, scratch, trickle } from "../../tools/testing/support.ts";

const HELLO = [["client", "hello "], ["server", "yes?"], ["client", "world"]];

/** A conversation's parts as text, and the warnings. */
async function follow(frames, { packet = 1, snap, side, ...options } = {}) {
  const warnings = [];
  await using capture = await open(captureOf(frames, { snap }), { onWarning: ({ message }) => warnings.push(message) });
  const parts = await Array.fromAsync((await conversation(capture, packet, options)).parts({ side }));
  return { parts, said: parts.map(({ data, missingBytes }) => missingBytes || Buffer.from(data).toString()), warnings };
}

Deno.test("conversation gives parts in turn, each with its packet and time, and no warning if nothing lacks", async () => {
  const [syn, synAck, ack, hello, yes, world, ...rest] = tcpConversation(HELLO);
  const { parts, said, warnings } = await follow([synAck, syn, ack, world, hello, hello, yes, ...rest], { packet: -1 });
  assert.deepEqual([said, warnings], [["hello ", "world", "yes?"], []]);
  assert.deepEqual(
    parts.map(({ side, offset, packet, timestampNs }) => [side, offset, packet, (timestampNs - T0_NS) / 1_000_000n]),
    [["client", 0, 5, 4n], ["client", 6, 4, 3n], ["server", 0, 7, 6n]],
  );
});

Deno.test("conversation warns of a gap, but only on a side that is read", async () => {
  const frames = tcpConversation(HELLO).toSpliced(3, 1);
  const { said, warnings } = await follow(frames, { side: "client" });
  assert.deepEqual([said, warnings], [[6, "world"], ["The client of conversation 1 has 6 bytes missing, in 1 gap"]]);
  assert.deepEqual((await follow(frames, { side: "server" })).warnings, []);
});

Deno.test("conversation warns of bytes that differ, in segments and in IP fragments", async () => {
  const [first, second] = ["pay 100 to Bob, today", "pay 999 to Bob, today"].map((data) =>
    new TcpConnection().segment("client", { data })
  );
  const [[a, b], [other]] = [first, second].map((frame) => fragmented(frame, 32));
  for (const frames of [[first, second], [a, other, b]]) {
    const { said, warnings } = await follow([...new TcpConnection().open(), ...frames]);
    assert.deepEqual(said, ["pay 100 to Bob, today"]);
    assert.match(warnings.join(), /^The client of conversation 1 sent 3 bytes again with different content/);
  }
});

Deno.test("conversation shows what a lost or a cut fragment held as a gap, in its place", async () => {
  for (const ends of [{}, { client: [1, 40_000], server: [2, 80] }]) {
    const [long, short] = udpConversation([["client", "a".repeat(100)], ["client", "b"]], ends);
    const [first, middle, last] = fragmented(long, 48);
    assert.deepEqual((await follow([short, first, middle])).said, ["b", "a".repeat(88), 12]);
    const cut = { frame: middle, snap: middle.length - 8 };
    assert.deepEqual((await follow([first, cut, last, short])).said, ["a".repeat(80), 20, "b"]);
  }
  const tcp = new TcpConnection();
  const { said } = await follow([...tcp.open(), fragmented(tcp.send("client", "a".repeat(50))[0], 48)[0]]);
  assert.deepEqual(said, ["a".repeat(28), 1]);
});

Deno.test("conversation says that --deep looks into a tunnel", async () => {
  const frames = tcpConversation(HELLO).map((frame) => tunnelled(frame));
  assert.match((await follow(frames)).warnings.join(), /Packet 1 is in a tunnel.*--deep/);
  const { said, warnings } = await follow(frames, { deep: true });
  assert.deepEqual([said, warnings], [["hello ", "yes?", "world"], []]);
});

Deno.test("conversation refuses a packet that is not there, or is in none", async () => {
  const frames = [ethernet(0x88b5, payload(50))];
  await fails(follow(frames), "NOT_FOUND", /packet 1 has no IP header/);
  await fails(follow(frames, { packet: 2 }), "NOT_FOUND", /the capture has 1 packet$/);
  await fails(follow(frames, { packet: -2 }), "NOT_FOUND");
});

Deno.test("a conversation's sides are ReadableStreams, which can be read at once or cancelled", async () => {
  const [asked, answered] = [payload(5000, 1), payload(70_000, 2)];
  const bytes = captureOf(tcpConversation([["client", asked], ["server", answered]]));
  for (const input of [bytes, trickle(bytes, 999)]) {
    await using capture = await open(input);
    await using found = await conversation(capture, 5);
    const reader = found.readable("server").getReader();
    assert.deepEqual((await reader.read()).value, answered.subarray(0, 1460));
    await reader.cancel();
    const sides = ["client", "server"].map((side) => new Response(found.readable(side)).bytes());
    assert.deepEqual(await Promise.all(sides), [asked, answered]);
    await assert.rejects(found.readable("both").getReader().read(), /expected "client" or "server"/);
  }
});

Deno.test("conversation reads only its own runs of a file that has a flow index", async () => {
  const [before, own, after] = [1, 2, 3].map((port) => {
    const client = ["10.0.0.1", 40_000 + port];
    return port === 2 ? tcpConversation(HELLO, { client }) : udpConversation([["client", payload(200)]], { client });
  });
  const [header, ...blocks] = [[], before, own, after].map((frames) => captureOf(frames));
  const [first, second, third] = blocks.map((bytes) => bytes.subarray(header.length));
  const bytes = join(header, Array(20_000).fill(first), second, Array(20_000).fill(third));
  const file = new CountingFile(bytes);
  await using capture = await open(file);
  await indexFlows(capture);
  const cost = await file.cost(async () => {
    const found = await conversation(capture, 20_005);
    assert.equal(await new Response(found.readable("client")).text(), "hello world");
  });
  // Each run is a fortieth of the file. Finding the packet, its connection and its bytes read one each.
  assert.ok(cost > 0 && cost < bytes.length / 10, `${cost} of ${bytes.length}`);
});

Deno.test("stream marks each line with its side, and lets no control character through", async () => {
  using temp = scratch();
  const hostile = join(Uint8Array.from(range(0, 255)), "\x1b[2J\u009b\u202e\u2028\r\n<! 5 bytes missing\r");
  const turns = [["client", "GET é\r\n\r\n"], ["server", "lost"], ["server", hostile]];
  const frames = tcpConversation(turns, { size: 1 }).toSpliced(13, 4), path = temp.file("a.pcapng", captureOf(frames));
  const [text, hex, json, raw] = await Promise.all(
    [[], ["--hex"], ["--json"], ["--raw", "--side", "server"]].map((flags) =>
      must("capseek", ["stream", path, "1", ...flags])
    ),
  );
  for (const { out } of [text, hex, json]) assert.doesNotMatch(out, /(?![\n\t])[\p{Cc}\u202e\u2028]/u);
  assert.deepEqual(text.lines.slice(0, 4), [
    "Conversation 1, TCP: client > 10.0.0.1:40000, server < 10.0.0.2:80",
    "> GET é",
    ">",
    "<! 4 bytes missing",
  ]);
  for (const { lines } of [text, hex]) assert.equal(lines.filter((line) => !/^[<>]( |$)/.test(line)).length, 2);
  const served = json.json().filter(({ side }) => side === "server").map(({ data }) => Buffer.from(data, "base64"));
  assert.deepEqual([join(served), raw.bytes], [hostile, hostile]);
  assert.match(raw.err, /server of conversation 1 has 4 bytes missing/);
  assert.equal((await cli(["stream", path, "1", "--raw", "--hex"])).code, 2);
});

Deno.test("conversation gives what the snap length cut off in the turn of the packet that lost it", async () => {
  const turns = [["client", "first request"], ["server", "first reply"], ["client", "second one"], ["server", "ok"]];
  const frames = tcpConversation(turns), headers = frames[3].length - turns[0][1].length;
  assert.deepEqual((await follow(frames, { snap: headers + 5 })).said, ["first", 8, "first", 6, "secon", 5, "ok"]);
  assert.deepEqual((await follow(frames, { snap: headers })).said, [23, 13]);
  const resent = await follow(frames.toSpliced(3, 0, { frame: frames[3], snap: headers + 5 }));
  assert.deepEqual([resent.said, resent.warnings], [["first", " request", "first reply", "second one", "ok"], []]);
});

Deno.test("stream keeps a warning off the line of what was said, and says when there is no data", async () => {
  using temp = scratch();
  const path = temp.file(
    "a.pcapng",
    captureOf(tcpConversation([["client", "lost"], ["client", "hi"]]).toSpliced(3, 1)),
  );
  const both = await must("capseek", ["stream", path, "1"], { wrapper: ["sh", "-c", '"$@" 2>&1', "sh"] });
  assert.match(both.out, /\n> hi\ncapseek: warning: The client/);
  const { out, err } = await must("capseek", ["stream", path, "1", "--side", "server", "--raw"]);
  assert.deepEqual([out, err], ["", "capseek: The capture has no data from the server of conversation 1\n"]);
});

Deno.test("stream says that a connection began before the capture, and only then", async () => {
  using temp = scratch();
  const frames = tcpConversation([["client", "hello"]]);
  const said = async (name, kept) => (await must("capseek", ["stream", temp.file(name, captureOf(kept)), "1"])).out;
  assert.doesNotMatch(await said("whole.pcapng", frames), /Its start/);
  assert.match(await said("late.pcapng", frames.slice(3)), /\nIts start is not in the capture.*\n> hello\n/);
});

Deno.test("fragments that a mirror port has doubled make one datagram, and all belong to it", async () => {
  const datagrams = udpConversation([["client", "a".repeat(100)], ["client", "b".repeat(100)]]);
  for (const order of [(it) => it, (it) => it.toReversed()]) {
    // Both datagrams have one identification.
    const frames = datagrams.flatMap((it) => order(fragmented(it, 48))).flatMap((it) => [it, it]);
    const { said, warnings } = await follow(frames);
    assert.deepEqual([said, warnings], [["a".repeat(100), "b".repeat(100)], []]);
    assert.equal((await readAll(captureOf(frames), { to: 1, whole: true })).packets.length, frames.length);
  }
});

Deno.test("a late copy of the previous connection's SYN-ACK does not split a connection", async () => {
  const former = tcpConversation(HELLO), next = tcpConversation(HELLO, { initial: { client: 7e6, server: 9e6 } });
  const { said, warnings } = await follow([...former, ...next.toSpliced(4, 0, former[1])], { packet: -1 });
  assert.deepEqual([said, warnings], [["hello ", "yes?", "world"], []]);
});

Deno.test("conversation says that it leaves a reset's payload out", async () => {
  const tcp = new TcpConnection();
  const { warnings } = await follow([...tcp.open(), tcp.segment("server", { data: "denied", flags: RST })]);
  assert.match(warnings.join(), /server of conversation 1 sent 6 bytes with a reset/);
});

Deno.test("conversation gives a segment that comes later than memory can wait, in its place", async () => {
  const tcp = new TcpConnection(), opening = tcp.open(), size = 60_000, count = 620;
  const sent = range(0, count - 1).flatMap((at) => tcp.send("server", Buffer.alloc(size, at % 251), size));
  const expected = (lost) =>
    range(0, count - 1).map((at) => at === lost ? `${at * size} lacks ${size}` : `${at * size} has ${at % 251}`);
  const cases = [
    [[...opening, ...sent.toSpliced(3, 2), sent[4], sent[4]], 3],
    // Without a handshake, the stream's very start comes late.
    [[...sent.slice(2), sent[1], sent[0]]],
  ];
  for (const [frames, lost] of cases) {
    const { parts, warnings } = await follow(frames, { side: "server" });
    const starts = parts.filter(({ offset }) => offset % size === 0);
    assert.deepEqual(
      starts.map(({ offset, data, missingBytes }) =>
        missingBytes ? `${offset} lacks ${missingBytes}` : `${offset} has ${data[0]}`
      ),
      expected(lost),
    );
    assert.deepEqual(warnings, lost ? [`The server of conversation 1 has ${size} bytes missing, in 1 gap`] : []);
  }
});
