import assert from "node:assert/strict";
import { connections, MemoryFile, open } from "capseek";
import { payload } from "testing/bytes.ts";
import { ACK, captureOf, RST, TcpConnection, tcpConversation } from "testing/conversations.ts";
import { DIALOGUES, framesOf } from "testing/names/dialogues.ts";
import { must, needs, scratch, tshark } from "testing/support.ts";
import { ANALYZERS } from "./analyzers/list.ts";

async function listed(frames, query, options) {
  await using capture = await open(new MemoryFile(captureOf(frames)), options);
  return await Array.fromAsync(connections(capture, query));
}

Deno.test("a connection's service is known by its content, and never by its port", async () => {
  const dialogues = DIALOGUES.filter(([service]) => service !== "udp"),
    expected = dialogues.map(([service]) => service);
  for (const { service } of ANALYZERS) assert.ok(!service || expected.includes(service), `${service} has no dialogue`);
  const all = dialogues.map((dialogue, at) => framesOf(dialogue, 40_000 + at));
  for (const frames of [all.flat(), all.flatMap((it) => it.slice(3))]) {
    for (const maxFlows of [1, undefined]) {
      assert.deepEqual((await listed(frames, {}, { limits: { maxFlows } })).map(({ service }) => service), expected);
    }
  }
});

const [unanswered, refused, halfOpen] = [1, 2, 3].map((port) => new TcpConnection({ client: ["10.0.0.1", port] }));
const damaged = tcpConversation([["client", payload(300)]], { size: 100 });
const FRAMES = [
  ...Array(3).fill(unanswered.open()[0]),
  ...[refused.open()[0], refused.segment("server", { flags: RST | ACK })],
  ...[...halfOpen.open().slice(0, 2), halfOpen.segment("client", { flags: RST })],
  ...damaged.toSpliced(3, 2, { frame: damaged[3], snap: 54 + 70 }),
  ...tcpConversation([["client", "x"]], { client: [1, 40_000], server: [2, 80] }).slice(3),
];

Deno.test("a connection tells its state, who reset it, what was cut and how long it lasted", async () => {
  assert.deepEqual(
    (await listed(FRAMES)).map((it) => [it.state, it.resetBy, it.missingBytes, it.cutBytes, it.durationNs]),
    [
      ["unanswered", null, 0, 0, 2_000_000n],
      ["refused", "server", 0, 0, 1_000_000n],
      ["half-open", "client", 0, 0, 2_000_000n],
      ["established", null, 130, 30, 7_000_000n],
      ["midstream", null, 0, 0, 3_000_000n],
    ],
  );
});

Deno.test("the text has the state and the duration, and tells cut bytes from lost ones", async () => {
  using temp = scratch();
  const path = temp.file("a.pcapng", captureOf(FRAMES));
  const { lines } = await must("capseek", ["connections", path]);
  assert.match(lines[0], /State +Service +Duration .* Lost +Cut +End/);
  assert.match(lines[4], /established +(http +)?0\.007 s .* 100 +30 +fin/);
  const csv = await must("capseek", ["connections", path, "--csv"]);
  assert.match(csv.lines[0], /,latestNs,name,state,resetBy,cutBytes,durationNs,communityId,service,isPartial$/);
});

Deno.test("a connection's Community ID is tshark's, with any seed and in SQL", needs("tshark"), async () => {
  using temp = scratch();
  const path = temp.file("a.pcapng", captureOf(FRAMES));
  const commands = [
    [0, ["connections", path]],
    [7, ["connections", path, "--community-seed", "7"]],
    [0, ["sql", path, "select number, community_id as communityId from connections"]],
  ];
  for (const [seed, words] of commands) {
    const ids = await tshark(
      path,
      ["communityid"],
      "--enable-protocol",
      "communityid",
      "-o",
      `communityid.seed:${seed}`,
    );
    const rows = (await must("capseek", [...words, "--json"])).json();
    assert.equal(rows.length, 5);
    for (const { number, communityId } of rows) assert.equal(communityId, ids[number - 1][0]);
  }
});
