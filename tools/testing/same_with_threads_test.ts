// However many threads share one file, every command gives the same bytes, the same warnings and the same error. A new
// command that uses threads joins with one entry in COMMANDS.
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { crc32 } from "node:zlib";
import { endpoints, exportTable, flows, indexFlows, indexNames, MemoryFile, open, slice } from "capseek";
import { SharedCopy } from "../../packages/edit/pipeline/shared_copy.ts";
import { HANDED_BYTES } from "../../packages/reader/scan/output.ts";
import { Random } from "../random.ts";
import { be, join, le, T0 } from "./bytes.ts";
import { eagerThreads } from "./eager_threads.ts";
import { must, root, scratch } from "./support.ts";
import { traffic } from "./traffic.ts";

const SEED = Number(Deno.env.get("CAPSEEK_TEST_SEED") ?? 1);
const MODEL = traffic(SEED, 3000);

const micros = ({ timestampNs }) => timestampNs / 1000n;
const record = (b, packet, data = packet.data) =>
  b.record(micros(packet) / 1_000_000n, micros(packet) % 1_000_000n, data);

/** A packet's data, which at times carries a part of a capture in the file's own format. */
function dataOf(packet, random, blockOf) {
  if (random.below(60) > 0) return packet.data;
  const padding = new Uint8Array(-packet.data.length & 3);
  return join(packet.data, padding, MODEL.slice(0, 80).map(blockOf));
}

function pcap(b, random) {
  return join(b.pcapHeader(), MODEL.map((packet) => record(b, packet, dataOf(packet, random, (it) => record(b, it)))));
}

/** Sections of both byte orders, interfaces that come late, and other blocks. */
function pcapng(random) {
  let [b, interfaces] = [undefined, 0];
  return join(MODEL.map((packet, at) => {
    const blocks = [];
    if (at === 0 || random.below(900) === 0) {
      [b, interfaces] = [random.pick([le, be]), 0];
      blocks.push(b.shb());
    }
    if (interfaces === 0 || random.below(900) === 0) blocks.push(b.idb(interfaces++ % 3 === 2 ? 147 : 1));
    if (random.below(200) === 0) blocks.push(random.pick([b.nrb(), b.dsb(), b.isb(0, [b.option(5, b.u64(at))])]));
    const data = dataOf(packet, random, (it) => b.epb(T0, it.data));
    const time = micros(packet) - (random.below(1500) === 0 ? 5_000_000n : 0n);
    return [blocks, random.below(300) === 0 ? b.spb(data) : b.epb(time, data, { id: random.below(interfaces) })];
  }));
}

const damaged = (bytes) => bytes.fill(0xee, bytes.length * 0.7 | 0, (bytes.length * 0.7 | 0) + 12_000);

const FILES = {
  "little-endian pcap": (random) => pcap(le, random),
  "big-endian pcap that is damaged": (random) => damaged(pcap(be, random)),
  "pcapng": pcapng,
  "pcapng that is damaged": (random) => damaged(pcapng(random)),
  "pcapng that is cut": (random) => pcapng(random).slice(0, -50),
};

const reading = (work) => async (path, options, threads) => {
  await using capture = await open(path, options);
  return await work(capture, threads);
};

const line = ({ number, offset, timestampNs, data }) => [number, offset, timestampNs, data.length].join();

/** Row groups are made small, so that the file has many. */
const exporting = (selection) => async (path, options) => {
  const out = new MemoryFile();
  return [await exportTable(path, out, { rowGroupSize: 97, ...options, ...selection }), out.bytes()];
};

const slicing = (edit) => async (path, options) => {
  const out = new MemoryFile();
  return [await slice(path, out, { ...options, ...edit }), out.bytes()];
};

const EDITS = {
  "slice by a filter": { filter: "udp" },
  "slice to pcapng": { format: "pcapng", snapLength: 70, allowDamage: true },
  "slice to pcap": { format: "pcap", filter: "ip", allowDamage: true, strip: "payload" },
  "slice --anonymize": { anonymize: new Uint8Array(32).fill(7), allowDamage: true },
  "slice through the index": { from: 100, to: 1900, snapLength: 60, anonymize: new Uint8Array(32), keepPayload: true },
};

const SELECTIONS = {
  filter: { filter: "udp" },
  "a filter that nothing passes": { filter: "port 1" },
  contains: { contains: MODEL[2000].data.slice(-6) },
  "a long list of hosts": { host: Array.from({ length: 3000 }, (_, at) => `10.0.0.5:${2002 + at}`) },
  "port and interface": { port: "1-1024", interfaceId: 0 },
};

/** The packets that come before any error, and that error. */
async function selected(capture, query) {
  const lines = [];
  try {
    for await (const packet of capture.packets(query)) lines.push(line(packet));
  } catch ({ message }) {
    lines.push(message);
  }
  return lines;
}

/** Each takes a path, the options for reading and the count of what threads have done, and gives something to compare. */
const COMMANDS = {
  export: exporting({}),
  "export of a selection, up to any damage": exporting({ from: 150, since: MODEL[300].timestampNs, allowDamage: true }),
  ...Object.fromEntries(Object.entries(EDITS).map(([name, edit]) => [name, slicing(edit)])),
  index: reading(async (capture) => [
    JSON.stringify(await capture.summary({ allowDamage: true })),
    await Array.fromAsync(capture.packets({ to: 1500, reverse: true }), line),
    line(await capture.packet(1777)),
  ]),
  ...Object.fromEntries(
    Object.entries(SELECTIONS).map(([name, query]) => [name, reading((capture) => selected(capture, query))]),
  ),
  "index --flows": reading(async (capture) => [
    await indexFlows(capture).catch(({ message }) => message),
    await selected(capture, { port: "1-1024" }),
  ]),
  "index --names": reading(async (capture) => [
    await indexNames(capture).catch(({ message }) => message),
    await selected(capture, { name: "example.com" }),
  ]),
  "a filter through the index": reading(async (capture, threads) => {
    await capture.summary({ allowDamage: true });
    threads.resultCount = 0;
    return [
      await selected(capture, { filter: "udp", from: 100 }),
      await selected(capture, { port: "1-1024", to: 1500, reverse: true }),
    ];
  }),
  endpoints: reading((capture) => Array.fromAsync(endpoints(capture))),
  flows: reading((capture) => Array.fromAsync(flows(capture))),
  "flows after index": reading(async (capture, threads) => {
    await capture.summary({ allowDamage: true });
    threads.resultCount = 0;
    return await Array.fromAsync(flows(capture));
  }),
};

for (const [fileAt, [kind, make]] of Object.entries(FILES).entries()) {
  Deno.test(`1, 2 and 7 jobs give the same on ${kind}`, async () => {
    using temp = scratch();
    const path = temp.file("capture", make(new Random(SEED + kind.length)));
    for (const [at, [name, run]] of Object.entries(COMMANDS).entries()) {
      const outcomes = [];
      // Six threads take seconds to start, so each command has them on one of the files.
      for (const jobs of (at + SEED) % Object.keys(FILES).length === fileAt ? [1, 2, 7] : [1, 2]) {
        const warnings = [];
        using threads = eagerThreads();
        const options = { jobs, index: ":memory:", onWarning: ({ message }) => warnings.push(message) };
        const answer = await run(path, options, threads).catch(({ code, message }) => [code, message]);
        // The selection warns of a whole run before the writer does, and threads end runs at other places.
        outcomes.push([answer, name in EDITS ? warnings.sort() : warnings]);
        assert.equal(threads.resultCount > 0, jobs > 1, `whether threads took part in ${name}, of ${jobs}`);
        assert.deepEqual(outcomes.at(-1), outcomes[0], `${name} with ${jobs} jobs`);
      }
    }
  });
}

Deno.test("threads make a copy's bytes themselves", async () => {
  using temp = scratch();
  const { write } = SharedCopy.prototype;
  for (const [kind, bytes] of Object.entries({ pcap: pcap(le, new Random(SEED)), pcapng: pcapng(new Random(SEED)) })) {
    for (const [name, edit] of Object.entries(EDITS)) {
      using _ = eagerThreads();
      let made = 0;
      SharedCopy.prototype.write = function (output) {
        made += output.packetCount;
        return write.call(this, output);
      };
      await slicing(edit)(temp.file(kind, bytes), { jobs: 2, index: ":memory:", onWarning() {} })
        .finally(() => SharedCopy.prototype.write = write);
      assert.ok(made > 0, `${name} on ${kind}`);
    }
  }
});

Deno.test("a thread ends a long task in which most packets match, and no packet is lost", async () => {
  using temp = scratch();
  // With two jobs, a task is a sixteenth of the file.
  const path = temp.file("dense", le.pcapHeader()), data = new Uint8Array(60_000).fill(7);
  const count = Math.ceil(16 * 1.5 * HANDED_BYTES / data.length);
  for (let at = 0; at < count; at++) Deno.writeFileSync(path, le.record(T0, at, data), { append: true });
  using _ = eagerThreads();
  const { write } = SharedCopy.prototype, made = [];
  SharedCopy.prototype.write = function (output) {
    made.push(output.packetCount * data.length);
    return write.call(this, output);
  };
  await slice(path, temp.path("copy"), { contains: Uint8Array.of(7), jobs: 2, index: ":memory:" })
    .finally(() => SharedCopy.prototype.write = write);
  assert.ok(made.length > 0 && Math.max(...made) < 1.1 * HANDED_BYTES, String(made));
  assert.ok(Buffer.compare(Deno.readFileSync(path), Deno.readFileSync(temp.path("copy"))) === 0);
});

Deno.test("late keys, compressed files and a pipe's last packets do not depend on the number of jobs", async () => {
  using temp = scratch();
  // It is too large to be read ahead for keys.
  const data = new Uint8Array(1400).fill(7), count = 12_000;
  const blocks = Array.from(
    { length: count },
    (_, at) => [le.epb(at, data), at % 1111 === 500 ? le.dsb(`key${at}`) : []],
  );
  const whole = join(le.shb(), le.idb(), blocks), path = temp.file("whole", whole);
  const damaged = temp.file("damaged", join(whole, new Uint8Array(64).fill(0xff)));
  const outputs = [];
  for (const jobs of [1, 2, 3]) {
    using _ = eagerThreads();
    const options = { contains: Uint8Array.of(7), jobs, writeIndex: false, onWarning() {} }, piped = [];
    const pipe = { write: (bytes) => (piped.push(bytes.slice()), bytes.length) };
    await assert.rejects(slice(damaged, pipe, options), { code: "TOO_LARGE" });
    await using capture = await open(join(piped));
    assert.equal((await capture.summary()).packetCount, count);
    const files = ["pcapng", "pcapng.gz", "pcapng.zst"].map((ending) => temp.path(`${jobs}.${ending}`));
    for (const file of files) await slice(path, file, options);
    outputs.push([join(piped), ...files.map((file) => Deno.readFileSync(file))].map((bytes) => crc32(bytes)));
  }
  assert.deepEqual(outputs.slice(1), [outputs[0], outputs[0]]);
});

Deno.test("packets prints the same lines with any number of jobs", async () => {
  using temp = scratch();
  // An index's runs make the tasks, so it takes several. Repeating them lets the columns reach their widths early.
  const path = temp.file("capture", join(Array(20).fill(pcapng(new Random(SEED)))));
  const print = (flags, jobs) =>
    must(Deno.execPath(), [
      "run",
      "-A",
      `${root}tools/testing/eager_cli.ts`,
      "packets",
      path,
      ...flags,
      "--jobs",
      jobs,
    ]);
  const isSame = async (flags, makesLines) => {
    const [one, two] = [await print(flags, "1"), await print(flags, "2")];
    assert.ok(one.lines.length > 10 && one.out === two.out, `${flags}: ${one.lines.length} lines`);
    assert.equal(/^[1-9]\d* lines from threads/m.test(two.err), makesLines, `${flags}: ${two.err}`);
  };
  await isSame(["--contains", "HTTP"], false);
  await must("capseek", ["index", path]);
  for (
    const flags of [[], ["--tz", "Asia/Tokyo", "--packets", "500-", "--port", "1-1024"], ["--json"], [
      "--csv",
      "--data",
    ]]
  ) {
    await isSame(flags, true);
  }
});
