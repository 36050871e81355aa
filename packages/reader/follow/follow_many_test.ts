import assert from "node:assert/strict";
import zlib from "node:zlib";
import { follow, open } from "capseek";
import { join, le, payload, T0, text } from "testing/bytes.ts";
import { canCapture, loopback, talker } from "testing/loopback.ts";
import { ethernet, ipv4, ports } from "testing/packets.ts";
import { background, fails, needs, range, scratch, until } from "testing/support.ts";

/** Packet `id` is that many seconds after the first time, and goes to port 1000, 1001 or 1002 by turns. */
const frame = (id) => ethernet(0x0800, ipv4(17, "10.0.0.1", "10.0.0.2", ports(9, 1000 + id % 3)));
const records = (from, to = from) => join(range(from, to).map((id) => le.record(T0 + id, 0, frame(id))));
const pcap = (from, to) => join(le.pcapHeader(), records(from, to));
const pcapng = (from, to) => join(le.shb(), le.idb(), range(from, to).map((id) => le.epb((T0 + id) * 1e6, frame(id))));
const idOf = (packet) => Number(packet.timestampNs / 1_000_000_000n) - T0;
const append = (path, bytes) => Deno.writeFileSync(path, bytes, { append: true });
const polls = () => new Promise((resolve) => setTimeout(resolve, 30));

/** A follower that reads only while it is asked for packets, so that a test says what happens between two polls. */
function follower(input, options = {}) {
  const controller = new AbortController();
  const warnings = [];
  const signal = AbortSignal.any([controller.signal, AbortSignal.timeout(30_000)]);
  const packets = follow(input, { pollMs: 1, signal, onWarning: (warning) => warnings.push(warning), ...options });
  const take = async (count) => {
    const taken = [];
    while (taken.length < count) taken.push((await packets.next()).value);
    return taken;
  };
  return {
    warnings,
    take,
    codes: () => warnings.map(({ code }) => code),
    expect: async (...ids) => assert.deepEqual((await take(ids.flat().length)).map(idOf), ids.flat()),
    [Symbol.asyncDispose]: () => (controller.abort(), packets.return()),
  };
}

Deno.test("follow orders files by their first packet, and counts on through them", async () => {
  using temp = scratch();
  temp.file("ring0", pcap(5, 6));
  temp.file("ring1", zlib.gzipSync(pcapng(1, 2)));
  temp.file("ring2", pcapng(3, 4));
  const names = ["ring1", "ring1", "ring2", "ring2", "ring0", "ring0"];
  for (const input of [temp.folder, temp.path("ring*"), [temp.path("ring0"), temp.path("ring[12]"), temp.path("no")]]) {
    const packets = await Array.fromAsync(follow(input, { limit: 6 }));
    assert.deepEqual(
      packets.map((packet) => [idOf(packet), packet.number, packet.section, packet.file]),
      names.map((name, at) => [at + 1, at + 1, (at >> 1) + 1, temp.path(name)]),
    );
  }
});

Deno.test("follow finishes a file before the next, through several rotations and half a header", async () => {
  using temp = scratch();
  const first = temp.file("c", pcap(1, 2));
  await using watching = follower(temp.folder);
  await watching.expect(1, 2);
  append(first, records(3));
  temp.file("b", pcapng(4, 5));
  temp.file("a", pcap(6, 7));
  const last = temp.file("0", new Uint8Array(0));
  await watching.expect(range(3, 7));
  const expected = watching.expect(8, 9);
  const bytes = pcapng(8, 9);
  for (let at = 0; at < bytes.length; at += 17) append(last, bytes.subarray(at, at + 17)), await polls();
  await expected;
  assert.deepEqual(watching.warnings, []);
});

Deno.test("follow goes round a ring that reuses its names, or deletes its files", async () => {
  for (const deletes of [false, true]) {
    using temp = scratch();
    const nameOf = (turn) => `ring${deletes ? turn : turn % 3}`;
    temp.file(nameOf(0), pcap(0, 1));
    await using watching = follower(temp.folder);
    await watching.expect(0, 1);
    for (let turn = 1; turn < 12; turn++) {
      append(temp.path(nameOf(turn - 1)), records(turn * 3 - 1));
      if (deletes && turn >= 3) Deno.removeSync(temp.path(nameOf(turn - 3)));
      temp.file(nameOf(turn), pcap(turn * 3, turn * 3 + 1));
      if (turn % 2 === 0) await watching.expect(range(turn * 3 - 4, turn * 3 + 1));
    }
    assert.deepEqual(watching.warnings, []);
  }
});

const REPLACEMENTS = {
  "renamed": (path) => Deno.renameSync(path, `${path}.1`),
  "compressed": (path) => {
    Deno.writeFileSync(`${path}.gz`, zlib.gzipSync(Deno.readFileSync(path)));
    Deno.removeSync(path);
  },
  "copied and emptied": (path) => (Deno.copyFileSync(path, `${path}.1`), Deno.truncateSync(path)),
};

for (const [how, replace] of Object.entries(REPLACEMENTS)) {
  Deno.test(`follow neither repeats nor loses the packets of a file that is ${how}`, async () => {
    using temp = scratch();
    const path = temp.file("a", pcap(1, 2));
    await using watching = follower(temp.folder);
    await watching.expect(1, 2);
    append(path, records(3));
    replace(path);
    temp.file("a", pcap(4, 5));
    await watching.expect(3, 4, 5);
    assert.deepEqual(watching.warnings, []);
  });
}

Deno.test("follow passes over a compressed copy while it is being made", async () => {
  using temp = scratch();
  const zipped = zlib.gzipSync(pcap(1, 200), { level: 0 });
  temp.file("a", pcap(1, 200));
  const copy = temp.file("a.gz", zipped.subarray(0, 5000));
  const next = temp.file("b", pcap(201, 201));
  await using watching = follower(temp.folder);
  await watching.expect(range(1, 201));
  append(copy, zipped.subarray(5000));
  Deno.removeSync(temp.path("a"));
  temp.file("c", pcap(203, 203));
  append(next, records(202));
  await watching.expect(202, 203);
  assert.deepEqual(watching.warnings, []);
});

Deno.test("follow reads a compressed file as it grows", async () => {
  using temp = scratch();
  const zipped = zlib.gzipSync(pcap(1, 200), { level: 0 });
  const path = temp.file("a.gz", zipped.subarray(0, 5000));
  await using watching = follower(temp.folder);
  await watching.expect(1);
  append(path, zipped.subarray(5000));
  await watching.expect(range(2, 200));
});

Deno.test("follow keeps up with more writers than it holds open, even if they began with the same packet", async () => {
  using temp = scratch();
  const paths = range(1, 20).map((writer) => temp.file(`w${writer}`, pcap(0, 0)));
  await using watching = follower(temp.folder);
  await watching.expect(paths.map(() => 0));
  for (const round of [100, 200]) {
    paths.forEach((path, at) => append(path, records(round + at)));
    const packets = await watching.take(20);
    assert.deepEqual(
      packets.map((packet) => [idOf(packet), packet.section]).sort(([a], [b]) => a - b),
      paths.map((_, at) => [round + at, at + 1]),
    );
  }
});

Deno.test("follow warns of files that went before they were read, and reads on in one that it has open", async () => {
  using temp = scratch();
  const [a, b, c] = ["a", "b", "c"].map((name, at) => temp.file(name, pcap(at * 10, at * 10 + 1)));
  temp.file("d", pcap(30, 30));
  await using watching = follower(temp.folder);
  await watching.expect(0);
  append(a, records(2));
  [a, b].forEach((path) => Deno.removeSync(path));
  temp.file("c", pcap(40, 41));
  await watching.expect(1, 2, 30, 40, 41);
  assert.deepEqual(
    watching.warnings.map(({ code, message }) => [code, message.split(" ")[0]]),
    [["FILE_GONE", b], ["FILE_GONE", c]],
  );
  temp.file("c", pcap(60, 63));
  await watching.expect(range(60, 63));
  assert.match(watching.warnings[2].message, /may be missing/);
});

Deno.test("follow does not read on into a ring's next round when a file is overwritten under it", async () => {
  using temp = scratch();
  temp.file("a", pcap(1, 6000));
  await using watching = follower(temp.folder);
  await watching.expect(1);
  temp.file("a", pcap(10_001, 16_000));
  let id = 1;
  for (let next; (next = idOf((await watching.take(1))[0])) !== 10_001;) assert.equal(next, ++id);
  await watching.expect(range(10_002, 16_000));
  assert.deepEqual(watching.codes(), ["FILE_GONE"]);
});

Deno.test("follow waits for a folder that is empty or missing", async () => {
  for (const [name, options] of [["", {}], ["new/", {}], ["new/*", {}], ["new", { last: 0 }]]) {
    using temp = scratch();
    await using watching = follower(temp.path(name), options);
    const expected = watching.expect(1, 2);
    await until(() => watching.codes().includes("WAITING"));
    Deno.mkdirSync(temp.path("new"));
    temp.file("new/a", pcap(1, 2));
    await expected;
  }
});

Deno.test("follow passes over indexes silently and other files with one warning, and names a damaged file", async () => {
  using temp = scratch();
  const path = temp.file("a", pcap(1, 2));
  {
    await using capture = await open(path);
    await capture.buildIndex();
  }
  const [notes] = ["notes", "more"].map((name) =>
    temp.file(name, text("These are no packets, only words about them."))
  );
  await using watching = follower(temp.folder);
  await watching.expect(1, 2);
  append(notes, text("And more words."));
  temp.file("b", join(pcapng(3, 3), payload(99)));
  await watching.expect(3);
  await fails(watching.take(1), "TOO_LARGE", /\/b: Cannot read block at offset/);
  assert.deepEqual(watching.codes(), ["NOT_A_CAPTURE"]);
  assert.match(watching.warnings[0].message, /2 files/);
  await fails(follow([]).next(), "INVALID_ARGUMENT");
  await fails(follow([path, payload(9)]).next(), "INVALID_ARGUMENT");
});

Deno.test("follow selects in the whole set, and goes on from there", async () => {
  const cases = [
    [{ last: 4 }, range(6, 11)],
    [{ last: 99 }, range(1, 11)],
    [{ last: "4s" }, range(5, 11)],
    [{ last: 2, port: 1001 }, [4, 7, 10]],
    [{ from: 9 }, [9, 10, 11]],
    [{ packets: "5,8,11" }, [5, 8, 11]],
    [{ since: "+6s" }, range(7, 11)],
    [{ flow: 5 }, [2, 5, 8, 11]],
  ];
  for (const [selection, ids] of cases) {
    using temp = scratch();
    temp.file("b", zlib.gzipSync(pcap(1, 3)));
    temp.file("c", pcapng(4, 6));
    const newest = temp.file("a", pcap(7, 9));
    await using watching = follower(temp.folder, selection);
    const packets = await watching.take(1);
    append(newest, records(10));
    temp.file("b", pcap(11, 11));
    packets.push(...await watching.take(ids.length - 1));
    assert.deepEqual(
      packets.map((packet) => [idOf(packet), packet.number, packet.section]),
      ids.map((id) => [id, id, id === 10 ? 3 : Math.ceil(id / 3)]),
    );
  }
});

Deno.test("follow with last gives what is added to any file, and nothing older", async () => {
  using temp = scratch();
  const [older, newer] = [temp.file("a", pcap(1, 3)), temp.file("b", pcap(4, 6))];
  await using watching = follower(temp.folder, { last: 1 });
  await watching.expect(6);
  append(older, records(7, 8));
  await watching.expect(7, 8);

  await using fromNow = follower(temp.folder, { last: 0 });
  let [id, first] = [100];
  const taking = fromNow.take(1).then(([packet]) => first = packet);
  await until(() => first ?? void append(newer, records(++id)));
  await taking;
  assert.ok(idOf(first) > 100);
  assert.equal(first.number, idOf(first) - 92);
});

Deno.test("follow holds few files open, and none afterwards", needs(Deno.build.os === "linux"), async () => {
  using temp = scratch();
  for (const id of range(1, 200)) temp.file(`f${id}`, pcap(id, id));
  const openFiles = () =>
    [...Deno.readDirSync("/proc/self/fd")].filter(({ name }) => {
      try {
        return Deno.readLinkSync(`/proc/self/fd/${name}`).startsWith(temp.folder);
      } catch {
        return false;
      }
    }).length;
  for await (const { number } of follow(temp.folder, { limit: 200 })) if (number === 200) assert.ok(openFiles() < 16);
  assert.equal(openFiles(), 0);
});

const WRITERS = {
  "tcpdump -C -W": (path) => ["tcpdump", "-U", "--immediate-mode", "-Z", "root", "-C", "1", "-W", "3", "-w", path],
  "tcpdump -C -z gzip": (
    path,
  ) => ["tcpdump", "-U", "--immediate-mode", "-Z", "root", "-C", "1", "-z", "gzip", "-w", path],
  "dumpcap -b": (path) => ["dumpcap", "-q", "-b", "filesize:1000", "-b", "files:3", "-w", path, "-f"],
};

for (const [name, command] of Object.entries(WRITERS)) {
  const [program] = command("");
  Deno.test(`follow gives each packet of ${name} once`, needs(canCapture, program, "gzip"), async () => {
    using temp = scratch();
    await using talk = await talker();
    const args = ["-i", loopback, "-B", program === "tcpdump" ? "32768" : "32", ...command(temp.path("ring")).slice(1)];
    await using _ = background(program, [...args, talk.filter]);
    // Both programs make their first file once they are capturing.
    await until(() => temp.list().length > 0);
    await using watching = follower(temp.folder);
    const files = new Set();
    // A batch is less than a file, so the ring cannot overtake its reader, however slow that is.
    for (let batch = 0; batch < 7; batch++) {
      const numbers = range(batch * 15 + 1, batch * 15 + 15);
      await talk.send(...numbers.map((number) => String(number).padStart(50_000)));
      const packets = await watching.take(numbers.length);
      assert.deepEqual(packets.map(({ data }) => Number(new TextDecoder().decode(data.subarray(-8)))), numbers);
      assert.deepEqual(packets.map(({ number }) => number), numbers);
      for (const { section } of packets) files.add(section);
    }
    assert.ok(files.size >= 5);
    assert.deepEqual(watching.codes(), []);
  });
}
