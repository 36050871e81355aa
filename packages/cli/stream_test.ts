import assert from "node:assert/strict";
import { gzipSync } from "node:zlib";
import { hex, payload } from "testing/bytes.ts";
import { captureOf, tcpConversation, udpConversation } from "testing/conversations.ts";
import { ethernet } from "testing/packets.ts";
import { must, needs, refused, root, scratch, shell } from "testing/support.ts";

const from = (port) => ({ client: ["10.0.0.1", port] });
const talks = [40_001, 40_002].map((port) =>
  tcpConversation([["client", `ask ${port}\n`], ["server", `reply ${port}\n`]], from(port))
);

/** Conversations 1 and 2 take turns, and a datagram and a frame without IP follow. */
const CAPTURE = captureOf([
  ...talks[0].flatMap((frame, at) => [frame, talks[1][at]]),
  ...udpConversation([["client", "ping"]], { ...from(5), server: ["10.0.0.2", 7] }),
  ethernet(0x88b5, payload(50)),
]);

const stream = (...args) => must("capseek", ["stream", "-", ...args], { input: CAPTURE });
const refusal = (...args) => refused(["stream", "-", ...args], { input: CAPTURE });

Deno.test("stream shows each conversation of a selection in turn, as it does by number", async () => {
  for (const flags of [[], ["--hex"], ["--json"]]) {
    const [both, ...each] = await Promise.all([["--port", "80"], ["1"], ["2"]].map((it) => stream(...it, ...flags)));
    assert.deepEqual(both.lines, each.flatMap(({ lines }) => lines));
    if (flags[0] === "--json") assert.deepEqual(both.json().map((it) => it.conversation), [1, 1, 2, 2]);
  }
  const { out, err } = await stream("--count", "1");
  assert.deepEqual([out, err], [(await stream("1")).out, "capseek: Showed 1 of 3 conversations\n"]);
});

Deno.test("stream --raw takes a selection of one conversation, and refuses to join several", async () => {
  assert.equal((await stream("--contains", "reply 40002", "--raw", "--side", "client")).out, "ask 40002\n");
  assert.equal((await stream("--port", "80", "--raw", "--side", "client", "--count", "1")).out, "ask 40001\n");
  const { out, err } = await refusal("--port", "80", "--raw");
  assert.equal(out, "");
  assert.match(err, /--raw on 2 conversations \(1, 2\)/);
});

Deno.test("stream says why a selection gives nothing", async () => {
  const { out, err } = await stream("--port", "9");
  assert.deepEqual([out, err], ["", (await must("capseek", ["packets", "-", "--port", "9"], { input: CAPTURE })).err]);
  assert.match((await stream("--last", "1")).err, /No selected packet has an IP header/);
  assert.match((await refusal("--packets", "999")).err, /Cannot find packet 999/);
});

Deno.test("stream refuses N beside a selection, but reads a folder whose name is a number", async () => {
  using temp = scratch();
  assert.match((await refusal("1", "--port", "80")).err, /Cannot use both N \(1\) and a selection/);
  assert.match((await refusal()).err, /without a selection or N/);
  Deno.mkdirSync(temp.path("2026"));
  temp.file("2026/a.pcapng.gz", gzipSync(CAPTURE));
  temp.file("b.pcapng", captureOf(talks[0], { first: 100 }));
  for (const inputs of [["2026"], ["b.pcapng", "2026"]]) {
    const { out } = await must("capseek", ["stream", ...inputs, "--port", "40002"], { cwd: temp.folder });
    assert.match(out, /> ask 40002\n< reply 40002\n$/);
  }
});

Deno.test("stream --times gives each line the time of the packet in which it begins", async () => {
  const input = captureOf(tcpConversation([["client", "one\ntw"], ["client", "o\n\nthree"]]));
  const shown = async (...flags) =>
    (await must("capseek", ["stream", "-", "1", "--times", ...flags], { input })).lines.slice(1);
  const [first, second] = [3, 4].map((ms) => `> 2023-11-15T07:13:20.00${ms}000000+09:00`);
  assert.deepEqual(await shown("--tz", "Asia/Tokyo"), [`${first} one`, `${first} two`, second, `${second} three`]);
  assert.match((await shown("--hex"))[1], /^> 2023-11-14T22:13:20.004000000Z 00000006 {2}6f 0a/);
});

Deno.test("stream says once that TLS is encrypted, with a command that decrypts it", needs("tshark"), async () => {
  using temp = scratch();
  const { turns, keys } = JSON.parse(Deno.readTextFileSync(`${root}testdata/tls_exchange.json`));
  temp.file("KEYS", new TextEncoder().encode(keys));
  const encrypted = turns.map(([side, bytes]) => [side, hex(bytes)]);
  const starting = [["server", "220 ready\r\n"], ["client", "STARTTLS\r\n"], ["server", "220 go\r\n"]];
  for (const [port, before] of [[443, []], [53, []], [25, starting]]) {
    const frames = [1, 2].flatMap((at) =>
      tcpConversation([...before, ...encrypted], { ...from(50_000 + at), server: ["10.0.0.2", port] })
    );
    temp.file("it's.pcapng", captureOf([...talks[0], ...frames]));
    const { err } = await must("capseek", ["stream", "it's.pcapng", "--count", "9"], { cwd: temp.folder });
    const [, command] = /^capseek: Conversation 9 is TLS.*: (capseek slice .*)\n$/.exec(err) ?? assert.fail(err);
    assert.match((await shell(command, { cwd: temp.folder })).out, /hidden question[^]*hidden answer/);
  }
});
