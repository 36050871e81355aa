// However many threads share one file, every command gives the same bytes, the same warnings and the same error. A new
// command that uses threads joins with one entry in COMMANDS.
import assert from "node:assert/strict";
import { endpoints, exportTable, flows, indexFlows, indexNames, MemoryFile, open } from "capseek";
import { Random } from "../random.ts";
import { be, join, le, T0 } from "./bytes.ts";
import { eagerThreads } from "./eager_threads.ts";
import { scratch } from "./support.ts";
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
        outcomes.push([await run(path, options, threads).catch(({ code, message }) => [code, message]), warnings]);
        assert.equal(threads.resultCount > 0, jobs > 1, `whether threads took part in ${name}, of ${jobs}`);
        assert.deepEqual(outcomes.at(-1), outcomes[0], `${name} with ${jobs} jobs`);
      }
    }
  });
}
