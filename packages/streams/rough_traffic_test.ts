// Every kind of trouble, alone and mixed, judged by a model and by tshark.
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { connections, conversation, open } from "capseek";
import { Random } from "../../tools/random.ts";
import { captureOf } from "../../tools/testing/conversations.ts";
import { roughTraffic, TROUBLES } from "../../tools/testing/rough_traffic.ts";
import { must, needs, numbers, scratch, tshark } from "../../tools/testing/support.ts";

const SEED = Number(Deno.env.get("CAPSEEK_TEST_SEED") ?? 1);
const SIDES = ["client", "server"];

const ALONE = [[], ...TROUBLES.map((trouble) => [trouble]), ["ipv6", "fragments"], ["udp", "fragments"]];
const mixer = new Random(SEED);
const MIXED = Array.from({ length: 30 }, () => TROUBLES.filter(() => mixer.below(4) === 0));

/** A side's text with "?" for each missing byte. */
async function saidIn(found) {
  const said = { client: "", server: "" };
  for await (const { side, offset, data, missingBytes } of found.parts()) {
    assert.equal(offset, said[side].length);
    said[side] += Buffer.from(data).toString() + "?".repeat(missingBytes);
  }
  return said;
}

const capturedIn = (text) => text.replaceAll("?", "");

function rowOf({ numbers, ends, said, troubles, resentPackets }) {
  const [clientBytes, serverBytes] = SIDES.map((side) => capturedIn(said[side]).length);
  const missingBytes = said.client.length + said.server.length - clientBytes - serverBytes;
  const end = troubles.includes("reset") ? "reset" : troubles.includes("one side only") ? "open" : "fin";
  return [numbers[0], ends.client[1], numbers.length, clientBytes, serverBytes, missingBytes, resentPackets, end];
}

const KEYS = "number clientPort packetCount clientBytes serverBytes missingBytes resentPackets end".split(" ");

for (const flows of [1000, 3]) {
  Deno.test(`rough traffic gives what its model says, with room for ${flows} flows`, async () => {
    const random = new Random(SEED + flows), deep = true;
    const { packets, conversations } = roughTraffic(SEED + flows, [...ALONE, ...MIXED]);
    await using capture = await open(captureOf(packets), { limits: { maxFlows: flows }, onWarning() {} });
    assert.deepEqual(
      await Array.fromAsync(connections(capture, { deep }), (row) => KEYS.map((key) => row[key])),
      conversations.filter(({ troubles }) => !troubles.includes("udp")).map(rowOf),
    );
    for (const [at, { numbers: own, said, troubles }] of conversations.entries()) {
      const packet = random.pick(own), title = `packet ${packet}: ${troubles}`;
      const found = await conversation(capture, packet, { deep }), got = await saidIn(found);
      // The client's ACKs tell how much a server has sent of which nothing was captured.
      if (troubles.includes("one side only") && !troubles.includes("udp")) got.server = capturedIn(got.server);
      assert.deepEqual([found.number, got], [own[0], said], title);
      if (at % 4 !== 0) continue;
      assert.deepEqual(await numbers(capture.packets({ from: packet, to: packet, whole: true, deep })), own, title);
      // The second text is there only if a gap is closed up.
      const text = said.client, start = random.below(text.length), hole = Math.max(0, text.indexOf("?") - 5);
      const wanted = [
        capturedIn(text.slice(start)).slice(0, 2 + random.below(60)),
        capturedIn(text.slice(hole)).slice(0, 10),
      ];
      for (const streamContains of wanted.filter(Boolean)) {
        const holders = conversations.filter(({ said }) => SIDES.some((side) => said[side].includes(streamContains)));
        const expected = holders.flatMap((it) => it.numbers).sort((a, b) => a - b);
        assert.deepEqual(
          await numbers(capture.packets({ streamContains, deep })),
          expected,
          `${title}: ${streamContains}`,
        );
      }
    }
  });
}

Deno.test("tshark finds the same connections and bytes in rough traffic", needs("tshark"), async () => {
  using temp = scratch();
  // tshark follows no segment that was cut short, and takes a reset's payload for data.
  const { packets } = roughTraffic(SEED, ALONE.filter((it) => !it.includes("udp") && !it.includes("snap length")));
  const path = temp.file("rough.pcapng", captureOf(packets));
  const rows = (await tshark(path, ["frame.number", "tcp.stream"])).filter(([, stream]) => stream !== "");
  const streams = [...Map.groupBy(rows, ([, stream]) => stream)];
  const { out } = await must("tshark", ["-nqr", path, ...streams.flatMap(([id]) => ["-z", `follow,tcp,raw,${id}`])]);
  await using capture = await open(path, { onWarning() {} });
  assert.equal((await numbers(connections(capture, { deep: true }))).length, streams.length);
  for (const [id, own] of streams) {
    const theirs = own.map(([number]) => Number(number)), { troubles } = packets[theirs[0] - 1].model;
    const ours = await numbers(capture.packets({ from: theirs[0], to: theirs[0], whole: true, deep: true }));
    // Only a datagram's last fragment has a stream in tshark.
    assert.deepEqual(ours.filter((it) => rows.some(([number]) => Number(number) === it)), theirs, `${troubles}`);
    if (troubles.includes("reset")) continue;
    const lines = new RegExp(`tcp.stream eq ${id}\\nNode 0.*\\nNode 1.*\\n([^=]*)`).exec(out)[1].split("\n");
    const followed = [/^\w/, /^\t/].map((start) =>
      Buffer.from(lines.filter((line) => start.test(line)).join("").replaceAll("\t", ""), "hex").toString()
        .replace(/\[(\d+) bytes missing in capture file\]\0?/g, (_, count) => "?".repeat(count))
    );
    if (out.includes(`eq ${id}\nNode 0: 10.0.0.2:`)) followed.reverse();
    const said = await saidIn(await conversation(capture, theirs[0], { deep: true }));
    for (const [at, side] of SIDES.entries()) {
      // tshark gives up on bytes once they have been acknowledged, and so loses some that were overtaken.
      const lenient = followed[at].replaceAll("?", troubles.includes("reorder") ? "." : "\\?");
      assert.match(said[side], new RegExp(`^${lenient}\\?*$`), `${troubles}`);
    }
  }
});
