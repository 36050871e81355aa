import assert from "node:assert/strict";
import { open } from "capseek";
import { join, le, parts, payload } from "testing/bytes.ts";
import { canCapture, loopback, talker } from "testing/loopback.ts";
import { cli, cliArgs, must, needs, packetsIn, sample, scratch, startCli, tshark, until } from "testing/support.ts";

Deno.test("a capture written to /dev/stdout has no report line in it", needs("bash"), async () => {
  using temp = scratch();
  const verbs = [["slice"], ["merge"], ["repair"], ["annotate", "--comment", "x", "--json"]];
  await Promise.all(verbs.map(async ([verb, ...flags]) => {
    const { bytes } = await must("capseek", [verb, sample, ...flags, "-o", "-"]);
    assert.deepEqual((await must("capseek", [verb, sample, ...flags, "-o", "/dev/stdout"])).bytes, bytes);
    const command = [Deno.execPath(), ...cliArgs, verb, sample, ...flags, "-o", "/dev/fd/1"];
    await must("bash", ["-c", '"$@" > "$0"', temp.path(verb), ...command]);
    assert.deepEqual(Deno.readFileSync(temp.path(verb)), bytes);
  }));
});

Deno.test("an output whose format is not what its name says is warned of", async () => {
  using temp = scratch();
  const cases = [
    [["annotate", sample, "--comment", "x", "-o", temp.path("a.pcap")], /a.pcap is written as pcapng/],
    [["repair", sample, "-o", temp.path("b.PCAP.gz")], /written as pcapng, though its name says pcap/],
    [["slice", sample, "--section", "1", "--format", "pcap", "-o", temp.path("c.pcapng")], /written as pcap,/],
    [["slice", sample, "-o", temp.path("d.pcapng.zstd")], /^$/],
    [["repair", temp.file("e", parts(le, "pcap", 2).bytes), "-o", temp.path("e.pcapng")], /^$/],
  ];
  await Promise.all(cases.map(async ([args, said]) => assert.match((await must("capseek", args)).err, said)));
});

Deno.test("capture writes pcap when the name says so", needs(canCapture, "capinfos", "tshark"), async () => {
  using temp = scratch();
  await using traffic = await talker();
  const path = temp.path("x.pcap");
  const running = startCli(["capture", "-i", loopback, "--filter", traffic.filter, "--count", "1", "-o", path]);
  await until(() => running.err.includes("Capturing"));
  await traffic.send("hi");
  assert.equal(await running.end(), 0, running.err);
  assert.match((await must("capinfos", ["-tM", path])).out, /File type: +(nsec)?pcap\n/);
  assert.deepEqual(await tshark(path, ["udp.payload"]), [["6869"]]);
});

Deno.test("annotate puts each comment on its own packet", async () => {
  const { bytes } = parts(le, "pcapng", 3);
  const annotate = (words) => cli(["annotate", "-", "-o", "-", ...words.split(" ")], { input: bytes });
  const cases = {
    "--packet 1 --comment a --packet 2 --comment b --comment c": [["a"], ["b", "c"], []],
    "--comment a --packet 3 --comment b --packet 1": [["b"], [], ["a"]],
    "--packet 1 --packet 3 --comment a --packet 1 --comment b": [["a", "b"], [], ["a"]],
    "--comment a --packet 2 --comment b": [[], ["a", "b"], []],
  };
  await Promise.all(
    Object.entries(cases).map(async ([words, comments]) => {
      assert.deepEqual((await packetsIn((await annotate(words)).bytes)).map((it) => it.comments), comments, words);
    }),
  );
  const unclear = await annotate("--comment a --packet 1 --comment b --packet 2 --comment c");
  assert.deepEqual([unclear.code, unclear.out], [2, ""]);
});

Deno.test("annotate keeps stated lengths right with comments in several sections", needs("tshark"), async () => {
  using temp = scratch();
  const flags = ["--packet", "112", "--comment", "last", "--packet", "1", "--comment", "first"];
  await must("capseek", ["annotate", sample, ...flags, "-o", temp.path("a")]);
  const rows = await tshark(temp.path("a"), ["frame.comment"]);
  assert.deepEqual([rows[0][0].split(",").at(-1), rows[111][0].split(",").at(-1)], ["first", "last"]);
  assert.match((await must("capseek", ["verify", temp.path("a")])).out, /^No damage.* are whole; in time order\n$/);
});

Deno.test("an option that is given twice and holds one value is warned of", async () => {
  const { err } = await must("capseek", ["packets", sample, "--section", "1", "--section", "2"]);
  assert.match(err, /--section takes one value, so "1" is ignored/);
});

Deno.test("info tells no drops from no record of drops", async () => {
  const packet = (list) => le.epb(1, payload(4), { list });
  const cases = [
    [parts(le, "pcap", 1).bytes, "not recorded"],
    [join(le.shb(), le.idb(), packet([]), le.isb(0, [le.option(4, le.u64(1))])), "not recorded"],
    [join(le.shb(), le.idb(), packet([]), le.isb(0, [le.option(5, le.u64(-1))])), "not recorded"],
    [join(le.shb(), le.idb(), packet([]), le.isb(0, [le.option(5, le.u64(0))])), "0"],
    [join(le.shb(), le.idb(), packet([le.option(4, le.u64(0))])), "0"],
    [join(le.shb(), le.idb(), packet([le.option(4, le.u64(3))])), "3"],
  ];
  await Promise.all(cases.map(async ([input, shown]) => {
    assert.match((await must("capseek", ["info", "-"], { input })).out, new RegExp(`^Dropped +${shown}$`, "m"));
    const [json] = (await must("capseek", ["info", "-", "--json"], { input })).json();
    assert.deepEqual([json.droppedPackets, json.dropsRecorded], [Number(shown) || 0, shown !== "not recorded"]);
  }));
});

Deno.test("an interface that is not there is an error, and one without packets is not", async () => {
  using temp = scratch();
  const input = join(le.shb(), le.idb(), le.idb(), le.shb(), le.idb(), le.epb(1, payload(4)));
  const path = temp.file("in", input);
  const commands = [["packets", path], ["packets", path, "--reverse"], ["packets", "-"], [
    "slice",
    path,
    "-o",
    `${path}2`,
  ]];
  for (const args of commands) {
    const { code, err } = await cli([...args, "--interface", "7"], { input });
    assert.deepEqual([code, err], [1, "capseek: Cannot find interface 7: the capture has interfaces 0 to 1\n"]);
  }
  assert.deepEqual(temp.list(), ["in"]);
  await must("capseek", ["packets", path, "--reverse", "--interface", "1"]);
});

Deno.test("secrets are shown by info, and named by each edit that carries them", async () => {
  using temp = scratch();
  const path = temp.file("in", join(le.shb(), le.idb(), le.dsb(), le.epb(1, payload(4)), le.epb(2, payload(4))));
  assert.match((await must("capseek", ["info", path])).out, /^Secrets +TLS keys, in 1 block$/m);
  for (const args of [["slice", path], ["slice", path, "--packets", "2"], ["merge", path]]) {
    assert.match((await must("capseek", [...args, "-o", "-"])).err, /warning: The output carries .*TLS keys/);
  }
  assert.doesNotMatch((await must("capseek", ["slice", path, "--format", "pcap", "-o", "-"])).err, /carries/);
});

Deno.test("an index that does not note secrets and drops still tells of them", async () => {
  using temp = scratch();
  const path = temp.file("in", join(le.shb(), le.idb(), le.dsb(), le.isb(0, [le.option(5, le.u64(0))])));
  await using capture = await open(path);
  const { secrets, dropsRecorded } = await capture.summary();
  const { state } = (await import("@capseek/reader")).readerOf(capture).index.lookup;
  delete state.keyBlocks, delete state.dropsRecorded;
  const again = await capture.summary();
  assert.deepEqual([again.secrets, again.dropsRecorded], [secrets, dropsRecorded]);
  assert.deepEqual([secrets, dropsRecorded], [[{ secretsType: 0x544c534b, blockCount: 1 }], true]);
});

Deno.test("an empty file among several inputs is passed over with a warning", async () => {
  using temp = scratch();
  const [empty, full] = [temp.file("empty.pcap", new Uint8Array(0)), temp.file("full", parts(le, "pcap", 5).bytes)];
  const commands = [
    ["merge", empty, full, "-o", temp.path("a.pcap")],
    ["merge", full, empty, "-o", temp.path("b")],
    ["append", temp.path("c"), full, empty],
  ];
  for (const args of commands) {
    const { out, err } = await must("capseek", args);
    assert.match(out + err, / 5 packets[^]*passed over: .*empty.pcap \(it is empty\)/);
  }
  const { code, err } = await cli(["merge", empty, empty, "-o", temp.path("d")]);
  assert.deepEqual([code, /it is empty/.test(err)], [1, true]);
});

Deno.test("damage in a stream does not discard the packets before it, nor replace a file with them", async () => {
  using temp = scratch();
  const input = join(parts(le, "pcap", 50).bytes, new Uint8Array(100).fill(0xff));
  const out = temp.file("out.pcap.gz", payload(9));
  for (const [verb, kept] of [["slice", `${out}.partial`], ["merge", `${out}.partial.2`]]) {
    const { code, err } = await cli([verb, "-", "-o", out, "--force"], { input });
    assert.deepEqual([code, err.includes(`50 packets before it are kept in ${kept}`)], [1, true], err);
    assert.deepEqual([(await packetsIn(kept)).length, Deno.readFileSync(out)], [50, payload(9)]);
  }
});

Deno.test("a key log in a section's comment counts as secrets", async () => {
  const list = [le.option(1, `CLIENT_RANDOM ${"a".repeat(64)} ${"b".repeat(96)}`)];
  const input = join(le.shb({ list }), le.idb(), le.epb(1, payload(4)));
  for (const verb of ["slice", "merge"]) {
    assert.match((await must("capseek", [verb, "-", "-o", "-"], { input })).err, /carries the input's TLS keys/);
  }
});

Deno.test("merged raw IP gets the number that tcpdump reads", async () => {
  using temp = scratch();
  const inputs = [14, 101].map((link) =>
    temp.file(`${link}`, join(le.pcapHeader({ link }), le.record(1, 1, payload(20))))
  );
  const { bytes } = await must("capseek", ["merge", ...inputs, "-o", "-"]);
  assert.deepEqual((await packetsIn(bytes)).map(({ linkType }) => linkType), [101, 101]);
});

Deno.test("a torn tail's side file, and an index under an ACL, let no more people in", needs("setfacl"), async () => {
  using temp = scratch();
  const { bytes } = parts(le, "pcap", 5);
  const torn = temp.file("torn", bytes.subarray(0, -8));
  Deno.chmodSync(torn, 0o600);
  await must("capseek", ["append", torn, temp.file("listed", bytes), "--repair-tail"]);
  await must("setfacl", ["--set", "u::rw,u:4321:r,g::-,m::r,o::-", temp.path("listed")]);
  await must("capseek", ["index", temp.path("listed")]);
  const made = temp.list().filter((name) => name.includes("."));
  assert.deepEqual(made.map((name) => Deno.statSync(temp.path(name)).mode & 0o777), [0o600, 0o600]);
});
