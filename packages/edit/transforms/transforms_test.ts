import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { MemoryFile, merge, slice, verify } from "capseek";
import { join, kinds, le, payload, T0, T0_NS, text } from "testing/bytes.ts";
import {
  blocksIn,
  cli,
  edited,
  essence,
  fails,
  must,
  needs,
  packetsIn,
  range,
  scratch,
  trickle,
} from "testing/support.ts";
import { Random } from "../../../tools/random.ts";

/** 4 MB in which a third of the packets repeat one of the sixty before them. */
function traffic({ b, format }) {
  const random = new Random(16);
  const packets = [];
  for (let at = 0, us = 0; at < 9000; at++) {
    const earlier = random.below(3) === 0 ? packets.at(-1 - random.below(random.below(2) ? 6 : 60)) : undefined;
    const data = earlier?.data ?? join(b.u32(at), payload(random.below(900), at));
    const copy = earlier && random.below(3) === 0 ? join(b.u32(at), data.subarray(4)) : data;
    packets.push({ data: copy, us: us += 1 + random.below(200) });
  }
  return format === "pcap"
    ? join(
      b.pcapHeader(),
      packets.map(({ data, us }) => b.record(T0 + Math.floor(us / 1e6), us % 1e6, data, data.length + 4)),
    )
    : join(
      b.shb(),
      b.idb(),
      packets.map(({ data, us }, at) => b.epb(T0 * 1e6 + us, data, { list: at % 50 ? [] : [b.option(1, "note")] })),
    );
}

const PEERS = [
  [{ snapLength: 97 }, ["-s", "97"]],
  [{ shift: "-1h0.75s" }, ["-t", "-3600.75"]],
  [{ dedupe: true }, ["-d"]],
  [{ dedupeWindow: 40 }, ["-D", "40"]],
  [{ dedupeWindow: "1.5ms" }, ["-w", "0.0015"]],
  [{ dedupeIgnoreBytes: 26 }, ["-d", "-I", "26"]],
  [{ dedupeWindow: 40, dedupeIgnoreBytes: 5 }, ["-D", "40", "-I", "5"]],
  [{ dedupeWindow: "1.5ms", dedupeIgnoreBytes: 26 }, ["-w", "0.0015", "-I", "26"]],
  [{ dedupe: true, snapLength: 300, shift: 999_999_000n }, ["-d", "-s", "300", "-t", "0.999999"]],
];

for (const kind of kinds) {
  Deno.test(`transforms give editcap's packets (${kind.format}, ${kind.b.order})`, needs("editcap"), async () => {
    using temp = scratch();
    const bytes = traffic(kind);
    const input = temp.file("in", bytes);
    const brief = async (path) =>
      Buffer.concat(
        (await packetsIn(path)).flatMap((p) => [text(`${p.timestampNs} ${p.originalLength} ${p.comments};`), p.data]),
      );
    for (const [at, [options, flags]] of PEERS.entries()) {
      await must("editcap", [...flags, input, temp.path("theirs")]);
      await slice(at % 2 ? input : trickle(bytes, 100_000), temp.path("ours"), { ...options, overwrite: true });
      await must("editcap", [temp.path("ours"), temp.path("checked")]);
      assert.equal(
        Buffer.compare(await brief(temp.path("checked")), await brief(temp.path("theirs"))),
        0,
        flags.join(" "),
      );
      assert.deepEqual((await verify(temp.path("ours"))).findings, []);
    }
  });
}

Deno.test("a duration drops the packets that a simple model does, wherever time goes and however they are stored", async () => {
  const random = new Random(24);
  let us = T0 * 1e6;
  const packets = range(1, 6000).map((at) => ({
    data: join(le.u32(random.below(40)), payload(60)),
    us: at % 101 === 0
      ? null
      : at % 500 === 1
      ? 7
      : us += random.below(50) ? random.below(801) - 400 : random.below(9001) - 4500,
  })).map((it) => ({ ...it, key: it.data.join(), ns: it.us === null ? null : BigInt(it.us) * 1000n }));
  const want = packets.filter(({ key, us }, at) =>
    us === null ||
    !packets.some((it, before) => before < at && it.us !== null && us >= it.us && us - it.us <= 1000 && it.key === key)
  );
  const clocks = [le.shb(), le.idb(), le.idb(1, 0, [le.option(9, Uint8Array.of(9))])];
  const block = ({ data, us, ns }, id) => us === null ? le.spb(data) : le.epb(id ? ns : us, data, { id });
  const plain = join(clocks, packets.map((it) => block(it, 0)));
  const mixed = join(packets.map((it, at) => join(at % 700 ? [] : clocks, block(it, at % 2))));
  assert.ok(want.length > 500 && want.length < 5500);
  for (const input of [plain, mixed, trickle(plain, 3000)]) {
    const { bytes, warnings } = await edited(slice, input, { dedupeWindow: "1ms" });
    const got = (await packetsIn(bytes)).map((p) => `${p.timestampNs} ${p.data.join()}`);
    assert.ok(got.join() === want.map(({ ns, key }) => `${ns} ${key}`).join());
    assert.ok(warnings.some(({ message }) => /without a time are all kept/.test(message)));
  }
});

Deno.test("packets without a time pass every transform, in a slice and in a merge", async () => {
  const capture = (n) =>
    join(
      le.shb(),
      le.idb(1, 0, [le.option(2, `eth${n}`)]),
      le.spb(payload(20, n)),
      le.epb(T0 * 1e6 + n, payload(21, n)),
      le.spb(payload(22, n)),
    );
  const all = { sort: true, dedupeWindow: "1ms", snapLength: 21, strip: "comments", transform: () => ({}) };
  for (const format of ["pcapng", "pcap"]) {
    for (const more of [{}, all]) {
      for (const [edit, input] of [[merge, [capture(0), capture(1)]], [slice, join(capture(0), capture(1))]]) {
        const packets = await packetsIn((await edited(edit, input, { ...more, format, shift: "-1s" })).bytes);
        assert.equal(packets.length, 6);
        assert.deepEqual(packets.map((p) => p.timestampNs).filter(Boolean), [T0_NS - 10n ** 9n, T0_NS - 999_999_000n]);
      }
    }
  }
});

const comment = le.option(1, "private");
const rich = join(
  le.shb({ list: [comment, le.option(4, "app")] }),
  le.idb(1, 0, [le.option(2, "eth0"), comment, le.option(9, Uint8Array.of(9))]),
  le.idb(1, 0, [le.option(9, Uint8Array.of(3))]),
  le.nrb("private"),
  le.dsb("private"),
  le.epb(T0_NS, payload(50), { list: [comment, le.option(2, le.u32(1)), comment] }),
  le.spb(payload(50)),
  le.pb(T0 * 1000, payload(9), { id: 1 }),
  le.block(5, le.u32(0), le.ticks(T0_NS + 9n), le.option(2, le.ticks(T0_NS)), comment, le.u32(0)),
);

Deno.test("strip removes what it is told to, and nothing else", async () => {
  const count = (bytes) => Buffer.from(bytes).toString("latin1").split("private").length - 1;
  for (const [strip, left] of [["names", 6], ["secrets", 6], ["comments", 2], [["comments", "names,secrets"], 0]]) {
    const output = await edited(slice, rich, { strip });
    assert.equal(count(output.bytes), left, String(strip));
    assert.deepEqual((await packetsIn(output.bytes)).map(essence), (await packetsIn(rich)).map(essence));
    assert.ok(Buffer.from(output.bytes).includes("eth0") && Buffer.from(output.bytes).includes("app"));
  }
  assert.equal(count((await edited(slice, rich, { strip: "comments", from: 99 })).bytes), 0);
  await fails(
    slice(rich, new MemoryFile(), { strip: "keys" }),
    "INVALID_ARGUMENT",
    /secrets, names, comments or payload/,
  );
});

Deno.test("a shift keeps each resolution and moves statistics, and a snap length cuts every kind of packet", async () => {
  const { bytes, warnings } = await edited(slice, rich, { shift: -1_000_000_001n, snapLength: 10 });
  const packets = await packetsIn(bytes);
  assert.deepEqual(packets.map((p) => [p.timestampNs && p.timestampNs - T0_NS, p.capturedLength, p.originalLength]), [
    [-1_000_000_001n, 10, 50],
    [null, 10, 50],
    [-1_000_000_000n, 9, 9],
  ]);
  assert.deepEqual(packets[0].comments, ["private", "private"]);
  assert.ok(warnings.some(({ message }) => /rounded.*every 0.001 s/.test(message)));
  const statistics = (await blocksIn(bytes)).at(-1);
  assert.deepEqual([statistics.ticks, statistics.options[0].value], [T0_NS - 999_999_992n, T0_NS - 1_000_000_001n]);
  await fails(slice(rich, new MemoryFile(), { shift: "-3000w" }), "INVALID_ARGUMENT", /packet 1: .*1970/);
});

for (const kind of kinds) {
  Deno.test(`a transform of your own drops and changes packets (${kind.format}, ${kind.b.order})`, async () => {
    const input = traffic(kind);
    const transform = [
      ({ number }) => number % 2 ? undefined : null,
      ({ number, data, timestampNs }) =>
        Promise.resolve({ data: join(data, payload(number % 5)), timestampNs: timestampNs + 1000n }),
    ];
    const got = await packetsIn((await edited(slice, input, { transform, to: 200 })).bytes);
    const expected = (await packetsIn(input, { to: 200 })).filter(({ number }) => number % 2);
    assert.deepEqual(
      got.map((p) => [p.timestampNs, p.originalLength, p.data.join(), p.comments]),
      expected.map((
        p,
      ) => [
        p.timestampNs + 1000n,
        p.originalLength + p.number % 5,
        join(p.data, payload(p.number % 5)).join(),
        p.comments,
      ]),
    );
    await fails(slice(input, new MemoryFile(), { transform: () => false }), "INVALID_ARGUMENT", /packet 1/);
  });
}

Deno.test("the command line takes a negative shift, counts duplicates, and refuses a window of one", async () => {
  using temp = scratch();
  const input = temp.file("in", join(le.shb(), le.idb(), range(1, 3).map((n) => le.epb(T0 * 1e6 + n, payload(20)))));
  const { out } = await must("capseek", ["slice", input, "--shift", "-1s", "--dedupe", "-o", temp.path("out")]);
  assert.match(out, /Wrote 1 packet .*; dropped 2 duplicates/);
  assert.equal((await packetsIn(temp.path("out")))[0].timestampNs, T0_NS - 999_999_000n);
  assert.equal((await cli(["slice", input, "--dedupe-window", "1", "-o", temp.path("no")])).code, 2);
});
