import assert from "node:assert/strict";
import { append, MemoryFile, open } from "capseek";
import { Buffer } from "node:buffer";
import { be, hex, join, kinds, le, parts, payload, T0, T0_NS, text } from "testing/bytes.ts";
import * as support from "testing/support.ts";

const {
  bash,
  blocksIn,
  cli,
  CountingFile,
  essence,
  fails,
  must,
  needs,
  packetsIn,
  readAll,
  refused,
  run,
  scratch,
  until,
} = support;

async function appended(target, sources, options = {}) {
  const [file, warnings] = [new MemoryFile(target), []];
  await append(file, sources, { ...options, onWarning: (warning) => warnings.push(warning) });
  return {
    bytes: file.bytes(),
    warnings: warnings.map(({ code }) => code),
    said: warnings.map((w) => w.message).join(),
  };
}

const stated = (b, ...body) => join(b.shb({ length: join(body).length }), body);

Deno.test("append keeps every packet and existing byte, across formats and byte orders", async () => {
  for (const target of kinds.map(({ b, format }) => ({ b, ...parts(b, format, 3) }))) {
    for (const source of kinds.map(({ b, format }) => parts(b, format, 2, () => 61).bytes)) {
      for (const sameSection of [false, true]) {
        const { bytes, warnings } = await appended(target.bytes, [source], { sameSection });
        assert.deepEqual(bytes.subarray(0, target.bytes.length), target.bytes);
        const want = [...await packetsIn(target.bytes), ...await packetsIn(source)];
        const got = await packetsIn(bytes);
        assert.deepEqual(got.map(essence), want.map(essence));
        assert.equal(got[4].section, sameSection || bytes[0] !== 0x0a ? 1 : 2);
        assert.ok((await blocksIn(bytes)).every((block) => block.byteOrder === target.b.order));
        assert.deepEqual(warnings, []);
      }
    }
  }
});

Deno.test("a new section is the source's own bytes, with its length filled in", async () => {
  const body = [
    le.idb(),
    le.block(0x40000bad, le.u32(1)),
    le.epb(1, payload(3), { list: [le.option(19373, le.u32(1))] }),
  ];
  assert.deepEqual((await appended(le.shb(), [join(le.shb(), body)])).bytes, join(le.shb(), stated(le, body)));
});

Deno.test("the same section reuses matching interfaces, renumbers, and corrects the stated length", async () => {
  const named = (b, name) => b.idb(1, 0, [b.option(2, name)]);
  const before = [named(le, "a"), named(le, "b")];
  const source = join(
    be.shb(),
    named(be, "b"),
    named(be, "c"),
    be.epb(1, payload(1)),
    be.pb(2, payload(1), { id: 1 }),
    be.isb(0),
  );
  const added = [named(le, "c"), le.epb(1, payload(1), { id: 1 }), le.pb(2, payload(1), { id: 2 }), le.isb(1)];
  const { bytes } = await appended(stated(le, before), [source], { sameSection: true });
  assert.deepEqual(bytes, stated(le, before, added));

  const again = await support.written(async (writer) => {
    const section = await writer.continueSection();
    assert.equal((await section.addInterface({ linkType: 1, name: "b", ticksPerSecond: 1_000_000n })).id, 1);
  }, { mode: "a", initial: bytes });
  assert.deepEqual(again, bytes);
});

Deno.test("Apple's process numbers follow their blocks into a continued section", async () => {
  const process = (id) => le.block(0x80000001, le.u32(id));
  const packet = (position) => le.epb(1, payload(1), { list: [le.option(0x8001, le.u32(position))] });
  const head = join(le.shb(), le.idb());
  const { bytes } = await appended(join(head, process(7)), [join(head, process(8), packet(0))], { sameSection: true });
  assert.deepEqual(bytes, join(head, process(7), process(8), packet(1)));
});

Deno.test("the libpcap warning comes exactly when tcpdump refuses the result", needs("tcpdump"), async () => {
  using temp = scratch();
  const file = (link, snap, b = le) => join(b.shb(), b.idb(link, snap), b.epb(T0 * 1e6, payload(40)));
  const cases = [
    [file(1, 0), file(1, 262144, be), false, undefined],
    [file(1, 0), file(113, 0), false, /link type/],
    [file(1, 96), file(1, 128), true, /snap length/],
    [file(101, 0), file(101, 0), false, /raw IP twice/],
    [file(101, 0), file(101, 0), true, undefined],
  ];
  for (const [target, source, sameSection, reason] of cases) {
    const { bytes, said } = await appended(target, [source], { sameSection });
    assert.match(said, reason ?? /^$/);
    assert.equal((await run("tcpdump", ["--count", "-r", temp.file("a", bytes)])).code !== 0, reason !== undefined);
    assert.equal((await support.tshark(temp.path("a"), ["frame.len"])).length, 2);
  }
});

Deno.test("a bad source or a mismatch leaves the target as it was", async () => {
  using temp = scratch();
  const big = parts(le, "pcapng", 1500, () => 600).bytes;
  const pcap = (header) => join(le.pcapHeader(header), le.record(T0, 1, payload(100)));
  const cases = [
    [stated(le, le.idb()), [big, join(big, payload(99), big)], "TOO_LARGE", /offset/],
    [stated(le, le.idb()), [big, text("not a capture at all")], "NOT_A_CAPTURE"],
    [pcap(), [big, pcap({ link: 101 })], "UNSUPPORTED", /one link type/],
    [pcap(), [pcap({ magic: 0xa1b23c4d })], "UNSUPPORTED", /microsecond/],
    [pcap({ snap: 100 }), [big], "UNSUPPORTED", /snap length is 100/],
    [join(big, payload(99), big), [big], "TOO_LARGE", /repair/],
  ];
  for (const [target, sources, code, reason] of cases) {
    await fails(append(temp.file("a", target), sources, { sameSection: true }), code, reason);
    assert.deepEqual(Deno.readFileSync(temp.path("a")), target);
  }
  await fails(append(temp.path("new"), cases[0][1]), "TOO_LARGE");
  assert.deepEqual(temp.list(), ["a"]);
});

Deno.test("a missing target is created, and a file cannot be appended to itself", async () => {
  using temp = scratch();
  await must("capseek", ["append", temp.path("a"), support.sample, "-"], { input: parts(be, "pcap", 2).bytes });
  assert.equal((await packetsIn(temp.path("a"))).length, (await packetsIn(support.sample)).length + 2);
  Deno.linkSync(temp.path("a"), temp.path("link"));
  await fails(append(temp.path("a"), [temp.path("link")]), "INVALID_ARGUMENT", /same file/);
  await fails(append(temp.path("a"), [Deno.openSync(temp.path("a"))]), "INVALID_ARGUMENT", /same file/);
  const redirected = await refused(["append", temp.path("a"), "-"], {
    wrapper: ["sh", "-c", '"$@" < "$0"', temp.path("a")],
  });
  assert.match(redirected.err, /same file/);
  const { bytes } = parts(le, "pcapng", 3000, () => 600);
  const wrapper = bash('head -c 30000000 "$0" | "$@"', temp.file("b", bytes));
  assert.match((await refused(["append", temp.path("b"), "-"], { wrapper })).err, /same file/);
  assert.deepEqual(Deno.readFileSync(temp.path("b")), bytes);
});

Deno.test("data is synced before a length is filled in, and again before success", async () => {
  const target = stated(le, le.idb());
  const file = new MemoryFile(target);
  const log = [];
  const write = file.write.bind(file);
  file.write = (bytes) => (log.push(file.seek(0, 1) === 16 ? `length ${bytes[7]}` : "data"), write(bytes));
  file.sync = () => void log.push("sync");
  await append(file, [parts(le, "pcap", 2).bytes], { sameSection: true });
  assert.deepEqual(log, ["length 255", "sync", "data", "sync", "length 0", "sync"]);
});

Deno.test("the index is extended, so the cost follows what is added", async () => {
  using temp = scratch();
  const big = parts(le, "pcapng", 4000, () => 600).bytes;
  const path = temp.file("a", stated(le, big.subarray(28)));
  const file = new CountingFile(Deno.readFileSync(path));
  const index = temp.path("index");
  const scanned = async (input, options) => {
    await using capture = await open(input, options);
    return (await capture.buildIndex()).scannedBytes;
  };
  await Promise.all([scanned(file, { index }), scanned(path)]);
  for (const sameSection of [true, false, true]) {
    const small = parts(le, "pcap", 5).bytes;
    assert.ok(await file.cost(() => append(file, [small], { index, sameSection })) < 100_000);
    await append(path, [small], {
      sameSection,
      onProgress: ({ task, bytes }) => assert.ok(task !== "index" || bytes > big.length),
    });
    assert.deepEqual([await scanned(file, { index }), await scanned(path)], [0, 0]);
  }
  assert.equal((await packetsIn(path, { from: -1 }))[0].number, 4015);
});

for (const { b, format } of kinds) {
  Deno.test(`a torn tail is refused, or moved to a side file (${format}, ${b.order})`, async () => {
    const { bytes, packets } = parts(b, format, 2);
    for (const tail of [packets[0].slice(0, 50), new Uint8Array(300)]) {
      using temp = scratch();
      const path = temp.file("a", join(bytes, tail));
      assert.equal((await fails(append(path, [bytes]), "TRUNCATED", /--repair-tail/)).offset, bytes.length);
      temp.file(`a.torn-${bytes.length}`, text("earlier"));
      for (const _ of ["torn", "whole"]) await append(path, [bytes], { repairTail: true });
      assert.deepEqual(temp.list(), ["a", `a.torn-${bytes.length}`, `a.torn-${bytes.length}.2`]);
      assert.deepEqual(Deno.readFileSync(temp.path(temp.list()[2])), tail);
      assert.partialDeepStrictEqual(await readAll(path), { warnings: [], error: undefined });
      assert.equal((await packetsIn(path)).length, 6);
    }
  });

  Deno.test(`a write that fails or is cut at any byte loses nothing (${format}, ${b.order})`, async () => {
    const made = parts(b, format, 2, () => 5);
    const target = format === "pcap" ? made.bytes : stated(b, made.bytes.subarray(28));
    const earlier = (await packetsIn(target)).map(essence);
    for (const [sameSection, crashes] of [[false, false], [true, false], [false, true], [true, true]]) {
      for (let budget = 0, finished = false; !finished; budget++) {
        const file = new MemoryFile(target);
        let left = budget;
        let broken = false;
        const guard = (call) => (...args) => {
          if (broken && crashes) throw new Error("the machine is gone");
          return call(...args);
        };
        const write = (bytes) => {
          if (!broken && left === 0) throw (broken = true, Object.assign(new Error("full"), { code: "ENOSPC" }));
          const count = file.write(broken ? bytes : bytes.subarray(0, left));
          return (left -= count, count);
        };
        const handlers = { write: guard(write) };
        for (const name of ["read", "seek", "truncate"]) handlers[name] = guard(file[name].bind(file));
        finished = await append(handlers, [made.bytes], { sameSection }).then(() => true, (error) => {
          assert.equal(error.code, "DISK_FULL", error.stack);
          return false;
        });
        if (!finished && !crashes) assert.deepEqual(file.bytes(), target);
        const survived = (await packetsIn(file.bytes())).map(essence);
        assert.deepEqual(survived, [...earlier, ...earlier].slice(0, Math.max(2, survived.length)));
        await append(file, [made.bytes], { sameSection, repairTail: new MemoryFile() });
        const after = await readAll(file.bytes());
        assert.deepEqual([after.warnings, after.packets.map(essence)], [[], [...survived, ...earlier]]);
      }
    }
  });
}

Deno.test("a file-size limit, standing in for a full disk, is undone", needs("bash"), async () => {
  using temp = scratch();
  const { bytes } = parts(le, "pcapng", 3000, () => 600);
  const [target, source] = [temp.file("a", bytes), temp.file("b", bytes)];
  const wrapper = bash('trap "" XFSZ; ulimit -f 3000; exec "$@"');
  const { code, err } = await cli(["append", target, source], { wrapper });
  assert.deepEqual([code, Deno.readFileSync(target)], [1, bytes], err);
  assert.match(err, /largest size allowed/);
});

for (const signal of ["SIGKILL", "SIGINT"]) {
  Deno.test(`an appender locks out others but not readers, and ${signal} loses nothing`, async () => {
    using temp = scratch();
    const { bytes } = parts(le, "pcapng", 2000, () => 600);
    const before = stated(le, bytes.subarray(28));
    const path = temp.file("a", before);
    const appender = support.startCli(["append", path, "-", "--same-section"]);
    await appender.stdin.write(parts(be, "pcap", 2000, () => 600).bytes);
    await until(() => Deno.statSync(path).size > before.length);

    await fails(append(path, [bytes]), "LOCKED", /locked/);
    await fails(open(path, "w"), "LOCKED");
    assert.ok((await packetsIn(path, { reverse: true })).length > 2000);
    assert.notEqual(await appender.end(signal), 0);

    assert.deepEqual(temp.list(), ["a"]);
    // A finished append has filled in the section's length again.
    const from = signal === "SIGINT" ? 24 : 0;
    assert.equal(Buffer.compare(Deno.readFileSync(path).subarray(from, bytes.length), bytes.subarray(from)), 0);
    const survived = (await packetsIn(path)).length;
    if (signal === "SIGINT") assert.equal(survived, 4000);
    await append(path, [bytes], { repairTail: true });
    assert.equal((await packetsIn(path)).length, survived + 2000);
  });
}

Deno.test("abort goes back to the last flush", async () => {
  const file = new MemoryFile(le.shb());
  const writer = await open(file, "a");
  const section = await writer.createSection();
  await section.addInterface({ linkType: 1 });
  await section.writePacket({ timestampNs: T0_NS, data: hex("01") });
  await writer.flush();
  const flushed = file.bytes();
  for (let count = 0; count < 9; count++) {
    await section.writePacket({ timestampNs: T0_NS, data: new Uint8Array(99_999) });
  }
  assert.ok(file.bytes().length > flushed.length);
  await writer.abort();
  assert.deepEqual(file.bytes(), flushed);
});

Deno.test("a file that is open for appending only keeps its section length unknown", async () => {
  using temp = scratch();
  const before = stated(le, le.idb());
  const path = temp.file("a", before);
  const { bytes } = parts(le, "pcapng", 2);
  const handle = () => Deno.openSync(path, { read: true, append: true });
  await fails(append(handle(), [bytes], { sameSection: true }), "WRONG_MODE", /appending only/);
  await append(handle(), [bytes]);
  assert.deepEqual(Deno.readFileSync(path), join(before, bytes));
});

Deno.test("a failed append puts a moved tail back, and names the bad source", async () => {
  using temp = scratch();
  const { bytes } = parts(le, "pcapng", 2);
  const [path, bad] = [temp.file("a", bytes.subarray(0, -9)), temp.file("bad", join(bytes, payload(99)))];
  await fails(append(path, [bytes, bad], { repairTail: true }), "TOO_LARGE", /bad: Cannot read block/);
  assert.deepEqual([Deno.readFileSync(path), temp.list()], [bytes.subarray(0, -9), ["a", "bad"]]);
});
