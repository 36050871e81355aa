// However packets are stored, every command gives the same ones for every selection. A new selection or command joins
// with one entry in its table here, and a new kind of input with one in storages.ts.
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import {
  append,
  connections,
  conversation,
  endpoints,
  exportTable,
  flows,
  indexFlows,
  MemoryFile,
  merge,
  names,
  open,
  repair,
  slice,
  split,
  sql,
} from "capseek";
import { createHash } from "node:crypto";
import { Random } from "../random.ts";
import { be, join } from "./bytes.ts";
import { duckDb, hasDuckDb } from "./duckdb.ts";
import { v4 } from "./packets.ts";
import { STORAGES } from "./storages.ts";
import { needs, packetsIn, runsRound, scratch, tshark } from "./support.ts";
import { traffic, WORDS } from "./traffic.ts";

const SEED = Number(Deno.env.get("CAPSEEK_TEST_SEED") ?? 1);

/** Enough packets for the longest rotated file to have two runs. */
const MODEL = traffic(SEED, 1200);

/** Two packets in order. They lie near the ends of the model at times, where the short files are. */
function twoOf(random) {
  const first = random.below(2) ? random.below(60) : MODEL.length - 300 + random.below(200);
  return [MODEL[first], MODEL[first + 1 + random.below(99)]];
}

/** The flows that have any of these packets. */
const flowsOf = (packets) => new Set(packets.map(({ flow }) => flow));

const PACKETS_OF = Map.groupBy(MODEL, ({ flow }) => flow);

/** All that one side of a flow has said. */
const saidBy = (flow, side) =>
  Buffer.concat(PACKETS_OF.get(flow).filter((it) => it.side === side).map(({ body }) => body));

/** Each draws a `query`, says which packets it `takes`, and has the same as SQL's `where` if SQL can say it. */
const SELECTIONS = {
  everything: () => ({ query: {}, takes: () => true, where: "true" }),
  time(random) {
    const [since, until] = twoOf(random).map(({ timestampNs }) => timestampNs);
    return {
      query: { since, until },
      takes: ({ timestampNs }) => timestampNs >= since && timestampNs < until,
      where: `timestamp_ns >= ${since} and timestamp_ns < ${until}`,
    };
  },
  numbers(random) {
    const [from, to] = twoOf(random).map(({ number }) => number);
    return {
      query: { from, to },
      takes: ({ number }) => number >= from && number <= to,
      where: `number between ${from} and ${to}`,
    };
  },
  host(random) {
    const host = random.pick(MODEL).source;
    return {
      query: { host },
      takes: ({ source, destination }) => source === host || destination === host,
      where: `source = '${host}' or destination = '${host}'`,
    };
  },
  port(random) {
    const port = random.pick(MODEL).sourcePort;
    return {
      query: { port },
      takes: ({ sourcePort, destinationPort }) => sourcePort === port || destinationPort === port,
      where: `source_port = ${port} or destination_port = ${port}`,
    };
  },
  hostAndPort(random) {
    const { source, sourcePort } = random.pick(MODEL), end = `${source} ${sourcePort}`;
    return {
      query: { host: `${source.includes(":") ? `[${source}]` : source}:${sourcePort}` },
      takes: (p) => `${p.source} ${p.sourcePort}` === end || `${p.destination} ${p.destinationPort}` === end,
    };
  },
  log(random) {
    const packets = twoOf(random), flows = flowsOf(packets);
    const log = packets.map((p) =>
      [p.timestampNs, p.source, p.sourcePort, p.destination, p.destinationPort].join("\t")
    );
    return { query: { log }, takes: ({ flow }) => flows.has(flow) };
  },
  communityId(random) {
    // A client has the lower address, and so comes first.
    const p = random.pick(MODEL.filter(({ flow, side }) => !flow.isV6 && side === "client"));
    const ports = [p.protocol === "TCP" ? 0x600 : 0x1100, p.sourcePort, p.destinationPort].map(be.u16);
    const hash = createHash("sha1").update(join(be.u16(7), v4(p.source), v4(p.destination), ports));
    return {
      query: { communityId: `1:${hash.digest("base64")}`, communitySeed: 7 },
      takes: ({ flow }) => flow === p.flow,
    };
  },
  contains(random) {
    const contains = random.pick(WORDS);
    return { query: { contains }, takes: ({ data }) => Buffer.from(data).includes(contains) };
  },
  whole(random) {
    const { number, timestampNs: since } = random.pick(MODEL), flows = flowsOf(MODEL.slice(number - 1, number + 1));
    const until = (MODEL[number] ?? MODEL.at(-1)).timestampNs + 1n;
    return { query: { since, until, whole: true }, takes: ({ flow }) => flows.has(flow) };
  },
  streamContains(random) {
    // The end of a packet of the first rotated file, and the start of what its sender says next.
    const { flow, side, body } = random.pick(MODEL.slice(30, 40)), said = saidBy(flow, side);
    const streamContains = said.subarray(said.indexOf(body), said.indexOf(body) + body.length + 6);
    const holds = (flow) => ["client", "server"].some((side) => saidBy(flow, side).includes(streamContains));
    const flows = new Set(PACKETS_OF.keys().filter(holds));
    return { query: { streamContains }, takes: ({ flow }) => flows.has(flow) };
  },
  name(random) {
    const name = random.pick(MODEL.filter((it) => it.name)).name.replace(/^h\d\./, "");
    const flows = flowsOf(MODEL.filter((it) => it.name?.endsWith(name)));
    return { query: { name }, takes: ({ flow }) => flows.has(flow) };
  },
};

// What is compared is a line of text for each packet.
const content = ({ timestampNs, data }) => `${timestampNs} ${Buffer.from(data).toString("base64")}`;
const numbered = (packet) => `${packet.number} ${content(packet)}`;
const COLUMNS = "timestamp_ns, captured_length, protocol, source, source_port, destination, destination_port";
const columns = (
  p,
) => [p.timestampNs, p.data.length, p.protocol, p.source, p.sourcePort, p.destination, p.destinationPort];
const numberedRows = (packets) => packets.map((packet) => [packet.number, ...columns(packet)].join());
const rowLines = (rows) => rows.map((row) => Object.values(row).join());

/** A command that reads an open capture. */
const reading = (work) => async (job) => {
  await using capture = await open(job.input, job.options);
  return await work(capture, job);
};

const listing = (more) =>
  reading((capture, { query }) => Array.fromAsync(capture.packets({ ...query, ...more }), numbered));

/** A command that writes one capture. */
const writing = (work) => ({
  async run({ input, query, options }) {
    const output = new MemoryFile();
    await work(input, output, { ...query, ...options });
    return (await packetsIn(output.bytes())).map(content);
  },
  expect: (packets) => packets.map(content),
});

/** A packet whose conversation begins in the first rotated file, and goes on in the next. */
const FOLLOWED = MODEL[45];

const takesNoSelection = ({ name }) => name !== "everything";

/** `run` gives lines, and `expect` gives them from the model's selected packets. `skips` names what does not apply. */
const COMMANDS = {
  info: {
    skips: takesNoSelection,
    run: reading(async (capture) => {
      const { packetCount, earliestNs, latestNs } = await capture.summary();
      return [packetCount, earliestNs, latestNs];
    }),
    expect: (packets) => [packets.length, packets[0].timestampNs, packets.at(-1).timestampNs],
  },
  packets: { run: listing({}), expect: (packets) => packets.map(numbered) },
  "packets --reverse": {
    skips: ({ isStream }) => isStream,
    run: listing({ reverse: true }),
    expect: (packets) => packets.map(numbered).reverse(),
  },
  "packets --last": {
    // `whole` widens the last packets too.
    skips: ({ isStream, query }) => isStream || query.whole,
    run: listing({ last: 75 }),
    expect: (packets) => packets.slice(-75).map(numbered),
  },
  slice: writing(slice),
  merge: writing((input, output, options) => merge([input].flat(), output, options)),
  append: { ...writing((input, output, options) => append(output, [input].flat(), options)), skips: takesNoSelection },
  repair: { ...writing(repair), skips: takesNoSelection },
  split: {
    async run({ input, query, options, output }) {
      const { parts } = await split(input, output, { ...query, ...options, every: 500 });
      return (await Promise.all(parts.map(({ path }) => packetsIn(path)))).flat().map(content);
    },
    expect: (packets) => packets.map(content),
  },
  "split --by conversation": {
    async run({ input, query, options, output }) {
      const { parts } = await split(input, output, { ...query, ...options, by: "conversation" });
      return await Promise.all(parts.map(async ({ path }) => (await packetsIn(path)).map(content).join()));
    },
    expect: (packets) => [...Map.groupBy(packets, ({ flow }) => flow).values()].map((its) => its.map(content).join()),
  },
  "slice --strip payload": {
    ...writing((input, output, options) => slice(input, output, { ...options, strip: "payload" })),
    expect: (packets) =>
      packets.map((p) => content({ ...p, data: p.data.subarray(0, Buffer.from(p.data).indexOf(p.word)) })),
  },
  export: {
    skips: () => needs(hasDuckDb).ignore,
    async run({ input, query, options, output }) {
      await exportTable(input, output, { ...query, ...options });
      return rowLines(await duckDb(`select number, ${COLUMNS} from read_parquet('${output}')`));
    },
    expect: numberedRows,
  },
  "export to a folder": {
    // Each part is selected from its own file, as `export` selects from one file.
    skips: (selection) => selection.isStream || takesNoSelection(selection) || needs(hasDuckDb).ignore,
    async run({ input, query, options, output }) {
      await exportTable(input, `${output}/`, { ...query, ...options });
      return rowLines(await duckDb(`select ${COLUMNS} from '${output}/*.parquet' order by 1`));
    },
    expect: (packets) => packets.map((packet) => columns(packet).join()),
  },
  sql: {
    skips: ({ where }) => !where,
    run: reading(async (capture, { where }) =>
      rowLines(await Array.fromAsync(sql(capture, `select number, ${COLUMNS} from packets where ${where} order by 1`)))
    ),
    expect: numberedRows,
  },
  flows: {
    run: reading(async (capture, { query }) =>
      (await Array.fromAsync(
        flows(capture, query),
        (it) => [it.earliestNs, it.latestNs, it.packetCount, it.bytes].join(),
      ))
        .sort()
    ),
    expect: (packets) =>
      [...Map.groupBy(packets, ({ flow }) => flow).values()].map((its) =>
        [its[0].timestampNs, its.at(-1).timestampNs, its.length, its.reduce((sum, p) => sum + p.data.length, 0)].join()
      ),
  },
  connections: {
    run: reading((capture, { query }) =>
      Array.fromAsync(
        connections(capture, query),
        (it) => [it.number, it.packetCount, it.clientBytes, it.missingBytes].join(),
      )
    ),
    expect(packets) {
      const flows = flowsOf(packets);
      return [...PACKETS_OF].filter(([flow]) => flow.protocol === "TCP" && flows.has(flow))
        .map(([flow, own]) => [own[0].number, own.length, saidBy(flow, "client").length, 0].join());
    },
  },
  names: {
    run: reading((capture, { query }) =>
      Array.fromAsync(names(capture, query), (it) => [it.name, it.count, it.firstPacket, it.latestNs].join())
    ),
    expect: (packets) =>
      [...Map.groupBy(packets.filter(({ name }) => name), ({ name }) => name)]
        .map(([name, its]) => [name, its.length, its[0].number, its.at(-1).timestampNs].join()),
  },
  endpoints: {
    run: reading(async (capture, { query }) =>
      (await Array.fromAsync(
        endpoints(capture, query),
        (it) => [it.address, it.sentPackets, it.receivedPackets].join(),
      )).sort()
    ),
    expect: (packets) =>
      [...new Set(packets.flatMap((p) => [p.source, p.destination]))].map((address) =>
        [address, ...["source", "destination"].map((end) => packets.filter((p) => p[end] === address).length)].join()
      ).sort(),
  },
  "sql on the other tables": {
    skips: takesNoSelection,
    run: reading(async (capture) =>
      rowLines(
        await Array.fromAsync(
          sql(
            capture,
            `select (select sum(source_packets) from flows), (select sum(count) from names),
        (select sum(packet_count) from connections), (select sum(sent_bytes) from endpoints)`,
          ),
        ),
      )
    ),
    expect: (packets) => [[
      packets.filter((p) => p.side === PACKETS_OF.get(p.flow)[0].side).length,
      packets.filter((p) => p.name).length,
      packets.filter((p) => p.protocol === "TCP").length,
      packets.reduce((sum, p) => sum + p.data.length, 0),
    ].join()],
  },
  stream: {
    skips: takesNoSelection,
    run: reading(async (capture) => {
      await using found = await conversation(capture, FOLLOWED.number);
      return await Array.fromAsync(found.parts(), (part) => `${part.packet} ${content(part)}`);
    }),
    expect: () => PACKETS_OF.get(FOLLOWED.flow).map((packet) => numbered({ ...packet, data: packet.body })),
  },
};

/** How a command's answer differs from the model's, if it does. */
async function faultOf(command, job) {
  const expected = command.expect(MODEL.filter(job.takes));
  try {
    const got = await command.run(job);
    if (got.length !== expected.length) return `${got.length} lines, not ${expected.length}`;
    const at = expected.findIndex((line, at) => line !== got[at]);
    return at < 0 ? undefined : `line ${at + 1} is ${got[at]}, not ${expected[at]}`;
  } catch (error) {
    return error.message;
  }
}

for (const [storageAt, [title, storage]] of Object.entries(STORAGES).entries()) {
  const { store, input = (stored) => stored, isStream } = storage;
  Deno.test(`every command gives the same packets from ${title}`, needs(...storage.needs ?? []), async () => {
    await using cleanup = new AsyncDisposableStack();
    const [inputs, outputs] = [cleanup.use(scratch()), cleanup.use(scratch())];
    const stored = await store(MODEL, inputs.folder, cleanup);
    const random = new Random([...title].reduce((sum, letter) => sum + letter.charCodeAt(0), SEED));
    const faults = [];
    let runCount = 0;
    // To save time, a selection meets each storage either with or without an index.
    const turn = random.below(2);
    for (const indexed of isStream ? [false] : [false, true]) {
      if (indexed) await reading((capture) => indexFlows(capture))({ input: input(stored), options: {} });
      for (const [at, [name, draw]] of Object.entries(SELECTIONS).entries()) {
        if (name !== "everything" && !isStream && (at + turn) % 2 === Number(indexed)) continue;
        const selection = { name, isStream, ...draw(random) };
        // A selection is drawn even if it is not run, so that the others are the same as in a run of all rounds.
        if (name !== "everything" && !runsRound(storageAt + at + SEED)) continue;
        for (const [commandName, command] of Object.entries(COMMANDS)) {
          if (command.skips?.(selection)) continue;
          const [options, output] = [{ writeIndex: indexed }, outputs.path(`out${runCount++}`)];
          const fault = await faultOf(command, { ...selection, input: input(stored), options, output });
          const asked = Deno.inspect(selection.query, { breakLength: Infinity });
          if (fault) faults.push(`${commandName} ${asked}${indexed ? ", indexed" : ""}: ${fault}`);
        }
      }
    }
    assert.ok(faults.length === 0, `${faults.length} of ${runCount} answers are wrong:\n${faults.join("\n")}`);
  });
}

Deno.test("tshark reads the model's packets as the model describes them", needs("tshark"), async () => {
  using temp = scratch();
  const path = await STORAGES["several sections"].store(MODEL, temp.folder);
  const fields = ["frame.time_epoch", "frame.cap_len", "ip.src", "ipv6.src", "tcp.srcport", "udp.srcport"];
  const rows = await tshark(path, [...fields, "ip.dst", "ipv6.dst", "tcp.dstport", "udp.dstport"]);
  assert.deepEqual(
    rows.map(([time, length, ...rest]) =>
      [time.replace(".", ""), length, rest[2] ? "TCP" : "UDP", ...rest.filter(Boolean)].join()
    ),
    MODEL.map((packet) => columns(packet).join()),
  );
});
