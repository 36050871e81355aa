import assert from "node:assert/strict";
import { basename } from "node:path";
import { slice, split } from "capseek";
import { be, hex, join, le, payload, T0 } from "testing/bytes.ts";
import { ethernet, ipv4 } from "testing/packets.ts";
import * as support from "testing/support.ts";
import { Random } from "../../../tools/random.ts";

const { edited, essence, fails, must, needs, packetsIn, range, scratch, trickle, tshark } = support;
const { u16, u32 } = be;
const quiet = { onWarning() {}, writeIndex: false };
const [SYN, ACK] = [2, 16];

const tcp = (from, to, sequence, flags, data = []) =>
  join(u16(from), u16(to), u32(sequence), u32(0), Uint8Array.of(0x50, flags), u16(1000), u32(0), data);
const udp = (from, to, data) => join(u16(from), u16(to), u16(8 + data.length), u16(0), data);
const frame = (protocol, body, fragment = 0) =>
  ethernet(0x800, ipv4(protocol, "10.0.0.2", "10.0.0.1", body, { fragment }));
const vxlan = (inner) => frame(17, udp(999, 4789, join(hex("0800000000000100"), inner)));
const capture = (frames, timeOf = (at) => at) =>
  join(le.shb(), le.idb(), frames.map((data, at) => le.epb(T0 * 1e6 + timeOf(at), data)));

/** Connections that reuse five ports, some in a tunnel, between datagrams whose fragments come last first. */
function mixed(random, count) {
  const sequences = new Map();
  return range(1, count).flatMap((at) => {
    const port = 40_000 + random.below(5), kind = random.below(12);
    if (kind === 0) return [ethernet(0x88cc, payload(50, at))];
    if (kind === 1) {
      const datagram = udp(port, 5000, payload(56, at));
      return [frame(17, datagram.subarray(32), 4), frame(17, datagram.subarray(0, 32), 0x2000)];
    }
    const opens = kind === 2 || !sequences.has(port);
    sequences.set(port, opens ? at * 10_000_000 : sequences.get(port) + 10);
    const data = frame(6, tcp(port, 80, sequences.get(port), opens ? SYN : ACK, opens ? [] : payload(10, at)));
    return [port > 40_002 ? vxlan(data) : data];
  });
}

const contents = ({ parts }) => Promise.all(parts.map(async ({ path }) => (await packetsIn(path)).map(essence)));

Deno.test("each part has what whole gives, with fragments, reused ports, tunnels, selections and transforms", async () => {
  const input = capture(mixed(new Random(1), 150), (at) => at ^ 7);
  const all = await packetsIn(input);
  const cases = [[{}, {}], [{ from: 60 }, {}], [{ contains: payload(10, 5).subarray(0, 1) }, { strip: "payload" }], [
    { to: 140 },
    { sort: true, snapLength: 30, shift: "1h" },
  ]];
  for (const deep of [false, true]) {
    const groups = [];
    for (const { number } of all.filter(({ data }) => data[12] === 8)) {
      if (groups.some((group) => group.includes(number))) continue;
      groups.push((await packetsIn(input, { packets: [number], whole: true, deep })).map((it) => it.number));
    }
    assert.ok(groups.length > 10);
    groups.unshift(all.filter(({ data }) => data[12] !== 8).map(({ number }) => number));
    for (const [selection, changes] of cases) {
      const selected = (await packetsIn(input, selection)).map(({ number }) => number), expected = [];
      for (const packets of groups.map((group) => group.filter((number) => selected.includes(number)))) {
        if (packets.length === 0) continue;
        const { bytes } = await edited(slice, input, { ...quiet, packets, ...changes });
        expected.push((await packetsIn(bytes)).map(essence).join());
      }
      for (const source of [input, trickle(input, 999)]) {
        using temp = scratch();
        // With room for only two flows, the others are followed from the temporary file.
        const limits = source === input ? {} : { maxFlows: 2 };
        const report = await split(source, temp.folder, {
          ...quiet,
          by: "conversation",
          deep,
          limits,
          ...selection,
          ...changes,
        });
        assert.deepEqual((await contents(report)).map(String).sort(), expected.toSorted());
      }
    }
  }
});

Deno.test("the parts are tshark's TCP streams, named with the client first", needs("tshark"), async () => {
  using temp = scratch();
  const input = temp.file("in.pcapng", capture(mixed(new Random(2), 200)));
  const rows = await tshark(input, ["tcp.stream", "frame.time_epoch"], "-Y", "tcp");
  const { parts } = await split(input, temp.path("parts"), { ...quiet, by: "conversation", deep: true, port: 80 });
  assert.deepEqual(
    await Promise.all(parts.map(async ({ path }) => (await packetsIn(path)).map((it) => String(it.timestampNs)))),
    [...Map.groupBy(rows, ([stream]) => stream).values()].map((its) => its.map(([, time]) => time.replace(".", ""))),
  );
  assert.match(basename(parts[0].path), /^part-00001_tcp_10.0.0.2_4000\d_10.0.0.1_80.pcapng$/);
});

Deno.test("thousands of conversations come from a pipe under a low limit of open files", needs("prlimit"), async () => {
  using temp = scratch();
  const frames = range(0, 1999).map((at) => frame(17, udp(10_000 + at, 53, payload(4))));
  const input = capture(range(1, 35).flatMap(() => frames));
  const args = ["split", "-", "--by", "conversation", "--json", "-o", temp.path("parts")];
  const { out, err } = await must("capseek", args, { input, wrapper: ["prlimit", "--nofile=64"] });
  assert.deepEqual([JSON.parse(out).partCount, JSON.parse(out).packetCount, err], [2000, 70_000, ""]);
  const last = await packetsIn(temp.path("parts/part-02000_udp_10.0.0.2_11999_10.0.0.1_53.pcapng"));
  assert.deepEqual(last.map(({ data }) => data), range(1, 35).map(() => frames.at(-1)));
});

Deno.test("the conversations before the damage in a pipe are kept, and an empty selection is explained", async () => {
  using temp = scratch();
  const good = capture(mixed(new Random(3), 30)), count = (await packetsIn(good)).length;
  const damaged = trickle(join(good, le.u32(6), le.u32(13), good), 500);
  const kept = new RegExp(`The ${count} packets before it are kept`);
  await fails(split(damaged, temp.path("a"), { ...quiet, by: "conversation" }), "MALFORMED", kept);
  const codes = [], onWarning = ({ code }) => codes.push(code);
  const { partCount } = await split(good, temp.path("b"), { by: "conversation", port: 7, onWarning });
  assert.deepEqual([partCount, codes.filter((code) => code === "NO_MATCH").length], [0, 1]);
});
