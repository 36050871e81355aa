import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { gzipSync } from "node:zlib";
import * as fc from "fast-check";
import { flows, indexFlows, open, slice, sql } from "capseek";
import { be, join, le, payload, T0, T0_NS, text } from "testing/bytes.ts";
import { ethernet, ipv4, ports } from "testing/packets.ts";
import { cli, essence, fails, must, needs, numbers, range, readAll, rounds, scratch, tshark } from "testing/support.ts";

/** Packet `n` of the model is at n milliseconds. Each hundred has a host of its own, and every 70th is a tunnel. */
function frame(n, size = 4) {
  const udp = ipv4(17, `10.0.${Math.floor(n / 100)}.1`, "10.9.9.9", join(ports(1000 + n % 7, 53), payload(size, n)));
  return ethernet(0x0800, n % 70 === 0 ? ipv4(4, "192.0.2.1", "192.0.2.2", udp) : udp);
}

const epbs = (b, from, to, size) => range(from, to).map((n) => b.epb(T0 * 1e6 + n * 1000, frame(n, size)));
const pcapng = (from, to, size) => join(le.shb(), le.idb(), epbs(le, from, to, size));
const pcap = (from, to) =>
  join(be.pcapHeader(), range(from, to).map((n) => be.record(T0 + Math.floor(n / 1000), n % 1000 * 1000, frame(n))));
const at = (n) => T0_NS + BigInt(n) * 1_000_000n;

/** A ring whose names have wrapped, in every format. `ring3` has an index of its own. */
async function ring() {
  const temp = scratch();
  temp.file("ring2", pcapng(1, 300));
  temp.file("ring3", join(pcapng(301, 1500), be.shb(), be.idb(), be.nrb(), epbs(be, 1501, 2600)));
  temp.file("ring4", gzipSync(pcap(2601, 2900)));
  temp.file("ring0", join(le.shb(), le.idb(), le.dsb(), epbs(le, 2901, 4200), le.nrb("late")));
  temp.file("ring1", pcap(4201, 4500));
  await using one = await open(temp.path("ring3"));
  await one.buildIndex();
  return temp;
}

const ORDER = ["ring2", "ring3", "ring4", "ring0", "ring1"];
const whole = pcapng(1, 4500);

Deno.test("a folder, a glob and a list are one capture, in the order of their earliest packets", async () => {
  using temp = await ring();
  const expected = (await readAll(whole)).packets.map(essence).join();
  for (const input of [temp.folder, temp.path("ring[0-4]"), temp.path("r*"), temp.list().slice(1).map(temp.path)]) {
    const { packets, warnings, error } = await readAll(Array.isArray(input) ? [...input, temp.path("ring0")] : input);
    assert.ifError(error);
    assert.deepEqual(warnings, []);
    assert.ok(packets.map(essence).join() === expected);
    assert.deepEqual([...new Set(packets.map(({ file }) => file))], ORDER.map(temp.path));
    assert.deepEqual([...new Set(packets.map(({ section }) => section))], range(1, 6));
    assert.deepEqual(packets.map(({ number }) => number), range(1, 4500));
  }
  assert.deepEqual(temp.list(), [".capseek", "ring0", "ring1", "ring2", "ring3", "ring3.capseek", "ring4"]);
});

Deno.test("every selection gives the packets and warnings that it gives on one file", async () => {
  using temp = await ring();
  const maybe = (arbitrary) => fc.option(arbitrary, { nil: undefined, freq: 2 });
  const number = fc.integer({ min: 1, max: 4600 });
  const queries = fc.record({
    from: maybe(fc.oneof(number, number.map((n) => -n))),
    packets: fc.option(fc.array(number.map((n) => ({ from: n, to: n + 400 })), { minLength: 1 }), {
      nil: undefined,
      freq: 2,
    }),
    since: maybe(number.map(at)),
    until: maybe(number.map((n) => at(n + 2000))),
    host: maybe(fc.nat(47).map((n) => n > 45 ? "10.0.32.0/20" : `10.0.${n}.1`)),
    port: maybe(fc.integer({ min: 1003, max: 1007 })),
    flow: fc.option(fc.integer({ min: 1, max: 4500 }), { nil: undefined, freq: 2 }).map((n) => n % 3 ? undefined : n),
    deep: fc.boolean(),
    reverse: fc.boolean(),
  });
  const brief = ({ packets, warnings, error }) => [packets.map((p) => p.number).join(), warnings, error];
  for (const withFlows of [false, true]) {
    await using capture = await open(temp.folder);
    if (withFlows) await indexFlows(capture);
    await fc.assert(
      fc.asyncProperty(queries, async (query) => {
        assert.deepEqual(brief(await readAll(temp.folder, query)), brief(await readAll(whole, query)));
      }),
      { seed: 14, numRuns: rounds(60) },
    );
  }
});

Deno.test("jumps and cursors cross files in both directions", async () => {
  using temp = await ring();
  await using capture = await open(temp.folder);
  for (const n of [1, 300, 301, 1501, 2601, 2900, 2901, 4500, -1, -301]) {
    const wanted = n > 0 ? n : 4501 + n;
    const packet = await capture.packet(n);
    assert.deepEqual([packet.number, packet.timestampNs], [wanted, at(wanted)]);
    assert.equal((await capture.block(packet.blockNumber)).packet.number, wanted);
    assert.equal((await capture.packetAtTime(at(wanted))).number, wanted);
  }
  assert.equal(await capture.packet(4501), undefined);
  const { blockCount, sections } = await capture.summary();
  assert.deepEqual(await numbers(capture.blocks({ reverse: true })), range(1, blockCount).reverse());
  for (
    const [step, next, order] of [["nextSection", "nextBlock", (it) => it], [
      "previousSection",
      "previousBlock",
      (it) => it.toReversed(),
    ]]
  ) {
    await using fresh = await open(temp.folder);
    for (const listed of order(sections)) {
      const section = await fresh[step]();
      assert.deepEqual([section.number, section.file], [listed.number, listed.file]);
      const seen = [];
      for (let block; (block = await section[next]());) seen.push(block.number);
      assert.deepEqual(seen, order(range(listed.firstBlock + 1, listed.firstBlock + listed.blockCount - 1)));
    }
    assert.equal(await fresh[step](), undefined);
  }
  assert.deepEqual(await numbers(capture.packets({ section: 3 })), range(1501, 2600));
});

Deno.test("flows and SQL see all files as one", async () => {
  using temp = await ring();
  const answers = async (input) => {
    await using capture = await open(input);
    const rows = (query) => Array.fromAsync(sql(capture, query));
    return JSON.stringify([
      await Array.fromAsync(flows(capture), (flow) => ({ ...flow.toJSON(), file: undefined, numberInFile: undefined })),
      await rows("select source, count(*), min(number), max(time) from packets group by 1"),
      await rows("select number from packets where from_packet = 2590 and to_packet = 2910"),
      await rows("select sum(packet_count) from interfaces"),
    ]);
  };
  assert.equal(await answers(temp.folder), await answers(whole));
  await using capture = await open(temp.folder);
  const rows = await Array.fromAsync(sql(capture, "select file from packets group by 1 order by min(number)"));
  assert.deepEqual(rows.map(({ file }) => file), ORDER.map(temp.path));
});

Deno.test("a slice takes the names and secrets of the files that it touches", needs("tshark"), async () => {
  using temp = await ring();
  using out = scratch();
  await slice(temp.folder, out.path("a.pcapng"), { since: at(2500), until: at(3000) });
  const times = (await tshark(out.path("a.pcapng"), ["frame.time_epoch"])).map(([time]) =>
    BigInt(time.replace(".", ""))
  );
  assert.deepEqual(times, range(2500, 2999).map(at));
  const bytes = Buffer.from(Deno.readFileSync(out.path("a.pcapng")));
  for (const word of ["host", "late", "key"]) assert.ok(bytes.includes(word), word);
});

Deno.test("the summary lists files, gaps and overlaps", async () => {
  using temp = scratch();
  for (const [name, from, to] of [["a", 1, 100], ["b", 101, 200], ["d", 301, 400], ["e", 390, 500]]) {
    temp.file(name, pcapng(from, to));
  }
  await using capture = await open(temp.folder);
  const summary = await capture.summary();
  assert.deepEqual(summary.files.map(({ firstPacket }) => firstPacket), [1, 101, 201, 301]);
  const between = (earlier, later, start, end) => ({
    earlier: temp.path(earlier),
    later: temp.path(later),
    startNs: at(start),
    endNs: at(end),
  });
  assert.deepEqual(summary.gaps, [between("b", "d", 200, 301)]);
  assert.deepEqual(summary.overlaps, [between("d", "e", 390, 400)]);
  assert.equal(summary.activity.packets.reduce((a, b) => a + b), 411);
  assert.match((await must("capseek", ["info", temp.folder])).out, /4, with 1 gap and 1 overlap[^]*Gap of 0.101 s/);
});

Deno.test("what is no capture is passed over with one warning, and damage names its file", async () => {
  using temp = await ring();
  temp.file("empty", new Uint8Array());
  temp.file("notes.pcap", text("what we saw"));
  Deno.symlinkSync("ring1", temp.path("z-latest"));
  const { warnings, packets } = await readAll(temp.folder);
  assert.equal(packets.length, 4500);
  assert.equal(warnings.length, 1);
  assert.match(warnings[0].message, /^3 files are passed over: .*z-latest.*empty.*notes\.pcap/);

  const damaged = pcapng(1, 300);
  damaged.fill(0xee, 5000, 5200);
  temp.file("ring2", damaged);
  const all = await readAll(temp.folder);
  assert.equal(all.packets.at(-1).timestampNs, at(4500));
  assert.match(all.error.message, /ring2: Cannot read block at offset \d+/);
  assert.equal((await readAll(temp.folder, { since: at(200), until: at(250) })).error.code, "MALFORMED");
  const later = await readAll(temp.folder, { since: at(4400) });
  assert.ifError(later.error);
  assert.ok(later.warnings.some(({ message }) => /ring2 is damaged/.test(message)));

  using none = scratch();
  await fails(open(none.folder), "NOT_A_CAPTURE", /Cannot find a capture/);
  await fails(open(none.path("*.pcap")), "NOT_FOUND", /no file matches/);
  await fails(open([temp.path("ring1"), none.path("lost")]), "NOT_FOUND", /lost/);
});

Deno.test("only files that were added, grown or overwritten are read again", async () => {
  using temp = scratch();
  for (const n of range(0, 4)) temp.file(`f${n}`, pcapng(n * 100 + 1, n * 100 + 100));
  await using kept = await open(temp.folder);
  await indexFlows(kept);
  const expect = async (changed, wanted) => {
    await using fresh = await open(temp.folder);
    const size = changed ? Deno.statSync(temp.path(changed)).size : 0;
    assert.partialDeepStrictEqual(await fresh.buildIndex(), { scannedBytes: size, hasFlows: true });
    for (const capture of [fresh, kept]) {
      const packets = await Array.fromAsync(capture.packets({ host: "10.9.9.9", deep: true }));
      assert.deepEqual(packets.map((p) => p.timestampNs), wanted.map(at));
      assert.equal((await capture.packet(-1)).number, wanted.length);
    }
  };
  await expect(undefined, range(1, 500));
  temp.file("f5", pcapng(501, 550));
  await expect("f5", range(1, 550));
  Deno.writeFileSync(temp.path("f5"), join(epbs(le, 551, 600)), { append: true });
  await expect("f5", range(1, 600));
  temp.file("f0", pcapng(601, 700));
  await expect("f0", range(101, 700));
  Deno.removeSync(temp.path("f1"));
  await expect(undefined, range(201, 700));
  for (const spoil of [(bytes) => bytes.fill(0x55, 8000), (bytes) => bytes.fill(0x55)]) {
    temp.file(".capseek/catalogue.sqlite", spoil(Deno.readFileSync(temp.path(".capseek/catalogue.sqlite"))));
    assert.equal((await readAll(temp.folder, { since: at(650) })).packets.length, 51);
    await using mended = await open(temp.folder);
    assert.equal((await mended.buildIndex()).scannedBytes, 0);
  }
});

Deno.test("a file that goes or grows during a walk does not shift the numbers", async () => {
  using temp = scratch();
  for (const n of range(0, 3)) temp.file(`f${n}`, pcapng(n * 100 + 1, n * 100 + 100));
  const said = [];
  await using capture = await open(temp.folder, { onWarning: ({ code }) => said.push(code) });
  const seen = [];
  for await (const { number, timestampNs } of capture.packets()) {
    assert.equal(timestampNs, at(number));
    if (seen.push(number) > 1) continue;
    temp.file("f1", pcapng(901, 1000));
    Deno.writeFileSync(temp.path("f2"), join(epbs(le, 301, 310)), { append: true });
  }
  assert.deepEqual(seen, [...range(1, 100), ...range(201, 400)]);
  assert.deepEqual(said, ["FILE_GONE"]);
});

Deno.test("a large file's index lies with the catalogue, and an interrupted build resumes", async () => {
  using temp = scratch();
  temp.file("a", pcapng(1, 100));
  temp.file("big", pcapng(101, 400, 60_000));
  const stop = new AbortController();
  const onProgress = ({ bytes }) => bytes > 8_000_000 && stop.abort();
  await assert.rejects(open(temp.folder, { signal: stop.signal, onProgress, jobs: 1 }), { name: "AbortError" });
  await using capture = await open(temp.folder);
  const { scannedBytes } = await capture.buildIndex();
  assert.ok(scannedBytes > 0 && scannedBytes < 11_000_000, String(scannedBytes));
  assert.deepEqual(await numbers(capture.packets({ reverse: true, from: 99, to: 103 })), range(99, 103).reverse());
  await using single = await open(temp.path("big"));
  assert.partialDeepStrictEqual(await single.buildIndex(), {
    path: temp.path(".capseek/big.capseek"),
    scannedBytes: 0,
  });
  Deno.removeSync(temp.path("big"));
  await capture.summary();
  assert.deepEqual([...Deno.readDirSync(temp.path(".capseek"))].map(({ name }) => name), ["catalogue.sqlite"]);
});

Deno.test("nothing is written among evidence, and a catalogue is as private as its captures", async () => {
  using temp = await ring();
  using cache = scratch();
  const before = temp.list();
  // Deno keeps its own packages in the cache folder too, unless it is told otherwise.
  const { denoDir } = JSON.parse((await must(Deno.execPath(), ["info", "--json"])).out);
  const env = { XDG_CACHE_HOME: cache.folder, DENO_DIR: denoDir };
  await must("capseek", ["index", temp.folder, "--flows", "--no-index"], { env });
  assert.deepEqual([temp.list(), cache.list()], [before, []]);
  Deno.chmodSync(temp.folder, 0o555);
  await must("capseek", ["index", temp.folder], { env });
  const [again] = (await must("capseek", ["index", temp.folder, "--json"], { env })).json();
  Deno.chmodSync(temp.folder, 0o755);
  assert.deepEqual(temp.list(), before);
  assert.ok(again.path.startsWith(cache.folder) && again.scannedBytes === 0, again.path);
  Deno.chmodSync(temp.path("ring1"), 0o600);
  await readAll(temp.folder);
  assert.equal(Deno.statSync(temp.path(".capseek/catalogue.sqlite")).mode & 0o077, 0);
});

Deno.test("a query opens only the files that can match, and few at a time", needs("strace"), async () => {
  using temp = scratch();
  using out = scratch();
  for (const n of range(0, 199)) temp.file(`cap${n}`, pcapng(n * 100 + 1, n * 100 + 99));
  await must("capseek", ["index", temp.folder, "--flows"]);
  const opened = async (...flags) => {
    const wrapper = ["strace", "-f", "-e", "trace=open,openat", "-o", out.path("trace")];
    const { lines } = await must("capseek", ["packets", temp.folder, "--json", ...flags], { wrapper });
    return [lines.length, [...new Set(Deno.readTextFileSync(out.path("trace")).match(/cap\d+(?=")/g))]];
  };
  assert.deepEqual(await opened("--host", "10.0.77.1", "--deep"), [99, ["cap77"]]);
  assert.deepEqual(await opened("--since", `${T0 + 12}.050`, "--until", `${T0 + 12}.060`), [10, ["cap120"]]);
  assert.deepEqual(await opened("--port", "9"), [0, []]);
  const wrapper = ["sh", "-c", 'ulimit -n 64 && exec "$@"', "sh"];
  for (const args of [["packets", "--reverse"], ["flows"], ["sql", "select count(*) from packets"], ["show", "-1"]]) {
    const { code, err } = await cli([args[0], temp.folder, ...args.slice(1)], { wrapper });
    assert.equal(code, 0, err);
  }
});

Deno.test("a file whose checksum fails, or whose header is destroyed, does not pass for sound", async () => {
  using temp = scratch();
  temp.file("a.pcapng", pcapng(1, 100));
  const packed = gzipSync(pcapng(101, 200), { level: 0 });
  packed[packed.length - 500] ^= 1;
  temp.file("b.gz", packed);
  assert.ifError((await readAll(temp.folder, { from: 10, to: 20 })).error);
  const { error, warnings } = await readAll(temp.folder, { from: 110, to: 120 });
  assert.match(error.message, /b\.gz/);
  assert.match(warnings[0].message, /any of its packets may be wrong/);
  assert.equal((await readAll(temp.path("b.gz"), { from: 10, to: 20 })).error.code, "MALFORMED");

  Deno.removeSync(temp.path("b.gz"));
  temp.file("c.pcapng", pcapng(201, 300).fill(88, 0, 4));
  const { code, out } = await cli(["verify", temp.folder]);
  assert.ok(code === 1 && out.includes("c.pcapng"), out);
});
